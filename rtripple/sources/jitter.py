"""Tells lost samples from late ones where time stamps jitter. Pure: no clock or socket.

A sample's *delay* is its stamp less its place on the sample grid. Jitter delays single blocks; a
loss delays every later one, by just as long as the lost samples would have lasted. So a delayed
block is held until the following ones show which it was. The *floor* is the least recent delay.

    From     When                                        To       The blocks
    PASSING  a block's delay is near the floor           PASSING  pass
    PASSING  it is not                                   HOLDING  are held
    HOLDING  a block's delay is near the floor again     PASSING  pass: they were late
    HOLDING  the wait is over, and the delay unsettled   PASSING  pass: they were late
    HOLDING  the wait is over, and it has settled higher PASSING  pass, after a gap
"""

import math
from collections import deque
from enum import Enum, auto
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from rtripple.arrays import Array
from rtripple.sources.pieces import Pieces
from rtripple.wire.clock import DelayFloor

HOLD_S = 0.25  # of stamps: how long a sender gets to start catching up
MAX_HOLD_S = 1.0  # of host time, however little comes
_BUCKET_S = 0.5
_BUCKETS = 5
_LEAST_JUMP_S = 0.002
_JITTER_MARGIN = 4.0
_FIRST_GUESS_S = 0.02
_MEMORY = 50  # blocks
_SLIP_S = 0.0005  # a bucket: ten times what a crystal drifts
_LEAST_SLIPPING_GAP_S = 0.1
_SAME_PUSH_S = 1e-6
_PUSHES = 8


class Flow(Enum):
    PASSING = auto()
    HOLDING = auto()


class _Held(NamedTuple):
    block: Array
    stamps: list[float]
    received: float


