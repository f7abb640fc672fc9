"""Broadband high gamma: the background's fast part swells for a while, and holds no oscillation."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import fft

from rtripple.arrays import Array
from rtripple.recordings.base import Marker
from rtripple_sim.synthetic import timing
from rtripple_sim.synthetic.scenario import Scenario

_BETA_HZ = 20.0  # the middle of the rhythm that falls when high gamma rises
_BETA_OCTAVES = 0.5  # the SD of the band that falls


class Swell(NamedTuple):
    """`gain` is the factor on the ripple band's amplitude at its height."""

    onset_s: float
    end_s: float
    gain: float
    rise_s: float
    fall_s: float


class SwellSpectrum(NamedTuple):
    """Which frequencies take part in a channel's swells.

    Attributes
    ----------
    corner_hz, steepness
        The rise fades out below this frequency, with this exponent.
    tilt
        The exponent with which it grows above that, or shrinks if negative.
    beta_fall
        The share of beta's amplitude that a very large swell removes.
    top_hz
        The rise fades out above this frequency.
    """

    corner_hz: float
    steepness: float
    tilt: float
    beta_fall: float
    top_hz: float = math.inf


def gain_over_time(swells: Iterable[Swell], rate: float, samples: int) -> Array:
    """1 at rest. Where swells overlap, the larger counts."""
    gain = np.ones(samples)
    for swell in swells:
        first, stop = (min(max(round(s * rate), 0), samples) for s in (swell.onset_s, swell.end_s))
        time = np.arange(first, stop) / rate
        part = np.minimum(
            (time - swell.onset_s) / swell.rise_s, (swell.end_s - time) / swell.fall_s
        )
        height = np.sin(np.pi / 2 * np.clip(part, 0, 1)) ** 2
        np.maximum(gain[first:stop], swell.gain**height, out=gain[first:stop])
    return gain


def swollen(
    trace: Array, rate: float, gain: Array, spectrum: SwellSpectrum, band_hz: tuple[float, float]
) -> Array:
    """The trace, with `gain` on the centre of the band, and more or less of it elsewhere."""

    def share(hz: Array) -> Array:
        above_corner = hz / spectrum.corner_hz
        fading = (1 + above_corner**-spectrum.steepness) * (1 + (hz / spectrum.top_hz) ** 4)
        return np.asarray(above_corner**spectrum.tilt / fading)

    size = fft.next_fast_len(len(trace), real=True)
    hz = np.maximum(fft.rfftfreq(size, 1 / rate), 0.01)
    # A line between the ends is left out, so that the transform meets no jump there.
    lines = fft.rfft(trace - np.linspace(trace[0], trace[-1], len(trace)), size)
    fast = fft.irfft(lines * share(hz) / share(np.sqrt(np.prod(band_hz))), size)
    beta = fft.irfft(lines * np.exp(-0.5 * (np.log2(hz / _BETA_HZ) / _BETA_OCTAVES) ** 2), size)
    risen = (gain - 1) * fast[: len(trace)]
    fallen = spectrum.beta_fall * (1 - gain**-2) * beta[: len(trace)]
    return np.asarray(trace + risen - fallen)


def planned_swells(
    scenario: Scenario, markers: list[Marker], rng: np.random.Generator
) -> list[Swell]:
    """One channel's swells: those at the chosen markers, and those at random times."""
    lag_s = scenario.broadband_lag_ms / 1000
    onsets = [m.time_s + lag_s for m in markers if m.text in scenario.broadband_markers]
    onsets += timing.random_times(scenario, scenario.broadband_per_min, rng).tolist()
    swells = []
    for onset_s in onsets:
        length_s = math.exp(rng.uniform(*np.log(scenario.broadband_ms))) / 1000
        rise_s = min(rng.uniform(0.04, 0.25), 0.4 * length_s)
        fall_s = rng.uniform(0.2, 0.5) * length_s
        gain = rng.uniform(*scenario.broadband_gain)
        swells.append(Swell(onset_s, onset_s + length_s, gain, rise_s, fall_s))
    return [swell for swell in swells if swell.end_s > 0 and swell.onset_s < scenario.duration_s]


def typical_spectrum(rng: np.random.Generator) -> SwellSpectrum:
    """Return a random spectrum of a swell, within the usual ranges."""
    return SwellSpectrum(
        corner_hz=rng.uniform(35, 60),
        steepness=rng.uniform(3, 6),
        tilt=rng.uniform(-0.3, 0.1),
        beta_fall=rng.uniform(0, 0.6),
    )
