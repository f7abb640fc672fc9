"""What the guard measures on each contact, once in each step of 120 ms.

Spikes and ripples are brief, and a seizure is not. So every measure is a floor: the level that a
contact has kept up for nearly all of a window. Levels are natural logarithms of amplitude.
"""

import math

import numpy as np

from rtripple.dsp.intake import FLAT
from rtripple.dsp.kernels import INT, ZERO, State, f32, i32, kernel, per_channel, record
from rtripple.dsp.mains import HUM_LEFT
from rtripple.guard import watch as bands
from rtripple.guard.watch import BIN_S

STEP_BINS = 3
STEP_S = STEP_BINS * BIN_S

MEASURES = 13
SLOW, BETA, FAST, BROAD, TILT, SPIKES, MUSCLE, FALL = range(8)
HISS, QUICK_SPIKES, LARGEST_SPIKE, LONG_BETA, LONG_FAST = range(8, MEASURES)
# For each: the levels in its window, and how many of them may lie under its floor. A slower rhythm
# needs a longer window to be told from a few waves.
WINDOW, EXCUSED = np.array(
    [
        (20, 2),  # SLOW: 3-12 Hz
        (9, 1),  # BETA: 13-48 Hz
        (9, 1),  # FAST: 55-150 Hz
        (9, 1),  # BROAD: the mean of those three, which shows a small rise in all of them
        (9, 1),  # TILT: FAST less SLOW, the mark of a low-voltage fast onset
        (16, 0),  # SPIKES: the highest BETA of the last beat, which stays up while spikes recur
        (16, 0),  # MUSCLE: the highest HISS of the last beat, for chewing
        (9, 1),  # FALL: SLOW and BETA turned over, for a headbox that is out
        # These are no signs, but tell what a sign means.
        (9, 1),  # HISS: 160-230 Hz, which muscle and high gamma raise as much as FAST
        (16, 2),  # QUICK_SPIKES: as SPIKES, for those that come over 2.5 times a second
        (1, 0),  # LARGEST_SPIKE: the highest BETA of the longest window
        # These take a level in every third step. They show a long bout on a contact that is given
        # to brief ones of the same size.
        (20, 2),  # LONG_BETA
        (20, 2),  # LONG_FAST
    ]
).T.copy()
LONGEST = 20
# The levels of BROAD and the long measures are means, so that chance dips do not hide a small rise.
_MEAN_STEPS = 3
_BEAT_STEPS = 6  # the slowest spikes that count as a rhythm: 1.4 a second
_QUICK_BEAT_STEPS = 3
# After a train these steps hold the amplifier's recovery and the evoked wave, which are no spikes.
_EVOKED_STEPS = 2
_HIDING_BEAT_STEPS = 8  # a beat across a train, which may have hidden a spike
SETTLING_STEPS = 9  # of good signal, before every floor rests on enough levels
_LOCKING_STEPS = 25  # for mains removal; hum that is left after that is the contact's own
_UNSEEN = f32(1e3)  # above every level, so that no floor rests on it

MEASURING = record(
    bins=INT,  # so far in this step
    steps=INT,  # so far; bins in a train are left out
    since_start=INT,  # steps since calibration began
    since_train=INT,  # steps
    beat_steps=INT,  # those in `beats`, so far
    power=per_channel(bands.BANDS),  # summed over this step
    worst=per_channel(of=i32),  # condition in this step
    clean_steps=per_channel(of=i32),  # since the contact was last flat or not finite
    levels=per_channel(MEASURES, LONGEST),  # a ring, by `steps`
    beats=per_channel(2, _HIDING_BEAT_STEPS),  # a ring of BETA and HISS, without evoked steps
    lowest=per_channel(),  # scratch, as are the next two
    second=per_channel(),
    third=per_channel(),
    floors=per_channel(MEASURES),  # the result
)


def start_measuring(measuring: State) -> None:
    measuring.since_start, measuring.since_train = 0, LONGEST
    measuring.levels[:], measuring.beats[:], measuring.clean_steps[:] = _UNSEEN, _UNSEEN, 0


@kernel
def add_bin(measuring: State, watch: State) -> bool:
    """Take the newest bin, unless a train was in it. Return whether it completes a step."""
    count = watch.contacts.count
    if watch.was_muted:
        measuring.since_train = 0
        return False
    if measuring.bins == 0:
        for c in range(count):
            measuring.worst[c] = 0
    for band in range(bands.BANDS):
        for c in range(count):
            earlier = measuring.power[band, c] if measuring.bins else ZERO
            measuring.power[band, c] = earlier + watch.power[band, c]
    for c in range(count):
        measuring.worst[c] = max(measuring.worst[c], watch.worst[c])
    measuring.bins = (measuring.bins + 1) % STEP_BINS
    return bool(measuring.bins == 0)


