"""Relates a stream's samples to host time, in both directions. Pure: no clock or socket."""

import math
from collections import deque

from rtripple.wire.clock import Floor

_BELIEVABLE_S = 60.0
_BUCKET_S = 5.0
_MAX_BUCKET_DRIFT_S = 0.002  # a larger change is a real delay, and is not forgiven
_LEAST_DRIFT_S = 0.002  # less may be noise in the transport
_MAX_STRETCHES = 4096


class SampleClock:
    """Follows one unbroken run of a source's clock, from a first sample at `stamp`.

    Stamps are given with any known offset between machines already added. Those that start near
    the present are believed. For others, the least delay seen so far counts as none.
    """

    def __init__(self, rate: float, stamp: float, opened: float, received: float) -> None:
        self._rate = rate
        self._believed = opened - _BELIEVABLE_S <= stamp <= received + _BELIEVABLE_S
        self._floor = Floor()
        self._first_stamp = stamp
        self._newest = -1
        self._newest_stamp = -math.inf
        # Sample n has the stamp origin + n / rate, until a stretch ends and the origin moves.
        self._origin = math.inf
        self._ended: deque[tuple[float, int, float]] = deque(maxlen=_MAX_STRETCHES)
        self._tolerance = 0.1 / rate
        # Stamps counted from the samples drift from the host's clock as the amplifier does.
        self._drift = self._correction = 0.0
        self._low = self._previous_low = math.inf
        self._bucket_end = received + _BUCKET_S

    def acquired(self, stamp: float, received: float) -> float:
        """Take in the arrival of a sample, and return when it was acquired."""
        delay = received - stamp
        floor = self._floor.update(delay, received)
        if not self._believed:
            return min(stamp + floor, received)
        if received >= self._bucket_end:
            self._follow_drift(received)
        if delay < self._low:
            self._low = delay
        time = stamp + (floor if floor < self._correction else self._correction)
        return time if time < received else received

    def advance(self, sample: int, stamp: float) -> None:
        """Note the stamp of the newest sample."""
        origin = stamp - sample / self._rate
        if not -self._tolerance <= origin - self._origin <= self._tolerance:
            if self._newest >= 0:
                self._ended.append((self._origin, self._newest, self._newest_stamp))
            self._origin = origin
        self._newest = sample
        self._newest_stamp = stamp

    def sample_at(self, host_time: float) -> int | None:
        stamp = self._as_stamp(host_time)
        if not stamp >= self._first_stamp - _BELIEVABLE_S:
            return self._newest  # on no clock that we know, so its arrival is all there is
        reach = stamp - 0.5 / self._rate
        if reach > self._newest_stamp:
            return None
        origin, last, first = self._origin, self._newest, 0
        for earlier_origin, earlier_last, earlier_stamp in reversed(self._ended):
            if reach > earlier_stamp:
                first = earlier_last + 1
                break
            origin, last = earlier_origin, earlier_last
        return min(max(round((stamp - origin) * self._rate), first), last)

    def _as_stamp(self, host_time: float) -> float:
        if self._believed:
            return host_time - self._correction
        # A marker may be stamped by the host's clock, or by the same strange one as the signal.
        shifted = host_time - self._floor.value
        return min(shifted, host_time, key=lambda stamp: abs(stamp - self._newest_stamp))

    def _follow_drift(self, now: float) -> None:
        change = self._low - self._previous_low
        if abs(change) <= _MAX_BUCKET_DRIFT_S:
            self._drift += change
            self._correction = self._drift if abs(self._drift) > _LEAST_DRIFT_S else 0.0
        self._previous_low, self._low = self._low, math.inf
        self._bucket_end = now + _BUCKET_S
