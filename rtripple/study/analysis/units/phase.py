"""How spikes and wires lock to the phase of ripples, after Tong et al. (2021).

Signals begin at time 0. A phase is 0 at a crest, and π at a trough.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len
from scipy.signal import hilbert

from rtripple.arrays import Array
from rtripple.study.analysis.statistics import OverChance, ratio
from rtripple.study.analysis.units.trains import frame, periods_of, r_against_shuffles
from rtripple.study.signal import spans
from rtripple.study.signal.filters import band_passed
from rtripple.study.signal.wavelet import bridged, morlet

if TYPE_CHECKING:
    from pandas import DataFrame

FREQUENCIES_HZ = np.geomspace(2, 400, 60)  # the paper's
LEAST_SPIKES = 10  # the consistency of fewer is mostly noise
_CYCLES = 6  # of the paper's wavelets
_SHUFFLES = 100  # enough for a mean and an SD
_CUT_BEFORE_S = 0.001  # a spike's waveform begins this long before its peak
_CUT_AFTER_S = 0.002  # and has died away this long after it


class Locking(NamedTuple):
    spikes: int
    phase_deg: float
    ppc: float
    p: float


class PpcSpectrum(NamedTuple):
    frequency_hz: Array
    ppc: Array
    z: Array
    by_condition: dict[str, Array]
    by_trial: Array

    def to_frame(self) -> "DataFrame":
        """A row for each `unit`, numbered from 0, and `frequency_hz`, with its `ppc` and `z`."""
        unit, step = np.indices(self.z.shape).reshape(2, -1)
        return frame(
            unit=unit, frequency_hz=self.frequency_hz[step], ppc=self.ppc.ravel(), z=self.z.ravel()
        )


def without_spikes(trace: Array, rate: float, spikes_s: ArrayLike) -> Array:
    """Bridge each spike in a wide-band signal, since its waveform leaks into the ripple band.

    Returns
    -------
    ndarray
        (samples,), in the trace's units, with a line from 1 ms before each spike to 2 ms after.
    """
    cut = np.round(spans.as_times(spikes_s) * rate).astype(int)[:, None]
    cut = cut + np.arange(-round(_CUT_BEFORE_S * rate), round(_CUT_AFTER_S * rate) + 1)
    holed = trace.astype(float)
    holed[cut[(cut >= 0) & (cut < len(trace))]] = np.nan
    return bridged(holed)


def analytic_band(trace: Array, rate: float, band_hz: tuple[float, float] = (80, 120)) -> Array:
    """Band-pass a signal, and take its Hilbert transform.

    Returns
    -------
    ndarray
        (samples,), complex. Its size is the envelope in the trace's units, and its angle the phase.
    """
    band = band_passed(bridged(trace), rate, band_hz)
    return np.asarray(hilbert(band, next_fast_len(len(band)))[: len(band)], np.complex64)


def phases_at(analytic: Array, rate: float, times_s: ArrayLike) -> Array:
    """Read the phase, between samples too: at 1000 Hz, one sample is a tenth of a ripple's cycle.

    Returns
    -------
    ndarray
        (times,), in radians, not wrapped. Times outside the signal are left out.
    """
    places = np.asarray(times_s, float) * rate
    places = places[(places >= 0) & (places < len(analytic) - 1)]
    before = places.astype(int)
    turn = np.angle(analytic[before + 1] * analytic[before].conj())
    return np.asarray(np.angle(analytic[before]) + (places - before) * turn)


def ppc(length: ArrayLike, count: ArrayLike) -> Array:
    """The mean cosine between all pairs of `count` phases, from the length of their vector sum."""
    n = np.asarray(count, float)
    return ratio(np.square(length) - n, n * (n - 1))


def phase_locking(phases: ArrayLike) -> Locking:
    """Test whether phases, in radians, keep to one direction.

    Returns
    -------
    Locking
        The number of `spikes`, their mean `phase_deg`, their pairwise phase consistency `ppc`, and
        Rayleigh's `p`. The last three are NaN for fewer than two phases.
    """
    angles = np.asarray(phases, float)
    n, total = len(angles), np.exp(1j * angles).sum()
    if n < 2:
        return Locking(n, np.nan, np.nan, np.nan)
    p = np.exp(np.sqrt(1 + 4 * n + 4 * (n**2 - abs(total) ** 2)) - 1 - 2 * n)  # Zar's form
    return Locking(n, float(np.degrees(np.angle(total))), float(ppc(abs(total), n)), float(p))


def shared_phase(times_s: Sequence[Array], phases: Sequence[Array]) -> Locking:
    """Test whether units, each with its spikes' times and phases, keep to one phase together.

    Rayleigh's test is of their mean phase in each of 20 periods, in which each unit weighs alike.

    Returns
    -------
    Locking
        The `phase_locking` of those means, so `spikes` counts periods.
    """
    times = np.concatenate(times_s)
    vectors = np.concatenate([np.exp(1j * own) / len(own) for own in phases])
    periods = (spans.contains(period[None], times) for period in periods_of(times))
    return phase_locking([np.angle(vectors[own].sum()) for own in periods if own.any()])


def ppc_spectrum(
    trace: Array,
    rate: float,
    trains_s: Sequence[ArrayLike],
    trials: ArrayLike,
    conditions: Mapping[str, ArrayLike] | None = None,
    seed: int = 0,
) -> PpcSpectrum:
    """Each unit's consistency with six-cycle Morlet phases: within each trial, then over trials.

    Parameters
    ----------
    trials
        Stretches of one length. A shuffle gives each trial's spikes to another trial's signal.
    conditions
        Stretches in which a unit's spikes are pooled, if it has 10. The consistency does not depend
        on their number, so drawing the larger set down to the smaller would give the same mean.

    Returns
    -------
    PpcSpectrum
        `ppc`, its `z` among the shuffles, and each of `by_condition` are (units, 60), at
        `frequency_hz`. `by_trial` is (trials, 60): the consistency less the shuffles', summed over
        the units. `to_frame()` gives `ppc` and `z` as a table.
    """
    stretches, trains = spans.as_spans(trials), list(map(spans.as_times, trains_s))
    rng, conditions = np.random.default_rng(seed), conditions or {}
    shuffles = [rng.permutation(len(stretches)) for _ in range(_SHUFFLES)]
    orders = np.array([np.arange(len(stretches)), *shuffles])
    layouts = [_in_trials(train, stretches, orders, rate, len(trace)) for train in trains]
    pooled = {}
    for name, during in conditions.items():
        inside = (train[spans.contains(spans.as_spans(during), train)] for train in trains)
        pooled[name] = [np.round(times * rate).astype(int) for times in inside]
    found = np.full((len(trains), len(FREQUENCIES_HZ), len(orders)), np.nan)
    by_condition = {name: np.full(found.shape[:2], np.nan) for name in conditions}
    by_trial = np.zeros((len(stretches), len(FREQUENCIES_HZ)))
    possible = FREQUENCIES_HZ[0.45 * rate > FREQUENCIES_HZ]
    for f, amplitude in enumerate(morlet(bridged(trace), rate, possible, _CYCLES)):
        vectors = amplitude / np.maximum(np.abs(amplitude), 1e-20)
        for u, (samples, trial, firsts, counts) in enumerate(layouts):
            if len(firsts):
                sums = np.add.reduceat(vectors[samples], firsts, axis=1)
                each = ppc(np.abs(sums), counts)
                found[u, f] = each.mean(axis=1)
                by_trial[trial, f] += each[0] - each[1:].mean(axis=0)
            for name, own in pooled.items():
                if len(own[u]) >= LEAST_SPIKES:
                    total = vectors.take(own[u], mode="clip").sum()
                    by_condition[name][u, f] = ppc(abs(total), len(own[u]))
    real, shuffled = found[..., 0], found[..., 1:]
    z = ratio(real - shuffled.mean(axis=-1), shuffled.std(axis=-1))
    return PpcSpectrum(FREQUENCIES_HZ, real, z, by_condition, by_trial)


def _in_trials(
    train: Array, trials: Array, orders: Array, rate: float, length: int
) -> tuple[Array, Array, Array, Array]:
    """The spikes' samples in each order of the trials; each trial, its first spike and count."""
    train = train[spans.contains(trials, train)]
    trial = np.searchsorted(trials[:, 0], train, "right") - 1
    has_pairs = np.bincount(trial, minlength=len(trials))[trial] >= 2
    train, trial = train[has_pairs], trial[has_pairs]
    times = trials[orders[:, trial], 0] + train - trials[trial, 0]
    samples = np.clip(np.round(times * rate).astype(np.int32), 0, length - 1)
    return samples, *np.unique(trial, return_index=True, return_counts=True)


