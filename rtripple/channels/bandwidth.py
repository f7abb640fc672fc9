"""Remarks on a signal in which ripples cannot be seen as they are: too slow, or filtered."""

from collections.abc import Sequence

import numpy as np

from rtripple.arrays import Array
from rtripple.channels.description import Channel
from rtripple.errors import listing
from rtripple.limits import ADVISED_RATE_HZ

SAMPLED_S = 4.0
_MOST_SAMPLED_CHANNELS = 8
_WINDOW_S = 0.25
_SLOW_HZ = (8, 30)
# Brain signal falls about as frequency to the power of 2 to 4.
_STEEPEST_FALL = 6.5
_LEAST_RISE = 10.0


def stated_remarks(rate: float, channels: Sequence[Channel], band_hz: Sequence[float]) -> list[str]:
    """From the rate, and from the filters that the searched channels' source states."""
    remarks = []
    if rate < 0.999 * ADVISED_RATE_HZ:
        remarks.append(
            f"The rate is {rate:g} Hz. Below {ADVISED_RATE_HZ} Hz, an amplifier's filter usually "
            "cuts into the ripple band, and spikes are harder to tell from ripples."
        )
    for corners in dict.fromkeys(channel.passband_hz for channel in channels):
        names = listing(channel.name for channel in channels if channel.passband_hz == corners)
        if corners[1] < band_hz[1]:
            remarks.append(
                f"A low-pass filter at {corners[1]:g} Hz is stated for {names}. It cuts into the "
                "ripple band; use the signal from before that filter."
            )
        elif corners[0] > _SLOW_HZ[1]:
            remarks.append(
                f"A high-pass filter at {corners[0]:g} Hz is stated for {names}. It hides the slow "
                "waves that tell spikes from ripples; use the signal from before that filter."
            )
    return remarks


def sampled_columns(columns: Sequence[int]) -> list[int]:
    """A few of them, evenly spread: a filter is seldom on one channel alone."""
    return list(columns[:: -(-len(columns) // _MOST_SAMPLED_CHANNELS)])


def spectral_remarks(samples: Array, rate: float, band_hz: Sequence[float]) -> list[str]:
    """From the spectrum of a few seconds of (samples, channels), in any unit."""
    size = round(_WINDOW_S * rate)
    by_time = samples[: len(samples) // size * size].reshape(-1, size, samples.shape[1])
    windows = np.moveaxis(by_time, 2, 1).reshape(-1, size).astype(np.float64)
    windows = windows[np.isfinite(windows).all(axis=1)]
    windows = windows[np.ptp(windows, axis=1) > 0]
    if len(windows) < 4 or band_hz[1] > rate / 2:
        return []
    tapered = (windows - windows.mean(axis=1, keepdims=True)) * np.kaiser(size, 9)
    power = np.median(np.abs(np.fft.rfft(tapered)) ** 2, axis=0)
    hz = np.fft.rfftfreq(size, 1 / rate)

    def level(low: float, high: float) -> float:
        within = power[(hz >= low) & (hz <= high)]
        return float(np.median(within)) if len(within) else 0.0

    centre = float(np.mean(band_hz))
    slow, band = level(*_SLOW_HZ), level(*band_hz)
    is_low_passed = band * (centre / np.mean(_SLOW_HZ)) ** (_STEEPEST_FALL - 1.5) < slow or (
        level(centre, band_hz[1]) * 3**_STEEPEST_FALL < level(centre / 3, band_hz[1] / 3)
    )
    if is_low_passed or _LEAST_RISE * band < level(3 * centre, 6 * centre):
        return [
            f"The signal has almost nothing at {band_hz[0]:g}-{band_hz[1]:g} Hz, as if that band "
            "had been filtered away. Use the signal from before any such filter."
        ]
    if band > _LEAST_RISE * slow:
        return [
            "The signal has almost nothing below the ripple band, as if it were already "
            "band-passed. Spikes and noise then look like ripples. Use the unfiltered signal."
        ]
    return []
