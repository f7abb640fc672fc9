"""Measures every brain contact for the seizure guard, whether it is searched or not.

The contacts are taken as recorded, at about 500 Hz, with mains removal of their own. That keeps the
guard apart from the montage and the detector, and lets it go on while they are blanked.
"""

import math

import numpy as np

from rtripple.arrays import Array
from rtripple.dsp.intake import GOOD, NON_FINITE
from rtripple.dsp.kernels import (
    INT,
    ONE,
    SINGLE,
    ZERO,
    State,
    f32,
    i32,
    kernel,
    per_channel,
    record,
)
from rtripple.dsp.mains import MAINS, adapt_mains, cancel_mains, set_up_mains
from rtripple.dsp.referencing import CHANNELS

# The rows of `_BANDS_HZ`.
SLOW = 0
BETA = 1
FAST = 2
MUSCLE = 3
_BANDS_HZ = ((3.0, 12.0), (13.0, 48.0), (55.0, 150.0), (160.0, 230.0))
BANDS = len(_BANDS_HZ)
BIN_S = 0.04  # two ticks of mains removal
_RATE_HZ = 500  # the least of its own rate, which leaves room for the highest band
_OFFSET_CORNER_HZ = 1.0  # of the high-pass that takes the offset from `signal_uv`
# The newest signal is kept to be shown: about 8 s, or 4 s of over 512 contacts.
_KEPT_SAMPLES = 2**12
_KEPT_VALUES = 2**21

WATCH = record(
    is_on=INT,  # whether the seizure guard runs
    factor=INT,  # working samples in one of its own
    phase=INT,  # working samples so far in this one
    tick=INT,  # its own samples in half a bin
    samples=INT,  # its own, so far
    muted_until=INT,  # the working sample at which a stimulation train is over
    was_muted=INT,  # at some time in this bin
    leak=SINGLE,  # the factor on `signal_uv` in one of its own samples
    band_pass=(SINGLE, (BANDS, 3)),  # the gain, a1 and a2 of a resonator that is applied twice
    contacts=CHANNELS,  # as recorded, before any montage
    mains=MAINS,  # its own, since those are other signals
    # Over this sample so far; with the next two, it gives the step of a mean.
    step_sum=per_channel(),
    level_sum=per_channel(),  # the sum of `step_sum`, in input units
    carried=per_channel(),  # what the last sample's mean left of its steps
    signal_uv=per_channel(),  # the signal, less its offset
    first_1=per_channel(BANDS),  # what the first resonator adds to its next output
    first_2=per_channel(BANDS),  # and to the one after
    second_1=per_channel(BANDS),  # what the second adds to its next output
    second_2=per_channel(BANDS),  # and to the one after
    # Of the steps in each band, summed over this bin, in microvolts squared.
    power=per_channel(BANDS),
    worst=per_channel(of=i32),  # condition in this bin
    kept_samples=INT,  # a power of two
    kept_uv=(SINGLE, (_KEPT_VALUES,)),  # a ring of `signal_uv`, in rows without padding
)


def set_up_watch(watch: State, count: int, mains_hz: int | str, rate: float, scale: float) -> None:
    watch.is_on, watch.factor = True, max(int(rate // _RATE_HZ), 1)
    rate /= watch.factor
    watch.kept_samples = (
        _KEPT_SAMPLES if count * _KEPT_SAMPLES <= _KEPT_VALUES else _KEPT_SAMPLES // 2
    )
    watch.tick = round(BIN_S / 2 * rate)
    watch.leak = math.exp(-2 * math.pi * _OFFSET_CORNER_HZ / rate)
    watch.band_pass[:] = [_resonator(low, high, rate) for low, high in _BANDS_HZ]
    watch.contacts.count, watch.contacts.scale = count, scale
    set_up_mains(watch.mains, mains_hz, rate, _BANDS_HZ[-1][1] + 20)
    watch.mains.learning_weight[:] = 1


def kept_signal(watch: State, c: int) -> Array:
    """One contact's newest samples in microvolts, the oldest first."""
    samples = np.arange(max(watch.samples - watch.kept_samples, 0), watch.samples) + 1
    return np.asarray(watch.kept_uv[samples % watch.kept_samples * watch.contacts.count + c])


def _resonator(low_hz: float, high_hz: float, rate: float) -> tuple[float, float, float]:
    """A first-order Butterworth band-pass, by the bilinear transform."""
    low, high = (math.tan(math.pi * hz / rate) for hz in (low_hz, high_hz))
    width, centre = high - low, low * high
    gain = 1 / (1 + width + centre)
    return gain * width, gain * 2 * (centre - 1), gain * (1 - width + centre)


@kernel
def watch_contacts(watch: State, intake: State, now: int, dither: float) -> bool:
    """Take one working sample. Return whether it completes a bin."""
    count = intake.count
    for c in range(count):
        watch.step_sum[c] += intake.step[c]
        watch.level_sum[c] += watch.step_sum[c]
        watch.worst[c] = max(watch.worst[c], intake.condition[c])
    watch.phase += 1
    if watch.phase < watch.factor:
        return False
    watch.phase = 0
    watch.samples += 1
    is_muted = now <= watch.muted_until
    watch.was_muted |= is_muted
    contacts, share = watch.contacts, f32(1 / watch.factor)
    for c in range(count):
        mean = watch.level_sum[c] * share
        contacts.step[c] = (watch.carried[c] + mean) * contacts.scale
        watch.carried[c] = watch.step_sum[c] - mean
        watch.step_sum[c] = watch.level_sum[c] = ZERO
        contacts.is_unmuted[c] = ZERO if is_muted or intake.condition[c] == NON_FINITE else ONE
    cancel_mains(watch.mains, contacts, dither)
    _filter(watch, count)
    if watch.samples % watch.tick == 0:
        adapt_mains(watch.mains, contacts, watch.tick)
    return bool(watch.samples % (2 * watch.tick) == 0)


@kernel
def start_next_bin(watch: State, count: int) -> None:
    watch.was_muted = False
    for c in range(count):
        watch.worst[c] = GOOD
    for band in range(BANDS):
        for c in range(count):
            watch.power[band, c] = ZERO


@kernel
def _filter(watch: State, count: int) -> None:
    leak = watch.leak
    for c in range(count):
        watch.signal_uv[c] = leak * watch.signal_uv[c] + watch.contacts.step[c]
    row = np.uint64((watch.samples & (watch.kept_samples - 1)) * count)
    for c in range(count):
        watch.kept_uv[row + np.uint64(c)] = watch.signal_uv[c]
    for band in range(BANDS):
        gain, a1, a2 = watch.band_pass[band, 0], watch.band_pass[band, 1], watch.band_pass[band, 2]
        for c in range(count):
            x = gain * watch.contacts.step[c]
            y = x + watch.first_1[band, c]
            watch.first_1[band, c] = watch.first_2[band, c] - a1 * y
            watch.first_2[band, c] = -x - a2 * y
            x = gain * y
            y = x + watch.second_1[band, c]
            watch.second_1[band, c] = watch.second_2[band, c] - a1 * y
            watch.second_2[band, c] = -x - a2 * y
            watch.power[band, c] += y * y
