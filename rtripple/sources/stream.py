"""What all signal sources do alike: scaling, the timeline, staleness and silence."""

from abc import abstractmethod
from collections import deque

import numpy as np

from rtripple.arrays import Array, Block
from rtripple.config.connections import SourceSection
from rtripple.sources.base import Chunk, Notice, Source, TimedMarker
from rtripple.sources.guards import Guarded
from rtripple.sources.pieces import NEW_CLOCK, Pieces
from rtripple.sources.scaling import conversion_of, layout_of
from rtripple.sources.timing import SampleClock
from rtripple.system import monotonic
from rtripple.wire.format import Description

_FLOAT32 = np.dtype(np.float32)
_OWN_STALL_S = 0.1
_WAITED_S = 2e-4  # longer than it takes to read what is already there
_SLICE_S = 0.02  # how often a long wait looks for silence

_ANOTHER_SENDER = "another-sender"  # among the pieces; it is not logged under this name


class StreamSource(Guarded, Source):
    """A subclass calls `_describe` once; its `_receive` appends to `_pieces` and sets `_heard`."""

    def __init__(self, name: str, config: SourceSection) -> None:
        super().__init__(name)
        self.markers: list[TimedMarker] = []
        self._config = config
        self._pieces: Pieces = deque()
        self._offset = 0.0  # from the source's clock to the host's, as far as it is known
        self._position = 0
        self._clock: SampleClock | None = None
        self._new_clock = True
        self._returned = self._lost = False
        self._acquired = self._looked = monotonic()
        self._silence_s = config.silence_ms / 1000
        self._heard: float | None = None
        self._grace_until = self._lost_at = 0.0
        self._waited = False  # since the last chunk, there was a moment with nothing to read

    def _describe(self, stream: Description) -> None:
        self._description = stream
        self.layout = layout_of(stream, self._config)
        self._conversion = conversion_of(self.layout)

    @abstractmethod
    def _receive(self, timeout_s: float) -> None:
        """Wait for samples for up to `timeout_s`. It may return early without any."""

    def _idle(self, now: float) -> None:
        """Do the chores that can wait until there are no samples."""

    def read(self, timeout_s: float) -> Chunk | None:
        pieces = self._pieces
        if not pieces:
            asked = monotonic()
            self._receive(timeout_s if timeout_s < _SLICE_S else _SLICE_S)
            if not pieces:
                self._waited = True
                self._wait(asked + timeout_s)
            elif (self._heard or 0) - asked > _WAITED_S:
                self._waited = True
        while pieces:
            piece = pieces.popleft()
            if isinstance(piece, Notice):
                self._note(piece)
                continue
            samples, missing, source_time, received = piece
            if self._conversion is not None or samples.dtype is not _FLOAT32:
                samples = self._microvolts(samples)
            stamp, count, clock = source_time + self._offset, len(samples), self._clock
            if clock is None or self._new_clock or clock.has_stepped_back:
                doubted = clock is not None and not self._new_clock
                clock = SampleClock(self.layout.rate, stamp, self._acquired, received, doubted)
                self._clock = clock
            acquired = clock.acquired(stamp, received)
            if self._new_clock or (self._lost and received >= self._lost_at):
                missing = max(missing, self._resume(acquired, count))
            self._position += missing + count
            clock.advance(self._position - 1, stamp)
            self._acquired = acquired
            self._looked = received
            if self.layout.playback:
                return Chunk(samples, missing, source_time, acquired, received)
            if fault := clock.check_pace(count, received, self._waited):
                self.notices.append(fault)
            self._waited = False
            return Chunk(samples, missing, source_time, acquired, received, clock.is_on_pace)
        return None

    def sample_at(self, host_time: float) -> int | None:
        return self._clock.sample_at(host_time) if self._clock else None

    def could_be_ours(self, host_time: float, now: float) -> bool:
        return self._clock is None or self._clock.could_be_ours(host_time, now)

    def _mark(self, text: str, host_time: float) -> None:
        """Take a marker that came with the signal."""
        if (admitted := self._admit_marker(text)) is not None:
            self.markers.append(TimedMarker(admitted, host_time))

    def _microvolts(self, samples: Array) -> Block:
        # Values too large for float32 become infinite, and the engine reports their channel.
        with np.errstate(over="ignore", invalid="ignore"):
            if self._conversion is not None:
                factors, offsets = self._conversion
                samples = samples * factors + offsets if offsets.any() else samples * factors
            return np.ascontiguousarray(samples, np.float32)

    def _note(self, notice: Notice) -> None:
        if notice.reason == _ANOTHER_SENDER:
            self._lose(notice.message)
            self._returned = self._new_clock = True
        elif notice is NEW_CLOCK:
            self._new_clock = True
            self._returned |= self._lost
        else:
            self.notices.append(notice)

    def _sender_ended(self, why: str) -> None:
        """Say that any pieces from here on come from a sender that has started again."""
        self._pieces.append(Notice(_ANOTHER_SENDER, why))

    def _resume(self, acquired: float, count: int) -> int:
        """Return how many samples went by while a sender was away."""
        away = 0
        if self._returned and self._position:
            away = max(0, round((acquired - self._acquired) * self.layout.rate) - count)
        if self._lost:
            seam = self._returned and self._position > 0 and not away
            self.notices.append(Notice("source-back", f"{self.name} is back.", seam=seam))
        self._returned = self._new_clock = self._lost = False
        return away

    def _lose(self, why: str) -> None:
        if not self._lost:
            self._lost, self._lost_at = True, monotonic()
            self.notices.append(Notice("source-lost", f"{self.name} was lost: {why}.", fault=True))

    def _wait(self, deadline: float) -> None:
        """Go on receiving until there is something for the runner, or time is up."""
        while not self._pieces:
            self._watch(now := monotonic())
            if self._pieces or self.notices or self.markers or deadline - now < 0.001:
                return
            self._receive(min(deadline - now, _SLICE_S))

    def _watch(self, now: float) -> None:
        # After a stall of this process, its receiving threads need a moment to find the backlog.
        stalled = now - self._looked > _OWN_STALL_S
        self._looked = now
        if self._heard is None:
            self._heard = now + self._config.timeout_s - self._silence_s
        if now - self._heard > self._silence_s:
            if stalled and self._grace_until < self._heard + self._silence_s:
                self._grace_until = now + _OWN_STALL_S
            if now >= self._grace_until:
                self._lose("no samples are coming")
        self._idle(now)
