"""Chen et al. 2021. The numbers are the paper's; see docs/reference/methods.md."""

from collections.abc import Iterable

import numpy as np
from scipy import signal

from rtripple.arrays import Array
from rtripple.study.methods.candidates import Candidates, Rule
from rtripple.study.methods.method import Findings, Method
from rtripple.study.signal import filters, mains
from rtripple.study.signal.loading import LoadedChannel
from rtripple.study.signal.long_trace import LongTrace
from rtripple.study.signal.wavelet import Wavelets

TOO_LARGE = Rule("amplitude", "artifact")
HUGE_CHANGE = Rule("spectral", "artifact", "a change of over 600%")
NOT_ONE_PEAK = Rule("spectral", "off-band", "not exactly one peak in the band")
PEAK_OUTSIDE = Rule("spectral", "off-band", "the highest peak is outside the band")
FAST_PEAK = Rule("spectral", "off-band", "a peak at 120-200 Hz")
WIDE_PEAK = Rule("spectral", "off-band", "the peak is too wide")
SPECTRUM_HZ = np.arange(2, 201)
_BAND_HZ = (80, 120)
_PROMINENT = 0.2  # of the largest change in the band


class Chen(Method):
    rate = 1000

    def search(self, channel: LoadedChannel, mains_hz: int | None) -> Candidates:
        trace = mains.notch(channel.trace, mains.harmonics(mains_hz, [1, 2, 3, 4]), width_hz=2)
        band = filters.hamming_band_pass(trace, _BAND_HZ, transition_hz=12)
        rms = filters.moving_rms(band, ms=20)
        mean, sd = channel.baseline or rms.mean_sd()
        candidates = Candidates(band, rms.above(mean + 2.5 * sd), (mean, sd))
        candidates.require_duration(38, 500)
        candidates.reject_near(rms.above(mean + 9 * sd), 0, TOO_LARGE)
        _test_spectra(candidates, trace)
        return candidates

    def flag(self, channels: list[Findings]) -> None:
        for channel in channels:
            count = channel.ripple_count
            rejected = sum(
                rule is not None and rule.reason == "spectral" for rule in channel.broken
            )
            if count < 20:
                channel.flags["few-ripples"] = f"It has {count} ripples, fewer than 20."
            if rejected > 0.3 * (count + rejected):
                channel.flags["many-rejected"] = (
                    f"The spectral test rejected {rejected} of {count + rejected}, over 30%."
                )


def _test_spectra(candidates: Candidates, trace: LongTrace) -> None:
    wavelets = Wavelets(trace, SPECTRUM_HZ)
    (background,) = wavelets.mean(np.abs)
    tested = np.flatnonzero(candidates.kept)
    spectra = (wavelets.during(start, stop, power=1) for start, stop in candidates.spans[tested])
    changes = (100 * (spectrum / background - 1) for spectrum in spectra)
    for index, rule in zip(tested, judge_spectra(map(ripple_peak, changes)), strict=True):
        candidates.broken[index] = rule


def ripple_peak(change: Array) -> tuple[Rule | None, float]:
    """Return the rule that an event breaks, or None, and its peak's width in Hz, or NaN.

    `change` is the event's percent change in amplitude at each of `SPECTRUM_HZ`.
    """
    low_hz, high_hz = _BAND_HZ
    in_band = (low_hz <= SPECTRUM_HZ) & (high_hz >= SPECTRUM_HZ)
    least = _PROMINENT * max(change[in_band].max(), 0)
    peaks, shapes = signal.find_peaks(change, prominence=0, width=0)
    (ours,) = np.nonzero(in_band[peaks] & (shapes["prominences"] >= least))
    width = shapes["widths"][ours[0]] if len(ours) == 1 else np.nan
    if change.max() > 600:
        return HUGE_CHANGE, width
    if len(ours) != 1:
        return NOT_ONE_PEAK, width
    heights, hz = change[peaks], SPECTRUM_HZ[peaks]
    own_height = heights[ours[0]]
    if (heights[(hz > 30) & ~in_band[peaks]] > own_height).any():
        return PEAK_OUTSIDE, width
    if (heights[hz > high_hz] > 0.8 * own_height).any():
        return FAST_PEAK, width
    return None, width


def judge_spectra(peaks: Iterable[tuple[Rule | None, float]]) -> list[Rule | None]:
    """Return each event's rule, once its peak's width is compared with the other events'."""
    judged = list(peaks)
    widths = [width for _, width in judged if np.isfinite(width)]
    widest = np.mean(widths) + 3 * np.std(widths) if widths else np.inf
    return [rule or (WIDE_PEAK if width > widest else None) for rule, width in judged]