def wire_alignment(
    analytic: Array, rate: float, ripples: ArrayLike, sizes: ArrayLike, seed: int = 0
) -> OverChance:
    """Correlate macro ripples' amplitudes with the largest phase consistency across wires in each.

    `analytic` is (wires, samples). A shuffle turns each wire's phases round within the ripple.

    Returns
    -------
    OverChance
        Pearson's r as `value`, its mean over shuffles as `chance`, `p`, and the ripples as `cases`.
    """
    rng, wires = np.random.default_rng(seed), np.arange(len(analytic))[:, None]
    largest, amplitudes = [], []
    bounds = np.round(spans.as_spans(ripples) * rate).astype(int)
    for (start, end), size in zip(bounds, np.ravel(sizes), strict=True):
        if 0 <= start < end - 1 < analytic.shape[1] and np.isfinite(size):
            vectors = np.exp(1j * np.angle(analytic[:, start:end]))
            turns = rng.integers(end - start, size=(1 + _SHUFFLES, len(analytic), 1))
            turns[0] = 0
            sums = vectors[wires, (np.arange(end - start) + turns) % (end - start)].sum(axis=1)
            largest.append(ppc(np.abs(sums).max(axis=1), len(analytic)))
            amplitudes.append(size)
    return r_against_shuffles(np.array(amplitudes), np.reshape(largest, (-1, 1 + _SHUFFLES)).T)