@kernel
def take_levels(measuring: State, watch: State) -> None:
    """Add the step that has just ended to the rings."""
    measuring.steps += 1
    measuring.since_start += 1
    measuring.since_train += 1
    row, levels = measuring.steps % LONGEST, measuring.levels
    counts_for_beats = measuring.since_train > _EVOKED_STEPS
    measuring.beat_steps += counts_for_beats
    beat_row = measuring.beat_steps % _HIDING_BEAT_STEPS
    spans_train = measuring.since_train < _EVOKED_STEPS + _HIDING_BEAT_STEPS
    beat = _HIDING_BEAT_STEPS if spans_train else _BEAT_STEPS
    for c in range(watch.contacts.count):
        slow, beta = _level(measuring, bands.SLOW, c), _level(measuring, bands.BETA, c)
        fast, hiss = _level(measuring, bands.FAST, c), _level(measuring, bands.MUSCLE, c)
        earlier = levels[SLOW, (row - 1) % LONGEST, c]
        if measuring.since_train == 1 and earlier < _UNSEEN:  # its filter is still filling
            slow = max(slow, earlier)
        levels[SLOW, row, c], levels[BETA, row, c] = slow, beta
        levels[FAST, row, c], levels[HISS, row, c] = fast, hiss
        mean_beta, mean_fast = _recent_mean(measuring, BETA, c), _recent_mean(measuring, FAST, c)
        levels[BROAD, row, c] = (_recent_mean(measuring, SLOW, c) + mean_beta + mean_fast) / 3
        levels[TILT, row, c] = fast - slow
        levels[FALL, row, c] = -(slow + beta) / 2
        if measuring.steps % _MEAN_STEPS == 0:
            long_row = measuring.steps // _MEAN_STEPS % LONGEST
            levels[LONG_BETA, long_row, c], levels[LONG_FAST, long_row, c] = mean_beta, mean_fast
        if counts_for_beats:
            measuring.beats[0, beat_row, c], measuring.beats[1, beat_row, c] = beta, hiss
        levels[SPIKES, row, c] = _highest(measuring, 0, beat, c)
        levels[QUICK_SPIKES, row, c] = _recent_peak(measuring, _QUICK_BEAT_STEPS, c)
        levels[LARGEST_SPIKE, row, c] = _recent_peak(measuring, LONGEST, c)
        levels[MUSCLE, row, c] = _highest(measuring, 1, beat, c)
        hums = measuring.since_start < _LOCKING_STEPS and watch.mains.residual_hum[c] > HUM_LEFT
        is_clean = measuring.worst[c] < FLAT and not hums
        measuring.clean_steps[c] = min(measuring.clean_steps[c] + 1, LONGEST) if is_clean else 0


@kernel
def has_settled(measuring: State, c: int) -> bool:
    is_later = measuring.since_start >= _LOCKING_STEPS + SETTLING_STEPS
    return bool(is_later or measuring.clean_steps[c] >= SETTLING_STEPS)


@kernel
def forget_levels(measuring: State, c: int) -> None:
    for measure in range(MEASURES):
        for row in range(LONGEST):
            measuring.levels[measure, row, c] = _UNSEEN
    for row in range(_HIDING_BEAT_STEPS):
        measuring.beats[0, row, c] = measuring.beats[1, row, c] = _UNSEEN


@kernel
def find_floors(measuring: State, count: int, most_steps: int) -> None:
    """Fill `floors`, from windows that are cut down to `most_steps`."""
    for measure in range(MEASURES):
        is_long = measure >= LONG_BETA
        steps = WINDOW[measure] if is_long else min(WINDOW[measure], most_steps)
        newest = measuring.steps // _MEAN_STEPS if is_long else measuring.steps
        for c in range(count):
            measuring.lowest[c] = measuring.second[c] = measuring.third[c] = _UNSEEN
        for ago in range(steps):
            row = (newest - ago) % LONGEST
            for c in range(count):
                level = measuring.levels[measure, row, c]
                measuring.third[c] = min(measuring.third[c], max(measuring.second[c], level))
                measuring.second[c] = min(measuring.second[c], max(measuring.lowest[c], level))
                measuring.lowest[c] = min(measuring.lowest[c], level)
        excused = min(EXCUSED[measure], steps - 1)
        for c in range(count):
            measuring.floors[measure, c] = (
                measuring.lowest[c]
                if excused == 0
                else (measuring.second[c] if excused == 1 else measuring.third[c])
            )


@kernel
def seconds_to_show(measure: int) -> float:
    """For how long a level must be up before this measure's floor is."""
    stride = _MEAN_STEPS if measure >= LONG_BETA else 1
    return float((WINDOW[measure] - EXCUSED[measure]) * stride * STEP_S)


@kernel
def _level(measuring: State, band: int, c: int) -> float:
    return 0.5 * math.log(measuring.power[band, c] + f32(1e-30))


@kernel
def _recent_mean(measuring: State, measure: int, c: int) -> float:
    total, count = 0.0, 0
    for ago in range(_MEAN_STEPS):
        level = measuring.levels[measure, (measuring.steps - ago) % LONGEST, c]
        if level < _UNSEEN:
            total, count = total + level, count + 1
    return total / count


@kernel
def _recent_peak(measuring: State, steps: int, c: int) -> float:
    peak = -_UNSEEN
    for ago in range(steps):
        level = measuring.levels[BETA, (measuring.steps - ago) % LONGEST, c]
        peak = max(peak, level) if level < _UNSEEN else peak
    return float(peak)


@kernel
def _highest(measuring: State, ring: int, steps: int, c: int) -> float:
    highest = -_UNSEEN
    for ago in range(steps):
        row = (measuring.beat_steps - ago) % _HIDING_BEAT_STEPS
        highest = max(highest, measuring.beats[ring, row, c])
    return float(highest)
