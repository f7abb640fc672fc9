"""The stretch of signal under check, kept at the detector's working rate."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import signal

from rtripple.arrays import Array, Block
from rtripple.channels.montage import Montage, as_recorded, resolve_montage
from rtripple.config import Config
from rtripple.dsp.decimation import plan_decimation
from rtripple.recordings import ArrayRecording, Recording, Segment

_MOST_VALUES = 2**27  # 512 MiB
_BATCH_VALUES = 2**16  # short enough not to disturb the timing of a live stream


class CheckedStretch:
    """Takes blocks as recorded, and keeps the detection channels in microvolts.

    It holds `seconds` of them or, if that is too much for memory, `most_s`. A `montage` replaces
    the config's.
    """

    def __init__(
        self,
        config: Config,
        rate: float,
        channels: list[str],
        seconds: float,
        montage: Montage | None = None,
    ) -> None:
        self._montage = montage or resolve_montage(config.montage, channels)
        self._decimation = plan_decimation(rate, math.sqrt(math.prod(config.detector.band_hz)))
        self.names = list(self._montage.names)
        self.rate = self._decimation.rate
        length = min(math.ceil(seconds * self.rate), _MOST_VALUES // len(self.names))
        self.most_s = length / self.rate
        self.is_capped = self.most_s < seconds - 1
        self.room = length * self._decimation.factor  # in samples as recorded
        self.batch = max(1, _BATCH_VALUES // len(channels))
        self._samples = np.empty((length, len(self.names)), np.float32)
        self._segments = [Segment(0, 0)]
        self._length = self._skip = 0
        self._waiting: list[Block] = []
        self._filter_state: Array | None = None
        self._rails = _Rails(len(channels))

    def fill(self, recording: Recording, start: int = 0) -> None:
        """Read from the sample `start` of the recording's timeline, until there is no room."""
        stored = end = 0
        for segment in recording.segments:
            if self.room:
                self.gap(segment.start - end)
            first, stop = stored + max(0, start - segment.start), stored + segment.length
            for at in range(first, stop, 4 * self.batch):
                if not self.room:
                    break
                self.add(recording.read(at, min(stop, at + 4 * self.batch)))
            stored, end = stop, sum(segment)
        self.flush()

    def add(self, block: Block) -> None:
        self._waiting.append(block[: self.room])
        self.room -= len(self._waiting[-1])
        if sum(map(len, self._waiting)) >= self.batch:
            self.flush()

    def gap(self, missing: int) -> None:
        self.flush()
        if self._length:
            start = sum(self._segments[-1]) + round(missing / self._decimation.factor)
            self._segments.append(Segment(start, 0))
        self._filter_state = None

    def flush(self) -> None:
        if not any(map(len, self._waiting)):
            return
        block, self._waiting = np.concatenate(self._waiting), []
        kept = slice(self._skip, None, self._decimation.factor)
        self._skip = (self._skip - len(block)) % self._decimation.factor
        self._rails.add(block[kept])
        with np.errstate(all="ignore"):  # non-finite samples are counted later
            derived = self._smoothed(self._montage.apply(block))[kept]
            self._samples[self._length : self._length + len(derived)] = derived
        self._length += len(derived)
        start, length = self._segments[-1]
        self._segments[-1] = Segment(start, length + len(derived))

    @property
    def seconds(self) -> float:
        return self._length / self.rate

    def recording(self) -> ArrayRecording:
        """Return the detection channels so far, in microvolts at `rate`, with their gaps."""
        samples = self._samples[: self._length]
        return ArrayRecording(samples, self.rate, self.names, segments=self._segments)

    def pieces(self, channel: int) -> Iterator[Array]:
        """Yield one channel's unbroken parts, each (samples,) in microvolts."""
        ends = np.cumsum([segment.length for segment in self._segments])
        for piece in np.split(self._samples[: self._length, channel], ends[:-1]):
            yield piece.astype(np.float64)

    def clipped_share(self, channel: int) -> float:
        """Return the share of time for which one of the channel's contacts was at an extreme."""
        contacts = [self._montage.plus[channel], self._montage.minus[channel]]
        return max(self._rails.count(c) for c in contacts if c >= 0) / max(1, self._length)

    def _smoothed(self, block: Array) -> Array:
        """Apply the engine's anti-alias filter, which a non-finite sample must not poison."""
        sos = self._decimation.sos
        if not len(sos):
            return block
        spoilt = ~np.isfinite(block)
        block[spoilt] = 0
        if self._filter_state is None:
            self._filter_state = signal.sosfilt_zi(sos)[:, :, None] * block[0]
        block, self._filter_state = signal.sosfilt(sos, block, axis=0, zi=self._filter_state)
        block[spoilt] = np.nan
        return block


class StretchWithContacts(CheckedStretch):
    """Also keeps every channel as it was recorded, since the seizure guard watches them all."""

    def __init__(self, config: Config, rate: float, channels: list[str], seconds: float) -> None:
        super().__init__(config, rate, channels, seconds)
        self.contacts = CheckedStretch(config, rate, channels, self.most_s, as_recorded(channels))

    def add(self, block: Block) -> None:
        self.contacts.add(block)
        super().add(block)

    def gap(self, missing: int) -> None:
        if self.contacts.room:
            self.contacts.gap(missing)
        super().gap(missing)

    def flush(self) -> None:
        self.contacts.flush()
        super().flush()


class _Rails:
    """Counts how often each contact has been at its highest value, and at its lowest."""

    def __init__(self, width: int) -> None:
        self._extremes = np.full((2, width), -np.inf, np.float32)
        self._counts = np.zeros((2, width), np.int64)

    def add(self, block: Block) -> None:
        for extreme, count, values in zip(
            self._extremes, self._counts, (block, -block), strict=True
        ):
            highest = np.fmax.reduce(values, axis=0, initial=-np.inf)
            count[highest > extreme] = 0
            np.maximum(extreme, highest, out=extreme)
            count += np.count_nonzero(values == extreme, axis=0)

    def count(self, contact: int) -> int:
        """Every signal touches each of its extremes once; only more counts."""
        return int(np.maximum(self._counts[:, contact] - 1, 0).sum())
