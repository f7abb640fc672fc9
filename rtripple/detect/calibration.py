"""Learns each channel's background: the median of many short spectra, which outliers barely move.

The work is a generator of small steps, each saying how many working samples to wait before the
next. So it never holds up a block for long, and it depends on the samples alone.
"""

import math
from collections.abc import Iterator

import numpy as np

from rtripple.arrays import Array
from rtripple.detect.pipeline import RELOCK_S, Pipeline

_MOST_SEGMENTS = 256
_GROUP = 16  # channels transformed in one step
_BINS_PER_STEP = 96
_STEP_S = 0.001
_REVIEW_S = 5.0  # between two looks for channels whose background has changed
_LEAST_FOR_REFIT_S = 10.0  # a shorter calibration is never repeated by itself
_OUTLIER = 5  # times the median; 1 in 2**5 of the background's own powers is above that


class Calibration:
    """Calibrates the channels whose entry in `spectra` is None, and fills it in.

    Each channel that starts detecting is added to `ready`. `has_passed` once the set time is over
    and at least one channel has; the rest follow as they gather enough signal.
    An adaptive baseline also calibrates a channel again, while it goes on detecting, when its
    background has changed too much for the old whitening filter.
    """

    def __init__(self, pipeline: Pipeline, seconds: float, spectra: list[Array | None]) -> None:
        self.spectra, self._pipeline = spectra, pipeline
        self.ready: list[int] = []
        self.has_passed = False
        self._pause = max(1, round(_STEP_S * pipeline.rate))
        self._size = size = pipeline.design.segment
        self._skip = round(min(RELOCK_S, seconds / 4) * pipeline.rate)
        usable = round(seconds * pipeline.rate) - self._skip - size
        self._needed = min(_MOST_SEGMENTS, usable // (size // 2) + 1)
        self._hop = usable // max(self._needed - 1, 1)
        self._window = np.hanning(size + 1)[:-1].astype(np.float32)
        self._refits = pipeline.is_adaptive and seconds >= _LEAST_FOR_REFIT_S
        self._waiting = [c for c, spectrum in enumerate(spectra) if spectrum is None]
        self._fitting = False
        self._shape = (self._needed, size // 2 + 1)
        # Filled, so that the first calibration meets no page faults.
        self._powers = {c: np.full(self._shape, np.nan, np.float32) for c in self._waiting}
        self._gathered = [0] * pipeline.count
        self._spoilt_at = np.zeros(pipeline.count, np.int64)

    @property
    def progress(self) -> float:
        return 1.0 if self._fitting else min(1.0, max(self._gathered) / self._needed)

    def steps(self) -> Iterator[int]:
        state = self._pipeline.state
        yield from self._start_from_known_spectra()
        due = state.now + self._skip + self._size
        rounds = 0
        while self._waiting or self._refits:
            if self._refits and self.has_passed:
                self._waiting += [c for c in self._pipeline.outdated() if c not in self._waiting]
            if not self._waiting:
                yield round(_REVIEW_S * self._pipeline.rate)
                due = state.now + self._size
                continue
            yield from self._watch_until(due)
            due += self._hop
            rounds += 1
            yield from self._gather()
            # When the set time is over, half of it is enough; a latecomer needs it all.
            is_time = rounds == self._needed and not self.has_passed
            enough = (self._needed + 1) // 2 if is_time else self._needed
            ready = [c for c in self._waiting if self._gathered[c] >= enough]
            for channel in ready:
                yield from self._fit(channel)
            self.has_passed |= bool(ready)
            due = max(due, state.now + 1)

    def _start_from_known_spectra(self) -> Iterator[int]:
        known = [(c, spectrum) for c, spectrum in enumerate(self.spectra) if spectrum is not None]
        if not known:
            return
        for channel, spectrum in known:
            self._pipeline.install(
                channel, spectrum, self._pipeline.design.whitening_taps(spectrum)
            )
        self._pipeline.suspend_search(RELOCK_S)
        yield round(RELOCK_S * self._pipeline.rate) - 1
        self.ready += [channel for channel, _ in known]
        self.has_passed = True

    def _watch_until(self, due: int) -> Iterator[int]:
        """Note which channels have had bad data, looking often enough to miss none."""
        state, count = self._pipeline.state, self._pipeline.count
        while state.now < due:
            yield min(due - state.now, state.channels.settle)
            self._spoilt_at[state.channels.unsearched_samples[:count] > 0] = state.now

    def _gather(self) -> Iterator[int]:
        pipeline = self._pipeline
        for first in range(0, len(self._waiting), _GROUP):
            fresh = pipeline.state.now - self._size
            group = [c for c in self._waiting[first : first + _GROUP] if self._is_clean(c, fresh)]
            if group:
                steps = pipeline.recent(0, self._size, group).T * self._window
                lines = np.fft.rfft(steps)
                for channel, row in zip(group, lines.real**2 + lines.imag**2, strict=True):
                    if channel not in self._powers:
                        self._powers[channel] = np.empty(self._shape, np.float32)
                    self._powers[channel][self._gathered[channel]] = row
                    self._gathered[channel] += 1
            yield self._pause

    def _is_clean(self, channel: int, since: int) -> bool:
        is_unsearched = self._pipeline.state.channels.unsearched_samples[channel]
        return bool(self._spoilt_at[channel] <= since and not is_unsearched)

    def _fit(self, channel: int) -> Iterator[int]:
        pipeline, count = self._pipeline, self._gathered[channel]
        self._fitting = True
        powers = self._powers.pop(channel)[:count]
        middle = np.empty(powers.shape[1])
        for first in range(0, len(middle), _BINS_PER_STEP):
            bins = slice(first, first + _BINS_PER_STEP)
            middle[bins] = _background_median(powers[:, bins].T)
            yield self._pause
        # The expected value of that order statistic among exponential variables of mean 1.
        bias = math.fsum(1 / (count - k) for k in range(count // 2 + 1))
        to_density = 2 / (pipeline.rate * float(self._window @ self._window) * bias)
        spectrum = np.maximum(middle * to_density, 1e-30) / pipeline.design.step_gain
        taps = pipeline.design.whitening_taps(spectrum)
        yield self._pause
        pipeline.install(channel, spectrum, taps)
        self.spectra[channel] = spectrum
        self._waiting.remove(channel)
        self._gathered[channel] = 0
        self.ready.append(channel)


def _background_median(powers: Array) -> Array:
    """The median of each row, taken again without outliers, since dense ripples would raise it."""
    ordered = np.sort(np.ascontiguousarray(powers))
    rows, count = np.arange(len(ordered)), ordered.shape[1]
    median = ordered[:, count // 2]
    for _ in range(2):
        kept = np.count_nonzero(ordered <= _OUTLIER * median[:, None], axis=1)
        median = ordered[rows, (kept / (2 - 2 ** (1 - _OUTLIER)) + 0.25).astype(int)]
    return median
