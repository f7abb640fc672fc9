"""What each contact usually does: the level of each measure, and how far it strays from that.

Both are learnt from blocks of 2.4 s. The *typical* level is the median of the last two minutes, so
it follows sleep and waking. The *reach* is a high quantile of how far the blocks peaked above it,
over the last half hour or so. A block waits before it is learnt, so that the start of a seizure can
still be thrown away once the seizure has shown itself.
"""

import math

import numpy as np

from rtripple.dsp.kernels import (
    INT,
    REAL,
    SINGLE,
    WIDTH,
    State,
    f32,
    i32,
    kernel,
    per_channel,
    record,
)
from rtripple.guard.measures import BETA, FALL, FAST, MEASURES, STEP_S

BLOCK_STEPS = 20
BLOCK_S = BLOCK_STEPS * STEP_S
_LEAST_STEPS = 8  # in a block; the very first is this short, so that the guard starts soon
_WAITING_BLOCKS = 5  # longer than a sign takes to show that it lasts
RECENT_BLOCKS = 49
_FORMER_BLOCKS = 250
_MEMORY_BLOCKS = 750
PEAK_BINS = 64
_PEAK_BIN = 0.05  # its width, in the logarithm of amplitude
# The reach leaves out the highest thirtieth of the blocks. While they are few it leaves out a
# third, up to 12 s, so that one bout of noise is no part of a repertoire.
_RARE_SHARE = 1 / 30
_EARLY_SHARE = 1 / 3
_BOUT_BLOCKS = 5
_MADE_UP = 4.0  # a reach that leaves out a further tenth falls short by about four tenths
_MOST_RISE = math.log(3)  # of a typical level after the first two minutes: no creep goes further
_DISTURBED = math.log(8)  # no background stays this far above itself for a second

REPERTOIRE = record(
    block_steps=per_channel(of=i32),  # so far in this block
    block_sum=per_channel(MEASURES),
    block_peak=per_channel(MEASURES),
    waiting=per_channel(of=i32),  # blocks, the oldest first
    waiting_blocks=(SINGLE, (WIDTH, _WAITING_BLOCKS + 1, 2, MEASURES)),  # their means and peaks
    learnt=per_channel(of=INT),  # blocks since calibration began
    means=(SINGLE, (WIDTH, MEASURES, RECENT_BLOCKS)),  # a ring, by `learnt`
    below=(i32, (RECENT_BLOCKS,)),  # scratch
    peaks=(SINGLE, (WIDTH, MEASURES, PEAK_BINS)),  # blocks that peaked so far above the typical
    weight=per_channel(of=REAL),  # the blocks in each of those histograms
    anchor=per_channel(MEASURES),  # the typical level after the first two minutes
    former=per_channel(MEASURES),  # that of the last ten minutes
    lowest=per_channel(MEASURES),  # of the means since calibration began
    highest=per_channel(MEASURES),
    typical=per_channel(MEASURES),
    reach=per_channel(MEASURES),
)


def forget_typical(repertoire: State) -> None:
    """How far a contact strays does not depend on its gain, so that is kept."""
    repertoire.learnt[:] = repertoire.waiting[:] = repertoire.block_steps[:] = 0


def disturbed_contacts(repertoire: State, count: int) -> list[int]:
    """Those whose blocks have differed more than any background's do."""
    spread = repertoire.highest[:, :count] - repertoire.lowest[:, :count]
    is_disturbed = (spread[[BETA, FAST]].max(axis=0) > _DISTURBED) & (repertoire.learnt[:count] > 0)
    return [int(c) for c in np.flatnonzero(is_disturbed)]


@kernel
def add_step(repertoire: State, floors: State, c: int) -> None:
    for measure in range(MEASURES):
        floor = floors[measure, c]
        if repertoire.block_steps[c] == 0:
            repertoire.block_sum[measure, c], repertoire.block_peak[measure, c] = 0, floor
        repertoire.block_sum[measure, c] += floor
        repertoire.block_peak[measure, c] = max(repertoire.block_peak[measure, c], floor)
    repertoire.block_steps[c] += 1


