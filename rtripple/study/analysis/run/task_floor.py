"""The noise floor of a rate that follows the task: a run's detector on its own surrogate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtripple.arrays import Array
from rtripple.study.analysis.locking import (
    Contrast,
    LockedRate,
    marker_locked_rate,
    pre_recall_contrast,
    pre_recall_less_floor,
)
from rtripple.study.analysis.statistics import ratio
from rtripple.study.methods.method import Findings
from rtripple.study.signal import spans

_SAME_EVENT_S = 0.025  # two methods place the same ripple about this far apart
_LEAST_S = 0.05  # in less time, one ripple would make an absurd rate


@dataclass(frozen=True)
class Counted:
    """By channel: the times of ripples, and the stretches in which they could be found."""

    peaks: dict[str, Array]
    searched: dict[str, Array]

    def on(self, channels: Sequence[str]) -> "Counted":
        names = [name for name in channels if name in self.peaks]
        return Counted({n: self.peaks[n] for n in names}, {n: self.searched[n] for n in names})

    def within(self, searched: dict[str, Array]) -> "Counted":
        """Only the channels of `searched`, and only in that time."""
        both = {name: spans.overlap(self.searched[name], own) for name, own in searched.items()}
        inside = {name: spans.contains(own, self.peaks[name]) for name, own in both.items()}
        return Counted({name: self.peaks[name][inside[name]] for name in both}, both)

    def during(self, stretches: Array) -> "Counted":
        return self.within(dict.fromkeys(self.peaks, stretches))

    def with_peak(self, findings: list[Findings], rate: float) -> "Counted":
        """Only the events that the `peak` method calls ripples."""
        margins = np.array([-_SAME_EVENT_S, _SAME_EVENT_S])
        ripples = {f.channel: spans.union(f.spans[f.is_ripple] / rate + margins) for f in findings}
        peaks = {name: own[spans.contains(ripples[name], own)] for name, own in self.peaks.items()}
        return Counted(peaks, self.searched)

    @property
    def count(self) -> int:
        return sum(map(len, self.peaks.values()))

    def per_min(self, stretches: Array | None = None) -> float:
        """For each channel; NaN without searched time."""
        own = self if stretches is None else self.during(stretches)
        return float(ratio(60 * own.count, sum(map(spans.total, own.searched.values()))))

    def hz_between(self, channel: str, starts: Array, ends: Array) -> Array:
        """One channel's rate in each stretch; NaN where it was hardly searched, or not at all."""
        seconds = spans.covered(self.searched.get(channel, spans.as_spans([])), starts, ends)
        counts = spans.count_between(self.peaks.get(channel, np.empty(0)), starts, ends)
        return ratio(counts, np.where(seconds > _LEAST_S, seconds, 0))

    def locked(self, markers_s: Array, reach_s: float) -> LockedRate:
        peaks, searched = self.as_lists()
        return marker_locked_rate(peaks, markers_s, reach_s, searched)

    def before_recall(self, recalls_s: Array) -> Contrast:
        peaks, searched = self.as_lists()
        return pre_recall_contrast(peaks, recalls_s, searched=searched)

    def as_lists(self) -> tuple[list[Array], list[Array]]:
        """Without channels, one that was never searched: so every rate is NaN."""
        return (
            list(self.peaks.values()) or [np.empty(0)],
            list(self.searched.values()) or [spans.as_spans([])],
        )


class TaskFloor(NamedTuple):
    """The same channels over the same time, in the recording and in its surrogate."""

    real: Counted
    noise: Counted

    @classmethod
    def of(cls, real: Counted, noise: Counted) -> "TaskFloor":
        searched = real.within(noise.searched).searched
        usable = {name: own for name, own in searched.items() if len(own)}
        return cls(real.within(usable), noise.within(usable))

    @property
    def channels(self) -> list[str]:
        return list(self.real.peaks)

    def on(self, channels: Sequence[str]) -> "TaskFloor":
        return TaskFloor(self.real.on(channels), self.noise.on(channels))

    def rise_before_recall(self, recalls_s: Array) -> tuple[float, float]:
        """Less the floor, with its p-value."""
        if not self.channels:
            return np.nan, np.nan
        (real, searched), (noise, _) = self.real.as_lists(), self.noise.as_lists()
        return pre_recall_less_floor(real, noise, recalls_s, searched)


NO_FLOOR = TaskFloor(Counted({}, {}), Counted({}, {}))
