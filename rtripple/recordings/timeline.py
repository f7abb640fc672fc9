"""Turns a file's own timestamps into segments, and places its markers among them."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from itertools import accumulate

import numpy as np

from rtripple.arrays import Array
from rtripple.recordings.base import Marker, Recording, Segment

Stamped = tuple[float, str]

RATE_TOLERANCE = 0.01
_LEAST_PACED_S = 2.0
_MARKER_DISORDER_S = 0.5  # comments and codes are written a little out of order


@dataclass
class _Clock:
    """The file's clock from one reset to the next."""

    anchors: list[tuple[float, int]] = field(default_factory=list)  # (time, timeline sample)
    end_s: float = 0.0


class Timeline:
    """Built from stretches of samples in stored order, each with the time of its first sample.

    A stretch that starts within `tolerance_s` of the end of the one before continues it, so neither
    jitter nor a drifting clock makes a gap. Where time steps backward, the gap has no length.
    `pace` is the rate by the file's clock, if that is known to differ from the stated `rate`.
    """

    def __init__(self, rate: float, tolerance_s: float = 0.0, pace: float | None = None) -> None:
        self.segments: list[Segment] = []
        self._rate, self._pace = rate, pace or rate
        self._tolerance_s = max(tolerance_s, 0.5 / rate)
        self._clocks: list[_Clock] = []
        self._last = (0.0, 0)  # the time and the length of the newest stretch
        self._paced_s, self._paced_samples = 0.0, 0
        self._unstamped = 0

    def add(self, time_s: float, length: int, *, seam: bool = False, reset: bool = False) -> None:
        """Append a stretch. With `seam` or `reset` it starts a segment, whatever its time."""
        if length <= 0:
            return
        if not self.segments:
            self.segments.append(Segment(0, length))
            self._clocks.append(_Clock())
        elif seam or reset or abs(time_s - self._end_s) > self._tolerance_s:
            step_s = time_s - self._end_s
            missing = max(0, round(step_s * self._pace))
            self.segments.append(Segment(self.segments[-1].end + missing, length))
            if reset or step_s < -self._tolerance_s:
                self._clocks.append(_Clock())
        else:
            self.segments[-1] = Segment(self.segments[-1].start, self.segments[-1].length + length)
            self._paced_s += time_s - self._last[0]
            self._paced_samples += self._last[1]
        self._anchor(time_s, self.segments[-1].end - length)
        self._last = (time_s, length)
        self._clocks[-1].end_s = time_s + length / self._pace

    def add_stamped(self, times_s: Array) -> None:
        """Append samples that each have a timestamp."""
        times_s = self.mended(times_s)
        breaks = np.flatnonzero(np.abs(np.diff(times_s) - 1 / self._pace) > self._tolerance_s) + 1
        for stretch in np.split(times_s, breaks):
            for second in by_second(stretch, self._rate):
                self.add(float(second[0]), len(second))
                self._clocks[-1].end_s = float(second[-1]) + 1 / self._pace

    def mended(self, times_s: Array) -> Array:
        """Let each sample whose stamp is no number follow on from the one before."""
        good = np.isfinite(times_s)
        if good.all():
            return times_s
        self._unstamped += int(np.count_nonzero(~good))
        places = np.arange(len(times_s))
        before = np.maximum.accumulate(np.where(good, places, -1))
        origins = times_s - places / self._pace
        first = origins[good][0] if good.any() and not self.segments else self._end_s
        return np.asarray(np.where(before < 0, first, origins[before]) + places / self._pace)

    def place(self, stamped: Iterable[Stamped]) -> list[Marker]:
        """Move one stream of markers, in stored order, from the file's clock to the timeline.

        After a reset the same times come again. Each run of markers then goes to the clock that
        holds most of them, and of equals to the next in turn. One on no clock gets the time NaN.
        """
        if not self.resets:
            return [self._on(clock, *marker) for clock in self._clocks for marker in stamped]
        starts = np.array([clock.anchors[0][0] - 0.5 / self._rate for clock in self._clocks])
        ends = np.array([clock.end_s for clock in self._clocks])
        markers, previous = [], -1
        for run in unreset(stamped):
            times = np.sort([time_s for time_s, _ in run])
            held = np.searchsorted(times, ends, "right") - np.searchsorted(times, starts)
            previous = int(np.argmax(2 * held + (np.arange(len(held)) > previous)))
            for time_s, text in run:
                homes = np.flatnonzero((starts <= time_s) & (time_s <= ends))
                if len(homes):
                    nearest = self._clocks[homes[np.argmin(np.abs(homes - previous))]]
                    markers.append(self._on(nearest, time_s, text))
                else:
                    markers.append(Marker(math.nan, text))
        return markers

    def place_stored(self, counted: Iterable[tuple[int, str]]) -> list[Marker]:
        """Move markers from stored samples, which leave out the gaps, to the timeline."""
        firsts = [0, *accumulate(segment.length for segment in self.segments[:-1])]
        markers = []
        for sample, text in sorted(counted, key=lambda note: note[0]) if self.segments else ():
            index = max(0, bisect_right(firsts, sample) - 1)
            placed = self.segments[index].start + sample - firsts[index]
            markers.append(Marker(placed / self._rate, text))
        return markers

    def annotate(self, recording: Recording, *streams: Iterable[Stamped]) -> None:
        """Give a recording its markers, and a warning of all that is odd about its clock."""
        placed = [marker for stream in streams for marker in self.place(stream)]
        earliest_s = -0.5 / self._rate
        inside = [m for m in placed if earliest_s <= m.time_s <= recording.duration_s]
        inside.sort(key=lambda marker: marker.time_s)
        recording.markers = [Marker(max(0.0, time_s), text) for time_s, text in inside]
        if outside := len(placed) - len(inside):
            recording.warnings.append(f"{outside} marker(s) outside the signal are left out.")
        recording.warnings += self._oddities()

    @property
    def resets(self) -> int:
        return max(0, len(self._clocks) - 1)

    @property
    def _end_s(self) -> float:
        return self._clocks[-1].end_s if self._clocks else 0.0

    def _oddities(self) -> Iterator[str]:
        if self.resets:
            yield (
                f"The signal's clock steps backward {self.resets} time(s). The samples "
                "are read in stored order with a gap of no length there, and markers follow the "
                "clock. Check those at times that came twice."
            )
        if self._unstamped:
            yield (
                f"{self._unstamped} timestamps are not numbers. Their samples are taken to follow "
                "on from the ones before."
            )
        if self._paced_samples >= _LEAST_PACED_S * self._rate:
            measured = self._paced_samples / self._paced_s if self._paced_s > 0 else 0.0
            if abs(measured / self._rate - 1) > RATE_TOLERANCE:
                yield (
                    f"The timestamps show {measured:.4g} samples a second, but the stated rate is "
                    f"{self._rate:g} Hz, and that is used. Either samples were lost all along, or "
                    "every frequency and duration is off by as much. Check the amplifier's rate."
                )

    def _on(self, clock: _Clock, time_s: float, text: str) -> Marker:
        index = bisect_right(clock.anchors, time_s, key=lambda anchor: anchor[0])
        anchor_s, sample = clock.anchors[max(0, index - 1)]
        return Marker(sample / self._rate + (time_s - anchor_s) * (self._pace / self._rate), text)

    def _anchor(self, time_s: float, sample: int) -> None:
        anchors = self._clocks[-1].anchors
        if anchors:
            last_s, last = anchors[-1]
            if time_s <= last_s or abs(last + (time_s - last_s) * self._pace - sample) < 0.25:
                return
        anchors.append((time_s, sample))


def unreset(stamped: Iterable[Stamped]) -> list[list[Stamped]]:
    """Split markers wherever their own times step back."""
    runs: list[list[Stamped]] = []
    for marker in stamped:
        if not runs or marker[0] < runs[-1][-1][0] - _MARKER_DISORDER_S:
            runs.append([])
        runs[-1].append(marker)
    return runs


def usual_pace(times_s: Array, samples: float | Array) -> float | None:
    """The median rate between stamps that are `samples` apart; None if they are too few to tell."""
    with np.errstate(all="ignore"):
        paces = samples / np.diff(times_s)
    paces = paces[np.isfinite(paces) & (paces > 0)]
    return float(np.median(paces)) if len(paces) >= 5 else None


def by_second(values: Array, rate: float) -> list[Array]:
    step = max(1, round(rate))
    return [values[first : first + step] for first in range(0, len(values), step)]


def parse_date(text: str, layout: str) -> datetime | None:
    """None for a date that is missing, or that anonymising has blanked."""
    try:
        return datetime.strptime(text.strip(), layout)
    except ValueError:
        return None


def seconds_between(then: datetime | None, now: datetime | None, otherwise: float) -> float:
    return (now - then).total_seconds() if then and now else otherwise