@kernel
def end_block(repertoire: State, c: int, step: int, is_calibrating: bool, has_sign: bool) -> bool:
    """End the contact's block if that is due. Return whether anything was learnt."""
    is_first = repertoire.learnt[c] == 0
    is_due = is_first or (step + c) % BLOCK_STEPS == 0  # by turns, to spread the work
    if not is_due or repertoire.block_steps[c] < _LEAST_STEPS:
        return False
    blocks, newest = repertoire.waiting_blocks, repertoire.waiting[c]
    for measure in range(MEASURES):
        blocks[c, newest, 0, measure] = repertoire.block_sum[measure, c] / repertoire.block_steps[c]
        blocks[c, newest, 1, measure] = repertoire.block_peak[measure, c]
    repertoire.block_steps[c] = 0
    # Until a contact has as many blocks as wait, to wait would leave it on too few.
    wait = _WAITING_BLOCKS if has_sign else min(_WAITING_BLOCKS, repertoire.learnt[c] - 1)
    if not (is_calibrating or is_first) and newest < wait:
        repertoire.waiting[c] += 1
        return False
    _learn_oldest(repertoire, c, is_calibrating)
    for k in range(newest):
        for measure in range(MEASURES):
            blocks[c, k, 0, measure] = blocks[c, k + 1, 0, measure]
            blocks[c, k, 1, measure] = blocks[c, k + 1, 1, measure]
    return True


@kernel
def discard_unlearnt(repertoire: State, c: int) -> None:
    repertoire.waiting[c] = repertoire.block_steps[c] = 0


@kernel
def summarise(repertoire: State, c: int) -> None:
    """Work out the contact's reach from its histograms."""
    weight = repertoire.weight[c]
    left_out = max(_RARE_SHARE * weight, min(_EARLY_SHARE * weight, _BOUT_BLOCKS))
    for measure in range(MEASURES):
        above, reach = 0.0, 0.0
        for k in range(PEAK_BINS - 1, -1, -1):
            blocks = repertoire.peaks[c, measure, k]
            if above + blocks > left_out:
                reach = (k + 1 - (left_out - above) / blocks) * _PEAK_BIN
                break
            above += blocks
        repertoire.reach[measure, c] = reach * (1 + _MADE_UP * (left_out / weight - _RARE_SHARE))


@kernel
def _learn_oldest(repertoire: State, c: int, is_calibrating: bool) -> None:
    learnt = repertoire.learnt[c] = repertoire.learnt[c] + 1
    kept = min((_MEMORY_BLOCKS - 1) / max(repertoire.weight[c], 1.0), 1.0)
    repertoire.weight[c] = kept * repertoire.weight[c] + 1
    for measure in range(MEASURES):
        mean = repertoire.waiting_blocks[c, 0, 0, measure]
        repertoire.means[c, measure, (learnt - 1) % RECENT_BLOCKS] = mean
        if learnt == 1:
            repertoire.lowest[measure, c] = repertoire.highest[measure, c] = mean
        repertoire.lowest[measure, c] = min(repertoire.lowest[measure, c], mean)
        repertoire.highest[measure, c] = max(repertoire.highest[measure, c], mean)
        typical = _median_mean(repertoire, c, measure, min(learnt, RECENT_BLOCKS))
        if learnt <= RECENT_BLOCKS:
            repertoire.anchor[measure, c] = repertoire.former[measure, c] = typical
        repertoire.former[measure, c] += (typical - repertoire.former[measure, c]) / _FORMER_BLOCKS
        # Taken before the level is held back, or a creep would raise the reach in its place.
        peak = repertoire.waiting_blocks[c, 0, 1, measure] - typical
        peak = 0.0 if is_calibrating and peak > _DISTURBED else peak
        # A contact that has grown quiet, as in sleep, still has its former level in it.
        typical = max(typical, (typical + repertoire.former[measure, c]) / 2)
        if measure != FALL:
            typical = min(typical, repertoire.anchor[measure, c] + _MOST_RISE)
        repertoire.typical[measure, c] = typical
        for k in range(PEAK_BINS):
            blocks = kept * repertoire.peaks[c, measure, k]
            repertoire.peaks[c, measure, k] = blocks if blocks > 1e-6 else 0
        repertoire.peaks[c, measure, min(max(int(peak / _PEAK_BIN), 0), PEAK_BINS - 1)] += 1


@kernel
def _median_mean(repertoire: State, c: int, measure: int, count: int) -> float:
    """By counting those below each mean, which unlike a sort has no branch to guess wrongly."""
    means, below = repertoire.means[c, measure], repertoire.below
    for k in range(len(below)):
        below[k] = 0
    for other in range(count):
        mean = means[other]
        for k in range(len(below)):
            below[k] += i32(mean < means[k])
    lower = upper = f32(-np.inf)
    for k in range(count):
        lower = max(lower, means[k] if below[k] <= (count - 1) // 2 else lower)
        upper = max(upper, means[k] if below[k] <= count // 2 else upper)
    return float(f32(0.5) * (lower + upper))
