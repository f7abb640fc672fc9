"""Finds lost, repeated and misordered samples from time stamps alone. Pure: no clock or socket.

Stamps that lie on the sample grid tell at once. Any others go to a `JitterFilter`.
"""

import math

from rtripple.arrays import Array
from rtripple.sources.base import Notice
from rtripple.sources.jitter import Flow, JitterFilter
from rtripple.sources.pieces import MAX_GAP_S, MAX_REPEAT_S, NEW_CLOCK, Pieces, Seams
from rtripple.wire.clock import MAX_DRIFT

_ROUNDING_S = 1.1e-6  # stamps may be whole microseconds
_MAX_SLACK = 0.1  # of a sample
_PROVEN_S = 1.2  # longer than a block, within which even push-time stamps lie on the grid
_RECOVERED_S = 3.0
_EARLY_RUN = 16  # samples; with fewer, equal stamps would pass for repeats
_EARLY_JUMP_S = 0.005  # with less, stamps in whole milliseconds would pass for gaps
_CLOCK_STEP_S = 60.0


class StampTimeline:
    """Turns blocks and their stamps into pieces and notices, which it appends to `out`.

    With `hardware`, the stamps are known to come from the sampling clock itself.
    """

    def __init__(self, rate: float, out: Pieces, *, hardware: bool = False) -> None:
        self._period = 1 / rate
        self._out = out
        self._hardware = hardware
        self._seams = Seams(out)
        self._position = 0
        self._last = math.nan  # the newest accepted stamp
        self._tolerance = 0.0
        self._run = 0  # samples since the stamps last left the grid
        self._nudged = 0  # the position at which they last made up for drift
        self._missing = 0
        self._jitter: JitterFilter | None = None

    def feed(self, block: Array, stamps: list[float], received: float) -> None:
        if not math.isfinite(sum(stamps)):
            stamps = self._filled(stamps)
        if self._jitter is not None:
            self._feed_jittered(self._jitter, block, stamps, received)
            return
        period, tolerance, last = self._period, self._tolerance, self._last
        for stamp in stamps:
            if not -tolerance <= stamp - last - period <= tolerance:
                self._feed_broken(block, stamps, received)
                return
            last = stamp
        self._accept(block, last, received)

    def flush(self, now: float = math.inf) -> None:
        """Call when nothing has come: releases samples that have been held for long enough."""
        if self._jitter is not None:
            self._jitter.flush(now)

    def _accept(self, block: Array, last: float, received: float) -> None:
        if count := len(block):
            self._out.append((block, self._missing, last, received))
            self._missing = 0
            self._last = last
            self._position += count
            self._run += count

    def _feed_broken(self, block: Array, stamps: list[float], received: float) -> None:
        if math.isnan(self._last):
            self._start(stamps[0])
        start, last = 0, self._last
        for index, stamp in enumerate(stamps):
            if abs(stamp - last - self._period) > self._tolerance:
                self._accept(block[start:index], last, received)
                start = index
                if not self._jump(stamp):
                    if self._jitter is not None:
                        self._feed_jittered(self._jitter, block[index:], stamps[index:], received)
                        return
                    start, last = index + 1, self._last
                    continue
            last = stamp
        self._accept(block[start:], last, received)

    def _jump(self, stamp: float) -> bool:
        """Deal with a stamp that is not the next on the grid. Returns whether to keep it."""
        step = stamp - self._last - self._period
        if not -_CLOCK_STEP_S < step < MAX_GAP_S:
            self._restart(stamp)
            return True
        count = round(step / self._period)
        if not self._is_whole(step, count):
            proven = self._run * self._period >= _PROVEN_S
            self._jitter = JitterFilter(self._period, self._out, self._last, steady=proven)
            self._run = 0
            return False
        if step < -MAX_REPEAT_S:
            self._restart(stamp)
        elif count < 0:
            self._seams.dropped(self._position + count, 1, self._position)
            return False
        elif count > 0:
            self._seams.gap(self._position, count)
            self._position += count
            self._missing = count
        self._nudged = self._position
        return True

    def _is_whole(self, step: float, count: int) -> bool:
        """Whether a step is a whole number of samples, and not by chance."""
        if self._hardware:
            return True
        error = abs(step - count * self._period)
        repeating = self._position + count == self._seams.next_dropped
        if count and not repeating and self._run * self._period < _PROVEN_S:
            return (
                error <= self._tolerance and self._run >= _EARLY_RUN and abs(step) >= _EARLY_JUMP_S
            )
        drifted = min(MAX_DRIFT * (self._position - self._nudged + abs(count)), _MAX_SLACK)
        return error <= self._tolerance + max(drifted * self._period, MAX_DRIFT * step)

    def _feed_jittered(
        self, jitter: JitterFilter, block: Array, stamps: list[float], received: float
    ) -> None:
        count, last = len(stamps), stamps[-1]
        if not -_CLOCK_STEP_S < last - self._last < MAX_GAP_S:
            jitter.flush(math.inf)
            self._restart(last - (count - 1) * self._period)
            self._accept(block, last, received)
            return
        span = count * self._period
        on_grid = abs(last - self._last - span) <= self._tolerance + MAX_DRIFT * span
        on_grid = on_grid and abs(stamps[0] - self._last - self._period) < _MAX_SLACK * self._period
        self._run = self._run + count if on_grid else 0
        self._last = last
        self._position += count
        jitter.feed(block, stamps, received)
        if self._run * self._period >= _RECOVERED_S and jitter.state is Flow.PASSING:
            self._jitter = None

    def _start(self, first: float) -> None:
        self._last = first - self._period
        self._tolerance = _ROUNDING_S + 4 * math.ulp(first)
        if self._hardware:
            self._tolerance = self._period / 2
        self._jitter = None
        self._run = 0

    def _restart(self, first: float) -> None:
        # LSL replaces a stamp of 0 by the present time, so stamps from 0 step at their second.
        if self._position > 1:
            message = f"The time stamps stepped by {first - self._last:.6g} s."
            self._out.append(Notice("clock-reset", message, fault=True, seam=True))
        self._out.append(NEW_CLOCK)
        self._start(first)

    def _filled(self, stamps: list[float]) -> list[float]:
        last = 0.0 if math.isnan(self._last) else self._last
        return [last := stamp if abs(stamp) < 1e30 else last + self._period for stamp in stamps]
