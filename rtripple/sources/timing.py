"""The one model of a stream's clock: its samples' age, their pace, and the sample at a given time.

It is pure: it reads no clock or socket. Transport can only delay a block, so the least delay of the
recent ones shows the clock behind them. `DelayFloor` finds that, for the stamps and for the count.
"""

import math
from collections import deque
from itertools import pairwise

from rtripple.sources.base import Notice
from rtripple.wire.clock import DelayFloor

_BELIEVABLE_S = 60.0
_DRIFT_BUCKETS = 5
_MAX_DRIFT_STEP_S = 0.002  # in that many; a larger change is a real delay, and is not forgiven
_LEAST_DRIFT_S = 0.002  # less may be noise in the transport
_MAX_STRETCHES = 4096
_FUTURE_S = 2.0  # a marker further ahead than this is on another clock
_EARLY_S = 0.02  # samples that come further ahead of their time are not on pace
_LEAP_S = 0.25  # a stream that is this far ahead or behind has leapt, and did not drift
_FIRST_LEAP_S = 1.0  # the limit at the start, when a backlog may come all at once
_STEP_BACK_S = 0.05
_RATE_ERROR = 0.02  # the share by which the true rate may differ from the stated one
_RATE_BUCKETS = 6  # a greater difference must hold over this many, to be more than a delay
_DECLARE = "If this is a recording played at another speed, set source.playback = true."


