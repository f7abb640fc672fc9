"""Sources whose samples carry a counter."""

from rtripple.arrays import Array
from rtripple.config.connections import SourceSection
from rtripple.sources.pieces import MAX_GAP_S, MAX_REPEAT_S, Seams
from rtripple.sources.stream import StreamSource

_EARLY_REPEAT_S = 0.1


class CounterTime(float):
    """A marker's arrival time, with the signal's sample counter for a source that knows it."""

    counter: int


class CountedSource(StreamSource):
    """A subclass passes its blocks to `_count`."""

    def __init__(self, name: str, config: SourceSection) -> None:
        super().__init__(name, config)
        self._expected: int | None = None
        self._seams = Seams(self._pieces)

    def sample_at(self, host_time: float) -> int | None:
        if not isinstance(host_time, CounterTime):
            return super().sample_at(host_time)
        settled = not (self._pieces or self._is_lost)
        if self._expected is None or not settled or host_time.counter >= self._expected:
            return None
        return max(0, self._position - (self._expected - host_time.counter))

    def could_be_ours(self, host_time: float, now: float) -> bool:
        return isinstance(host_time, CounterTime) or super().could_be_ours(host_time, now)

    def _count(self, block: Array, first: int, newest_time: float, received: float) -> None:
        missing = 0
        if first != self._expected and self._expected is not None:
            missing = first - self._expected
            if self._is_restart(first, len(block), missing / self.layout.rate):
                self._restart("its sample counter started again")
                missing = 0
            elif missing > 0:
                self._seams.gap(self._expected, missing)
            else:
                self._seams.dropped(first, min(-missing, len(block)), self._expected)
                block, first, missing = block[-missing:], self._expected, 0
                if not len(block):
                    return
        self._expected = first + len(block)
        self._silence.last_block_at = received
        self._pieces.append((block, missing, newest_time, received))

    def _is_restart(self, first: int, count: int, step_s: float) -> bool:
        if step_s > 0:
            return step_s > MAX_GAP_S
        from_the_top = first == 0 and -step_s > _EARLY_REPEAT_S + count / self.layout.rate
        return from_the_top or self._is_lost or -step_s > MAX_REPEAT_S

    def _restart(self, why: str) -> None:
        self._expected = None
        self._seams = Seams(self._pieces)
        self._sender_ended(why)


def at_counter(counter: int, arrival: float) -> CounterTime:
    time = CounterTime(arrival)
    time.counter = counter
    return time
