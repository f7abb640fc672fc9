"""First stage: checks each contact, takes its steps from sample to sample, and decimates.

Every later stage works on steps, not levels. So no offset can ring a filter, whether at the
start, after a gap, or when a contact drops out of an average.
"""

import numpy as np

from rtripple.arrays import Block
from rtripple.dsp.decimation import SECTIONS, Decimation
from rtripple.dsp.kernels import (
    INT,
    SINGLE,
    ZERO,
    State,
    biquad_memory,
    f32,
    i32,
    kernel,
    per_channel,
    record,
    run_biquads,
)

# A contact's condition, from best to worst.
GOOD = i32(0)
HOLDING = i32(1)  # one value for 3 ms, which may be the start of FLAT
FLAT = i32(2)  # one value for 25 ms
NON_FINITE = i32(3)
_LARGEST = f32(1e12)  # beyond this, squares would overflow
_TRICKLE = f32(1e-20)  # keeps the filter's memory out of the slow subnormal range

INTAKE = record(
    count=INT,  # contacts
    first_column=INT,  # of the block, where the contacts are neighbouring columns; otherwise -1
    factor=INT,  # input samples in a working sample
    phase=INT,  # input samples so far in this working sample
    holding_after=i32,  # input samples of one value that make a contact HOLDING
    flat_after=i32,  # and FLAT
    sos=(SINGLE, (SECTIONS, 6)),  # the anti-alias filter
    column=per_channel(of=np.uint32),  # each contact's, in the block
    value=per_channel(),  # the newest input sample, and then its step, in input units
    previous=per_channel(),  # the input sample before it
    repeats=per_channel(of=i32),  # input samples for which the value has not changed
    condition=per_channel(of=i32),  # the worst in this working sample, GOOD to NON_FINITE
    memory=biquad_memory(SECTIONS),  # of the anti-alias filter
    step=per_channel(),  # the change over this working sample, in input units
)


def stillness_limits(rate: float) -> tuple[int, int]:
    """How many repeats of one value make a signal HOLDING, and FLAT."""
    return max(3, round(0.003 * rate)), round(0.025 * rate)


def set_up_intake(intake: State, contacts: list[int], rate: float, plan: Decimation) -> None:
    intake.count = len(contacts)
    intake.column[: len(contacts)] = contacts
    intake.first_column = contacts[0] if contacts[-1] - contacts[0] < len(contacts) else -1
    intake.factor = plan.factor
    intake.sos[: len(plan.sos)] = plan.sos
    intake.holding_after, intake.flat_after = stillness_limits(rate)
    forget_levels(intake)


def forget_levels(intake: State) -> None:
    """Make the next step zero, since the sample before it is unknown."""
    intake.previous[:] = np.nan


@kernel
def take_sample(intake: State, block: Block, row: int) -> bool:
    """Take in one row. Return whether `step` now holds a whole working sample."""
    count, first = intake.count, intake.first_column
    if first >= 0:
        for c in range(count):
            intake.value[c] = block[row, np.uint64(first + c)]
    else:
        for c in range(count):
            intake.value[c] = block[row, intake.column[c]]
    if intake.phase == 0:
        for c in range(count):
            intake.step[c] = ZERO
            intake.condition[c] = GOOD
    holding_after, flat_after = intake.holding_after, intake.flat_after
    for c in range(count):
        x, before, repeats = intake.value[c], intake.previous[c], intake.repeats[c]
        finite = abs(x) < _LARGEST
        usable = finite & (abs(before) < _LARGEST) & (repeats < flat_after)
        repeats = min(i32(repeats + 1), flat_after) if x == before else i32(0)
        condition = i32(i32(repeats >= holding_after) + i32(repeats >= flat_after))
        intake.condition[c] = max(intake.condition[c], condition if finite else NON_FINITE)
        intake.repeats[c] = repeats
        intake.previous[c] = x
        intake.value[c] = (x - before if usable else ZERO) + _TRICKLE
    if intake.factor > 1:
        run_biquads(intake.sos, SECTIONS, intake.memory, intake.value, count)
    for c in range(count):
        intake.step[c] += intake.value[c]
    intake.phase = intake.phase + 1 if intake.phase + 1 < intake.factor else 0
    return bool(intake.phase == 0)
