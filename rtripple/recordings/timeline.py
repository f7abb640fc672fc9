"""Turns a file's own timestamps into segments, and places its markers among them."""

from bisect import bisect_right
from collections.abc import Iterable
from datetime import datetime
from itertools import accumulate

import numpy as np

from rtripple.arrays import Array
from rtripple.recordings.base import Marker, Recording, Segment


class Timeline:
    """Built from stretches of samples in stored order, each with the time of its first sample.

    A stretch that starts within `tolerance_s` of the end of the one before continues it, so neither
    jitter nor a drifting clock makes a gap. Where time steps backward, the gap has no length.
    """

    def __init__(self, rate: float, tolerance_s: float = 0.0) -> None:
        self.segments: list[Segment] = []
        self.backward_steps = 0
        self._rate = rate
        self._tolerance_s = max(tolerance_s, 0.5 / rate)
        self._end_s = 0.0
        self._anchors: list[tuple[float, int]] = []  # (time, timeline sample), times ascending

    def add(self, time_s: float, length: int, *, seam: bool = False) -> None:
        """Append a stretch. With `seam` it starts a segment even if no time has passed."""
        if length <= 0:
            return
        end = sum(self.segments[-1]) if self.segments else 0
        step_s = time_s - self._end_s
        if not self.segments:
            self.segments.append(Segment(0, length))
        elif seam or abs(step_s) > self._tolerance_s:
            self.backward_steps += step_s < -self._tolerance_s
            self.segments.append(Segment(end + max(0, round(step_s * self._rate)), length))
        else:
            self.segments[-1] = Segment(self.segments[-1].start, self.segments[-1].length + length)
        self._anchor(time_s, sum(self.segments[-1]) - length)
        self._end_s = time_s + length / self._rate

    def add_stamped(self, times_s: Array) -> None:
        """Append samples that each have a timestamp."""
        breaks = np.flatnonzero(np.abs(np.diff(times_s) - 1 / self._rate) > self._tolerance_s) + 1
        for stretch in np.split(times_s, breaks):
            for second in by_second(stretch, self._rate):
                self.add(float(second[0]), len(second))
                self._end_s = float(second[-1]) + 1 / self._rate

    def place(self, stamped: Iterable[tuple[float, str]]) -> list[Marker]:
        """Move markers from the file's clock to the timeline, following the clock's drift."""
        markers = []
        for time_s, text in stamped if self._anchors else ():
            index = bisect_right(self._anchors, time_s, key=lambda anchor: anchor[0])
            anchor_s, sample = self._anchors[max(0, index - 1)]
            markers.append(Marker(sample / self._rate + (time_s - anchor_s), text))
        return sorted(markers, key=lambda marker: marker.time_s)

    def place_stored(self, counted: Iterable[tuple[int, str]]) -> list[Marker]:
        """Move markers from stored samples, which leave out the gaps, to the timeline."""
        firsts = [0, *accumulate(segment.length for segment in self.segments[:-1])]
        markers = []
        for sample, text in sorted(counted, key=lambda note: note[0]) if self.segments else ():
            index = bisect_right(firsts, sample) - 1
            placed = self.segments[index].start + sample - firsts[index]
            markers.append(Marker(placed / self._rate, text))
        return markers

    def annotate(self, recording: Recording, stamped: Iterable[tuple[float, str]]) -> None:
        """Give a recording its markers, and a warning if its clock stepped backward."""
        placed = self.place(stamped)
        earliest_s = -0.5 / self._rate
        inside = [m for m in placed if earliest_s <= m.time_s <= recording.duration_s]
        recording.markers = [Marker(max(0.0, time_s), text) for time_s, text in inside]
        if outside := len(placed) - len(inside):
            recording.warnings.append(f"{outside} marker(s) outside the signal are left out.")
        if self.backward_steps:
            recording.warnings.append(
                f"The signal's clock steps backward {self.backward_steps} time(s). The samples are "
                "read in stored order with a gap of no length there; markers may be misplaced."
            )

    def _anchor(self, time_s: float, sample: int) -> None:
        if self._anchors:
            last_s, last = self._anchors[-1]
            if time_s <= last_s or abs(last + (time_s - last_s) * self._rate - sample) < 0.25:
                return
        self._anchors.append((time_s, sample))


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
