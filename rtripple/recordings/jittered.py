"""The timeline of samples that were stamped as they were sent, and so early or late."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.ndimage import minimum_filter1d

from rtripple.arrays import Array
from rtripple.recordings.timeline import RATE_TOLERANCE, Timeline, by_second, usual_pace

_SHORTEST_GAP_S = 0.004
_SHORTEST_STEP_BACK_S = 0.05
_CATCH_UP_S = 2.0
_UNSURE_END_S = 0.1


def jittered_timeline(pieces: Sequence[Array], rate: float) -> Timeline:
    """Each piece is the stamps of one run of the sender."""
    pace = _pace(max(pieces, key=len), rate)
    timeline = Timeline(rate, tolerance_s=math.inf, pace=pace)
    for stamps in map(timeline.mended, pieces):
        breaks = _breaks(stamps, pace)
        for start, stop in pairwise([0, *breaks, len(stamps)]):
            for number, second in enumerate(by_second(stamps[start:stop], rate)):
                time_s = float(np.median(second - np.arange(len(second)) / pace))
                is_reset = number == 0 and breaks.get(start, 0) < 0
                timeline.add(time_s, len(second), seam=number == 0, reset=is_reset)
    return timeline


def _pace(stamps: Array, rate: float) -> float:
    """The stated rate, unless most seconds belie it; each block would then seem to follow a gap."""
    step = max(1, round(rate))
    pace = usual_pace(stamps[::step], step) or rate
    return pace if abs(pace / rate - 1) > RATE_TOLERANCE else rate


def _breaks(stamps: Array, pace: float) -> dict[int, float]:
    """The samples at which time steps for good, and by how much. Late stamps catch up instead."""
    tolerance_s = max(_SHORTEST_GAP_S, 0.5 / pace)
    window = max(1, round(_CATCH_UP_S * pace))
    lags = stamps - np.arange(len(stamps)) / pace
    after = minimum_filter1d(lags, window, mode="nearest", origin=-(window // 2))
    changes = np.diff(lags)
    jumps = np.flatnonzero((changes > tolerance_s) | (changes < -_SHORTEST_STEP_BACK_S)) + 1
    breaks, last = {}, 0
    for jump in jumps.tolist():
        floor = lags[max(last, jump - window) : jump].min()
        if changes[jump - 1] > 0:
            step_s = after[jump] - floor
            is_sure = len(stamps) - jump > _UNSURE_END_S * pace or step_s > _UNSURE_END_S
            is_break = step_s > tolerance_s and is_sure
        else:
            step_s = lags[jump] - floor
            # A sender's first blocks are often late, so the least lag is not known at once.
            is_break = step_s < -(_SHORTEST_STEP_BACK_S if jump - last > window else _CATCH_UP_S)
        if is_break:
            breaks[last := jump] = float(step_s)
    return breaks
