"""Relates a sender's clock to this machine's."""

import math
from collections import deque

from rtripple.system import CLOCK_SLACK_S

MAX_DRIFT = 2e-4  # between two crystals that are each within 100 ppm


class DelayFloor:
    """The least of a delay, kept for each of the last few buckets of time.

    Attributes
    ----------
    lows
        The least of each complete bucket, oldest first.
    settled, recent
        The least of those; and of those and the bucket under way.
    lasting
        The least ever, rising no faster than two clocks can drift apart. So it does not forgive a
        delay that has come to stay.
    """

    __slots__ = ("_at", "_bucket_end", "_bucket_s", "_low", "lasting", "lows", "recent", "settled")

    def __init__(self, bucket_s: float = 1.0, buckets: int = 8) -> None:
        self.lows: deque[float] = deque(maxlen=buckets)
        self.lasting = math.inf
        self._bucket_s, self._at = bucket_s, 0.0
        self.forget(math.inf)

    def forget(self, now: float, low: float = math.inf) -> None:
        """Start the buckets afresh, with one of `low` if that is given."""
        self.lows.clear()
        self.lows.extend([low] if low < math.inf else [])
        self.settled = self.recent = low
        self._low, self._bucket_end = math.inf, now + self._bucket_s

    def update(self, delay: float, now: float) -> bool:
        """Return whether that completed a bucket."""
        leaked = self.lasting + MAX_DRIFT * (now - self._at)
        self._at = now
        self.lasting = delay if delay < leaked else leaked
        if delay < self._low:
            self._low = delay
            self.recent = min(delay, self.recent)
            self._bucket_end = min(self._bucket_end, now + self._bucket_s)
        if now < self._bucket_end:
            return False
        self.lows.append(self._low)
        self.settled = self.recent = min(self.lows)
        self._low, self._bucket_end = math.inf, now + self._bucket_s
        return True


class PeerClock:
    """Finds the `offset` that turns a ZMQ peer's times into `time.monotonic()` ones.

    It is exactly 0 while a peer on loopback sends times that could only come from our own clock.
    """

    __slots__ = ("_floor", "_loopback", "_opened", "offset", "shared")

    def __init__(self, loopback: bool, opened: float) -> None:
        self._loopback = loopback
        self._opened = opened
        self._floor = DelayFloor()
        self.shared = loopback
        self.offset = 0.0

    @property
    def measured(self) -> bool:
        return self._floor.lasting < math.inf

    def could_be_ours(self, sent: float, arrival: float) -> bool:
        return self._loopback and self._opened - 1.0 <= sent <= arrival + CLOCK_SLACK_S

    def observe(self, sent: float, arrival: float) -> None:
        if self.shared and self.could_be_ours(sent, arrival):
            return
        self.shared = False
        self._floor.update(arrival - sent, arrival)
        self.offset = self._floor.lasting

    def reset(self) -> None:
        """Start again, for a peer that may be another process."""
        self._floor = DelayFloor()
        self.shared = self._loopback
        self.offset = 0.0
