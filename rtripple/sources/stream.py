"""What all signal sources do alike: scaling, the timeline, staleness and silence."""

from abc import abstractmethod
from collections import deque

import numpy as np

from rtripple.arrays import Array, Block
from rtripple.config.connections import SourceSection
from rtripple.sources.base import Chunk, Notice, Source, TimedMarker
from rtripple.sources.guards import Guarded
from rtripple.sources.link import LOST, NEEDS_CLOCK, Change, Link, SilenceTimer, after
from rtripple.sources.pieces import NEW_CLOCK, Pieces
from rtripple.sources.scaling import conversion_of, layout_of
from rtripple.sources.timing import SampleClock
from rtripple.system import monotonic
from rtripple.wire.format import Description

_FLOAT32 = np.dtype(np.float32)
_FLOWING = Link.FLOWING
_WAITED_S = 2e-4  # longer than it takes to read what is already there
_SLICE_S = 0.02  # how often a long wait looks for silence

_ANOTHER_SENDER = "another-sender"  # among the pieces; it is not logged under this name


class StreamSource(Guarded, Source):
    """A subclass calls `_describe` once.

    Its `_receive` appends to `_pieces`, and sets `_silence.last_block_at`.
    """

    def __init__(self, name: str, config: SourceSection) -> None:
        super().__init__(name)
        self.markers: list[TimedMarker] = []
        self._config = config
        self._pieces: Pieces = deque()
        self._offset = 0.0  # from the source's clock to the host's, as far as it is known
        self._position = 0
        self._clock: SampleClock | None = None
        self._link_state = Link.NEW_CLOCK
        self._lost_at = 0.0
        self._acquired = monotonic()  # the newest sample, by the host's clock
        self._silence = SilenceTimer(config.silence_ms / 1000, config.timeout_s, monotonic())
        self._has_waited = False  # since the last chunk, there was a moment with nothing to read

    @property
    def _is_lost(self) -> bool:
        return self._link_state in LOST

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
                self._has_waited = True
                self._wait(asked + timeout_s)
            elif (self._silence.last_block_at or 0) - asked > _WAITED_S:
                self._has_waited = True
        while pieces:
            piece = pieces.popleft()
            if not isinstance(piece, Notice):
                return self._chunk(*piece)
            self._note(piece)
        return None

    def _chunk(self, samples: Array, missing: int, source_time: float, received: float) -> Chunk:
        if self._conversion is not None or samples.dtype is not _FLOAT32:
            samples = self._microvolts(samples)
        stamp, count, clock = source_time + self._offset, len(samples), self._clock
        is_flowing = self._link_state is _FLOWING
        needs_clock = not is_flowing and self._link_state in NEEDS_CLOCK
        if clock is None or needs_clock or clock.has_stepped_back:
            doubted = clock is not None and not needs_clock
            clock = SampleClock(self.layout.rate, stamp, self._acquired, received, doubted)
            self._clock = clock
        acquired = clock.acquired(stamp, received)
        # A block that was held back from before the silence does not end it.
        if needs_clock or (not is_flowing and received >= self._lost_at):
            missing = max(missing, self._resume(acquired, count))
        self._position += missing + count
        clock.advance(self._position - 1, stamp)
        self._acquired, self._silence.checked_at = acquired, received
        if self.layout.playback:
            return Chunk(samples, missing, source_time, acquired, received)
        if fault := clock.check_pace(count, received, self._has_waited):
            self.notices.append(fault)
        self._has_waited = False
        return Chunk(samples, missing, source_time, acquired, received, clock.is_on_pace)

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
            self._change(Change.SENDER_ENDED, notice.message)
        elif notice is NEW_CLOCK:
            self._change(Change.CLOCK_RESET)
        else:
            self.notices.append(notice)

    def _sender_ended(self, why: str) -> None:
        """Say that any pieces from here on come from a sender that has started again."""
        self._pieces.append(Notice(_ANOTHER_SENDER, why))

    def _change(self, change: Change, why: str = "") -> None:
        was_lost, self._link_state = self._is_lost, after(self._link_state, change)
        if self._is_lost and not was_lost:
            self._lost_at = monotonic()
            self.notices.append(Notice("source-lost", f"{self.name} was lost: {why}.", fault=True))

    def _resume(self, acquired: float, count: int) -> int:
        """Go back to FLOWING. Return how many samples went by while a sender was away."""
        is_new_sender = self._link_state is Link.RESTARTED and self._position > 0
        elapsed = round((acquired - self._acquired) * self.layout.rate)
        away = max(elapsed - count, 0) if is_new_sender else 0
        if self._is_lost:
            seam = is_new_sender and not away
            self.notices.append(Notice("source-back", f"{self.name} is back.", seam=seam))
        self._link_state = Link.FLOWING
        return away

    def _wait(self, deadline: float) -> None:
        """Go on receiving until there is something for the runner, or time is up."""
        while not self._pieces:
            if self._silence.has_run_out(now := monotonic()):
                self._change(Change.SILENCE, "no samples are coming")
            self._idle(now)
            if self._pieces or self.notices or self.markers or deadline - now < 0.001:
                return
            self._receive(min(deadline - now, _SLICE_S))
