"""Locking of ripples to the phase of the delta band, after Kunz (2022)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import butter, hilbert, sosfiltfilt

from rtripple.arrays import Array
from rtripple.study.analysis.beyond_floor import less_floor
from rtripple.study.analysis.jitter import jitter
from rtripple.study.analysis.statistics import share_as_large
from rtripple.study.analysis.units.phase import phase_locking
from rtripple.study.signal.spans import overlap

_BAND_HZ = (0.5, 2.0)  # as in the paper
_WORKING_HZ = 100  # one sample is then at most 7 degrees
EDGE_S = 2.0  # the filter has not settled this close to either end, or to an artifact
LEAST_RIPPLES = 8  # fewer show no preference


class PhaseLocking(NamedTuple):
    """Delta phases at ripples, where 0 degrees is the crest and 180 the trough.

    `strength` is the length of their mean vector, from 0 to 1. `p` ranks Rayleigh's z among those
    for moved ripples. With fewer than 8 ripples all but `phases_deg` are NaN.
    """

    phases_deg: Array
    mean_deg: float
    strength: float
    rayleigh_z: float
    p: float


class CommonPhase(NamedTuple):
    """`rayleigh_p` is against even phases, and `p` ranks `rayleigh_z` among the shuffles'.

    Kuiper's test is of any difference from the shuffles' phases.
    """

    cases: int
    mean_deg: float
    rayleigh_z: float
    rayleigh_p: float
    p: float
    kuiper_v: float
    kuiper_p: float


def delta_phase_locking(
    trace: ArrayLike,
    rate: float,
    peaks_s: ArrayLike,
    shuffles: int = 1001,
    seed: int = 0,
    usable: ArrayLike | None = None,
    trials_s: Sequence[ArrayLike] = (),
) -> PhaseLocking:
    """Test whether ripples prefer a phase of the 0.5-2 Hz band.

    For chance, they are moved within windows of 2 s, which keeps bursts and changes of state.

    Parameters
    ----------
    trace
        One channel, without gaps.
    peaks_s
        Times of its ripples' peaks, from the start of `trace`.
    usable
        The stretches that were searched and are clear of artifacts. By default all of it.
    trials_s
        The task's markers, one array for each kind. Waves and ripples that both follow a marker
        then count as chance.

    Returns
    -------
    PhaseLocking
        `phases_deg` of shape (ripples,), their `mean_deg` and `strength`, `rayleigh_z` and `p`.
    """
    vectors, shuffled = delta_vectors(trace, rate, peaks_s, usable, trials_s, shuffles, seed)
    if len(vectors) < LEAST_RIPPLES:
        return PhaseLocking(np.empty(0), np.nan, np.nan, np.nan, np.nan)
    mean = vectors.mean()
    return PhaseLocking(
        phases_deg=np.angle(vectors, deg=True),
        mean_deg=float(np.angle(mean, deg=True)),
        strength=float(abs(mean)),
        rayleigh_z=float(len(vectors) * abs(mean) ** 2),
        p=share_as_large(abs(vectors.sum()), np.abs(shuffled)),
    )


def delta_vectors(
    trace: ArrayLike,
    rate: float,
    peaks_s: ArrayLike,
    usable: ArrayLike | None,
    trials_s: Sequence[ArrayLike],
    shuffles: int = 1001,
    seed: int = 0,
) -> tuple[Array, Array]:
    """The phase at each ripple as a unit vector, and their sum in each shuffle."""
    samples = np.asarray(trace)
    settled = [EDGE_S, len(samples) / rate - EDGE_S]
    moved = jitter(peaks_s, overlap(settled, settled if usable is None else usable), trials_s)
    if not len(moved.places):
        return np.empty(0, complex), np.zeros(shuffles, complex)
    step = max(int(rate // _WORKING_HZ), 1)
    slow = samples[: len(samples) // step * step].reshape(-1, step).mean(axis=1, dtype=float)
    band = sosfiltfilt(butter(3, _BAND_HZ, "bandpass", fs=rate / step, output="sos"), slow)
    vectors = np.exp(1j * np.angle(hilbert(band)))
    at_places = vectors.take((moved.places * rate / step).astype(int), mode="clip")
    return at_places[:, 0], moved.draw(at_places, shuffles, np.random.default_rng(seed))


def locking_less_floor(
    peaked: tuple[Array, Array], floor: tuple[Array, Array], mean_deg: float
) -> tuple[float, float]:
    """From two `delta_vectors`: their excess over chance towards `mean_deg`, and its p-value."""
    own, shuffled = less_floor(peaked[0].sum(), floor[0].sum()), less_floor(peaked[1], floor[1])
    excess, by_chance = own - shuffled.mean(), shuffled - shuffled.mean()
    towards = np.cos(np.angle(excess) - np.radians(mean_deg))
    return float(abs(excess) * towards), share_as_large(abs(excess), np.abs(by_chance))


def common_phase(phases: ArrayLike, shuffled: ArrayLike) -> CommonPhase:
    """Test whether channels, or patients, prefer the same phase.

    Parameters
    ----------
    phases
        The mean phase of each, in radians.
    shuffled
        (those, shuffles): the same with the ripples moved.

    Returns
    -------
    CommonPhase
        The number of `cases`, their `mean_deg`, and Rayleigh's and Kuiper's statistics with their
        p-values. Those are NaN for a single case.
    """
    every = np.column_stack([phases, shuffled]) % (2 * np.pi)
    count, mean = len(every), np.exp(1j * every).mean(axis=0)
    if count < 2:
        return CommonPhase(count, float(np.angle(mean[0], deg=True)), *[np.nan] * 5)
    z, kuiper = count * np.abs(mean) ** 2, _kuiper(every)
    return CommonPhase(
        cases=count,
        mean_deg=float(np.angle(mean[0], deg=True)),
        rayleigh_z=float(z[0]),
        rayleigh_p=phase_locking(every[:, 0]).p,
        p=share_as_large(z[0], z[1:]),
        kuiper_v=float(kuiper[0]),
        kuiper_p=share_as_large(kuiper[0], kuiper[1:]),
    )


def _kuiper(phases: Array) -> Array:
    """Kuiper's V of each column against all of them together."""
    pooled, count = np.sort(phases, axis=None), len(phases)
    below = np.searchsorted(pooled, np.sort(phases, axis=0)) / len(pooled)
    ahead = np.arange(count)[:, None] / count - below
    return np.asarray(np.ptp(ahead, axis=0) + 1 / count)
