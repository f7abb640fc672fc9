"""Second stage: applies the montage, and mutes channels whose data cannot be trusted."""

import numpy as np

from rtripple.channels.montage import AVERAGE_REFERENCE, NO_REFERENCE, Montage
from rtripple.dsp.intake import FLAT, GOOD, HOLDING, NON_FINITE, stillness_limits
from rtripple.dsp.kernels import (
    INT,
    ONE,
    SINGLE,
    WIDTH,
    ZERO,
    State,
    f32,
    i32,
    kernel,
    per_channel,
    record,
)

SETTLE_S = 0.08  # for the filters to forget the edge of a muted stretch
_RECOVERY_S = 0.5  # of good data before a faulty channel is searched again
# Two spare places in a row of contacts, so that every channel is one place minus another.
_ZERO_SLOT = WIDTH - 1  # the reference of a channel that has none
_AVERAGE_SLOT = WIDTH - 2  # the average reference

CHANNELS = record(
    count=INT,  # detection channels
    averaged_count=INT,  # contacts in an average reference
    as_recorded=INT,  # whether channel c is just contact c
    scale=SINGLE,  # microvolts for each input unit
    holding_after=i32,  # working samples without a step that make a channel HOLDING
    flat_after=i32,  # and FLAT
    settle=i32,  # working samples from the end of muting until the search resumes
    recovery=i32,  # working samples from a fault until the search resumes
    blanking_samples=INT,  # left of the blanking, in which a fault has no consequence
    plus=per_channel(of=np.uint32),  # each channel's contact
    minus=per_channel(of=np.uint32),  # and its reference
    averaged=per_channel(of=np.uint32),  # the contacts of an average reference
    step=per_channel(),  # the change over this working sample, in microvolts
    unmuted=per_channel(),  # the step after mains removal, even while muted
    repeats=per_channel(of=i32),  # working samples without a step
    condition=per_channel(of=i32),  # now, GOOD to NON_FINITE
    worst=per_channel(of=i32),  # condition since the health check last looked
    muted_samples=per_channel(of=i32),  # left in which the signal is replaced by silence
    unsearched_samples=per_channel(of=i32),  # left in which nothing is detected or learnt
    is_unmuted=per_channel(),  # 0 or 1, as a factor
)


def set_up_channels(channels: State, montage: Montage, rate: float) -> None:
    slot = {column: index for index, column in enumerate(montage.inputs)}
    slot |= {NO_REFERENCE: _ZERO_SLOT, AVERAGE_REFERENCE: _AVERAGE_SLOT}
    channels.count, channels.averaged_count = len(montage.names), len(montage.averaged)
    for name in ("plus", "minus", "averaged"):
        columns = getattr(montage, name)
        getattr(channels, name)[: len(columns)] = [slot[column] for column in columns]
    in_order = list(montage.plus) == montage.inputs[: len(montage.plus)]
    channels.as_recorded = in_order and montage.minus[0] == NO_REFERENCE
    channels.scale = montage.scale
    channels.holding_after, channels.flat_after = stillness_limits(rate)
    channels.settle, channels.recovery = round(SETTLE_S * rate), round(_RECOVERY_S * rate)


@kernel
def derive_channels(channels: State, intake: State) -> None:
    if channels.averaged_count:
        _average_good_contacts(channels, intake)
    count, scale = channels.count, channels.scale
    if channels.as_recorded:  # the same, in a form that vectorises
        for c in range(count):
            channels.step[c], channels.condition[c] = intake.step[c] * scale, intake.condition[c]
    else:
        for c in range(count):
            plus, minus = channels.plus[c], channels.minus[c]
            channels.step[c] = (intake.step[plus] - intake.step[minus]) * scale
            channels.condition[c] = max(intake.condition[plus], intake.condition[minus])
    holding_after, flat_after = channels.holding_after, channels.flat_after
    recovery, mute = channels.recovery, i32(channels.recovery - channels.settle)
    # An amplifier that rails during a real train must not leave that arm blind for longer.
    gravest = HOLDING if channels.blanking_samples > 0 else NON_FINITE
    channels.blanking_samples = max(channels.blanking_samples - 1, 0)
    for c in range(count):
        # Two bridged contacts are each alive, but their difference is flat.
        repeats = min(i32(channels.repeats[c] + 1), flat_after)
        repeats = repeats if channels.step[c] == ZERO else i32(0)
        own = i32(i32(repeats >= holding_after) + i32(repeats >= flat_after))
        condition = min(max(channels.condition[c], own), gravest)
        faulty = condition >= FLAT
        muted_samples = max(i32(channels.muted_samples[c] - 1), mute if faulty else i32(0))
        channels.unsearched_samples[c] = max(
            i32(channels.unsearched_samples[c] - 1), recovery if faulty else i32(0)
        )
        channels.muted_samples[c] = muted_samples
        channels.is_unmuted[c] = ZERO if muted_samples > 0 else ONE
        channels.repeats[c] = repeats
        channels.condition[c] = condition
        channels.worst[c] = max(channels.worst[c], condition)


@kernel
def _average_good_contacts(channels: State, intake: State) -> None:
    total, good = 0.0, 0
    for k in range(channels.averaged_count):
        contact = channels.averaged[k]
        if intake.condition[contact] < FLAT:
            total += intake.step[contact]
            good += 1
    intake.step[_AVERAGE_SLOT] = f32(total / max(good, 1))
    intake.condition[_AVERAGE_SLOT] = GOOD if good > 1 else FLAT