class SampleClock:
    """Follows one unbroken run of a source's clock, from a first sample at `stamp`.

    Stamps are given with any known offset between machines already added. Those that start near
    the present are believed, unless `doubted`. For others, the least delay so far counts as none.
    No sample can have been acquired before `opened`.

    Attributes
    ----------
    is_on_pace
        Whether the newest sample came when the earlier ones say that it should, or later. If not,
        its age is unknown.
    has_stepped_back
        Whether the stamps have, so that a new clock must take over.
    """

    def __init__(
        self, rate: float, stamp: float, opened: float, received: float, doubted: bool = False
    ) -> None:
        self.is_on_pace = self.has_stepped_back = False
        self._rate, self._opened = rate, opened
        self._believed = not doubted and opened - _BELIEVABLE_S <= stamp <= received + _BELIEVABLE_S
        self._delay = DelayFloor()  # arrival less stamp
        self._lag = DelayFloor()  # arrival less the sample's place in the count
        self._first: int | None = None
        self._caught_up = False  # with what had queued up before the first read
        self._first_stamp = stamp
        self._newest = -1
        self._newest_stamp = -math.inf
        # Sample n has the stamp origin + n / rate, until a stretch ends and the origin moves.
        self._origin = math.inf
        self._ended: deque[tuple[float, int, float]] = deque(maxlen=_MAX_STRETCHES)
        self._tolerance = 0.1 / rate
        # Stamps counted from the samples drift from the host's clock as the amplifier does.
        self._drift = self._correction = 0.0
        self._buckets, self._earlier_low = 0, math.inf

    def acquired(self, stamp: float, received: float) -> float:
        """Take in the arrival of a sample, and return when it was acquired."""
        if self._delay.update(received - stamp, received):
            self._follow_drift()
        floor = self._delay.lasting
        time = stamp + (self._correction if self._believed and floor > self._correction else floor)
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

    def check_pace(self, count: int, received: float, waited: bool) -> Notice | None:
        """Hold the newest `count` samples to the host's clock. Return a fault if they fail.

        `waited` says that the reader had nothing left to read before they came.
        """
        if self._lag.settled == math.inf and (fault := self._check_backlog(count, received)):
            return fault
        if not self._caught_up:
            if waited:
                self._caught_up = True
                self._start_afresh(received)
            return None
        lag = received - self._newest / self._rate
        early = self._lag.settled - lag
        is_new_bucket = self._lag.update(lag, received)
        self.is_on_pace = early < _EARLY_S
        if _LEAP_S < early < math.inf:
            return self._fault(
                "clock-leap", f"The signal has leapt {early:.2f} s ahead of", received
            )
        return self._review(received) if is_new_bucket else None

    def sample_at(self, host_time: float) -> int | None:
        stamp = self._as_stamp(host_time)
        reach = stamp - 0.5 / self._rate
        if not reach <= self._newest_stamp:
            return None
        origin, last, first = self._origin, self._newest, 0
        for earlier_origin, earlier_last, earlier_stamp in reversed(self._ended):
            if reach > earlier_stamp:
                first = earlier_last + 1
                break
            origin, last = earlier_origin, earlier_last
        return min(max(round((max(stamp, origin) - origin) * self._rate), first), last)

    def could_be_ours(self, host_time: float, now: float) -> bool:
        """Whether a marker's time is on the host's clock or the signal's."""
        present = max(self._as_stamp(now), self._newest_stamp) if now < math.inf else now
        return self._first_stamp - _BELIEVABLE_S <= self._as_stamp(host_time) <= present + _FUTURE_S

    def _as_stamp(self, host_time: float) -> float:
        if self._believed:
            return host_time - self._correction
        # A marker may be stamped by the host's clock, or by the same strange one as the signal.
        shifted = host_time - self._delay.lasting
        return min(shifted, host_time, key=lambda stamp: abs(stamp - self._newest_stamp))

    def _follow_drift(self) -> None:
        self._buckets += 1
        if self._buckets % _DRIFT_BUCKETS == 0:
            low = min(list(self._delay.lows)[-_DRIFT_BUCKETS:])
            if abs(change := low - self._earlier_low) <= _MAX_DRIFT_STEP_S:
                self._drift += change
                self._correction = self._drift if abs(self._drift) > _LEAST_DRIFT_S else 0.0
            self._earlier_low = low

    def _check_backlog(self, count: int, received: float) -> Notice | None:
        """A backlog comes at any speed, but it cannot be older than the connection."""
        if self._first is None:
            self._first = self._newest + 1 - count
        early = (self._newest - self._first) / self._rate - (received - self._opened)
        if early > _FIRST_LEAP_S:
            return self._fault("clock-leap", f"The signal began {early:.1f} s ahead of", received)
        return None

    def _review(self, now: float) -> Notice | None:
        """Once a second, look for what takes longer to show."""
        lags, delays = list(self._lag.lows), list(self._delay.lows)
        if len(lags) < 2 or len(delays) < 2:
            return None
        stepped = (delays[-1] - min(delays[:-1])) - max(lags[-1] - min(lags[:-1]), 0)
        if stepped > _STEP_BACK_S:
            self.has_stepped_back = True
            message = f"The time stamps stepped back by {stepped:.2f} s, and the samples did not."
            return Notice("clock-reset", message, fault=True)
        behind = min(lags[-2:]) - min(lags)
        if behind > _LEAP_S:
            return self._fault("wrong-rate", f"The signal has fallen {behind:.2f} s behind", now)
        slips = [b - a for a, b in pairwise(lags[-_RATE_BUCKETS:])]
        mean = sum(slips) / len(slips)
        is_steady = len(lags) >= _RATE_BUCKETS and all(slip * mean > mean**2 / 2 for slip in slips)
        if is_steady and abs(mean) > _RATE_ERROR:
            measured = self._rate * (1 - mean)
            what = f"The stream states {self._rate:g} Hz, but runs at about {measured:.0f} Hz by"
            return self._fault("wrong-rate", what, now)
        return None

    def _fault(self, reason: str, what: str, now: float) -> Notice:
        self.is_on_pace, self._opened = False, -math.inf
        self._start_afresh(now)
        return Notice(reason, f"{what} this computer's clock. {_DECLARE}", fault=True)

    def _start_afresh(self, now: float) -> None:
        self._lag.forget(now)
        self._delay.forget(now)
