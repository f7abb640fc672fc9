"""A run's detection channels on its timeline, at the recording's own rate."""

import numpy as np

from rtripple.arrays import Array
from rtripple.study.result.contents import Contents
from rtripple.study.signal.spans import as_spans


class TimelineSignal:
    """`recording` has the contacts as they were recorded, and `length` counts the gaps too."""

    def __init__(self, contents: Contents) -> None:
        signal = contents.open_signal()
        self.recording = signal.recording
        self.channels = contents.channels
        self.rate = contents.run.rate
        self.length = self.recording.segments[-1].end
        self.contacts = [min(signal.contacts_of(name)) for name in self.channels]
        self._montaged = signal.whole(self.channels, as_spans([]))

    def read(self, start: int, stop: int, in_gaps: float = np.nan) -> Array:
        """Return (samples, channels) in microvolts."""
        block = np.full((stop - start, len(self.channels)), in_gaps)
        stored = 0
        for segment in self.recording.segments:
            first, last = max(start, segment.start), min(stop, segment.end)
            if first < last:
                at = stored + first - segment.start
                block[first - start : last - start] = self._montaged.read(at, at + last - first)
            stored += segment.length
        return block

    def __deepcopy__(self, memo: object) -> "TimelineSignal":
        """MNE copies a Raw deeply, and this only reads."""
        return self