class JitterFilter:
    """Passes blocks on to `out` at once, unless their stamps jump beyond the learnt jitter.

    `previous` is the stamp of the sample before the first. If the stream was `steady` until now,
    little jitter is assumed to begin with.
    """

    def __init__(self, period: float, out: Pieces, previous: float, *, steady: bool) -> None:
        self._period = period
        self._out = out
        self._position = 0  # of the newest sample passed on
        self._jitter = (
            0.0 if steady else _FIRST_GUESS_S
        )  # the mean delay above the floor, in seconds
        self._steady = steady
        self._seen = 1  # blocks in that mean
        self._held: list[_Held] = []
        self._held_count = 0  # samples
        self._floor = DelayFloor(_BUCKET_S, _BUCKETS)  # its time is the position, in seconds
        self._is_falling_behind = False
        self._pushes = deque([0], maxlen=_PUSHES)  # their sizes, or 0 where not known
        self._push_size, self._push_delay = 0, math.nan
        self._floor.forget(0.0, previous)

    @property
    def state(self) -> Flow:
        return Flow.HOLDING if self._held else Flow.PASSING

    def feed(self, block: Array, stamps: list[float], received: float) -> None:
        count = len(stamps)
        delay = stamps[-1] - (self._position + self._held_count + count) * self._period
        self._measure_push(delay, stamps)
        if not self._is_near_floor(delay):
            self._hold(_Held(block, stamps, received))
            return
        if self.state is Flow.HOLDING:
            self._release(self._held_count)
        self._learn(delay, count)
        self._pass(block, 0, stamps[-1], received)

    def _is_near_floor(self, delay: float) -> bool:
        excess = delay - self._floor.recent
        # Samples are lost in whole pushes, so less than half of one is not worth holding for.
        return excess <= self._tolerance or excess <= min(self._pushes) * self._period / 2

    def _hold(self, late: _Held) -> None:
        self._held.append(late)
        self._held_count += len(late.stamps)
        waited = late.stamps[-1] - self._held[0].stamps[-1] >= HOLD_S
        if len(self._held) >= 3 and (waited or self._held_count * self._period >= MAX_HOLD_S):
            self._decide()
        else:
            self.flush(late.received - MAX_HOLD_S)  # with room, in case this process was stalled

    def flush(self, now: float) -> None:
        while self._held and now - self._held[0].received >= MAX_HOLD_S:
            self._decide()

    @property
    def _tolerance(self) -> float:
        return _LEAST_JUMP_S + _JITTER_MARGIN * self._jitter

    def _measure_push(self, delay: float, stamps: list[float]) -> None:
        """One push has one delay, however it was split on the way."""
        if abs(stamps[-1] - stamps[0] - (len(stamps) - 1) * self._period) > _SAME_PUSH_S:
            self._pushes.append(0)
            self._push_size, self._push_delay = 0, delay
        elif abs(delay - self._push_delay) <= _SAME_PUSH_S:
            self._push_size += len(stamps)
        else:
            self._pushes.append(self._push_size)
            self._push_size, self._push_delay = len(stamps), delay

    def _learn(self, delay: float, count: int) -> None:
        if self._seen < _MEMORY:
            self._seen += 1
        self._jitter += (max(delay - self._floor.recent, 0) - self._jitter) / self._seen
        if self._floor.update(delay, (self._position + count) * self._period):
            # A sender that sleeps between blocks, with no clock behind it, falls ever further back.
            lows = list(self._floor.lows)
            self._is_falling_behind = len(lows) > 2 and all(
                b - a > _SLIP_S for a, b in pairwise(lows[1:])
            )

    def _pass(self, block: Array, missing: int, stamp: float, received: float) -> None:
        self._position += missing + len(block)
        time = self._position * self._period + self._floor.recent
        if self._is_falling_behind:
            time += self._tolerance
        self._out.append((block, missing, min(stamp, time), received))

    def _release(self, count: int, missing: int = 0) -> None:
        self._held_count -= count
        whole = 0
        while count:
            block, stamps, received = self._held[whole]
            taken = min(count, len(stamps))
            self._pass(block[:taken], missing, stamps[taken - 1], received)
            count, missing = count - taken, 0
            if taken < len(stamps):
                self._held[whole] = _Held(block[taken:], stamps[taken:], received)
            else:
                whole += 1
        del self._held[:whole]

    def _decide(self) -> None:
        """Release held samples, with a gap before them if their delay has settled higher."""
        stamps = np.concatenate([held.stamps for held in self._held])
        delays = stamps - (self._position + 1 + np.arange(len(stamps))) * self._period
        before = _count_until_last(delays <= self._floor.recent + self._tolerance)
        self._release(before)
        delays = delays[before:]
        if not self._has_settled(delays):
            self._release(len(delays))
            return
        new_floor = float(delays.min())
        missing = 0
        if new_floor - max(self._floor.lows) > self._least_gap(delays):
            missing = round((new_floor - median(self._floor.lows)) / self._period)
        self._floor.forget(self._position * self._period, new_floor - missing * self._period)
        self._release(_count_until_last(delays <= new_floor + self._tolerance), missing)

    def _has_settled(self, delays: Array) -> bool:
        """Whether enough samples keep one delay. One that keeps rising is learnt as jitter."""
        if len(delays) < 3:
            return False
        early, middle, late = (float(third.min()) for third in np.array_split(delays, 3))
        if min(middle - early, late - middle) > self._tolerance / 2:
            self._jitter += late - early
            return False
        catching_up = early - late > self._tolerance / 2
        return not catching_up and len(delays) * self._period >= HOLD_S / 4

    def _least_gap(self, delays: Array) -> float:
        # Samples are lost in whole blocks, and a few long blocks can all be late by chance.
        pushes = 1 + np.count_nonzero(np.abs(np.diff(delays)) > _SAME_PUSH_S)
        block_s = 0.0 if self._steady and pushes == 1 else len(delays) * self._period / pushes
        return float(
            max(self._tolerance, block_s / 2, _LEAST_SLIPPING_GAP_S * self._is_falling_behind)
        )


def _count_until_last(flags: Array) -> int:
    found = np.flatnonzero(flags)
    return int(found[-1]) + 1 if len(found) else 0
