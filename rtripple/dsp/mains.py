"""Third stage: subtracts mains hum.

A notch wide enough to follow a drifting harmonic at 100 or 120 Hz would also take ripples. So one
oscillator, shared by all channels, is phase-locked to the hum, and each channel slowly learns how
much of each harmonic it carries. A 50 Hz and a 60 Hz comb both run until one is clearly present.
"""

import math

from rtripple.dsp.kernels import (
    INT,
    ONE,
    REAL,
    SINGLE,
    ZERO,
    State,
    f32,
    kernel,
    per_channel,
    record,
)
from rtripple.dsp.lanes import LANES, Lanes, load, store

_HARMONICS = 14  # the most that are removed: up to 700 or 840 Hz
_HARMONICS_WHILE_SEARCHING = 3  # fewer, since both combs then run
_SEARCH_TICKS = 50  # one second, before either frequency can win
# All rates below are for one tick of 20 ms.
_STEADY_GAIN = f32(0.01)  # the least share of a residue that is learnt
_FAST_GAIN = f32(0.3)  # at the start, and while a residue keeps its phase
_SMOOTHING = f32(0.15)  # the weight of a new tick in `trend_*` and `noise`
_OUTLIER = f32(6)  # times the usual residue power; a ripple or artifact counts as no more
_SIGNIFICANT = f32(0.3)  # hum power, over residue power, that can steer the oscillator
_WANDER = 3e-12  # variance of the change in the phase's acceleration
_WIDEST_LOOP = 0.2  # caps the loop's bandwidth, however strong the hum
_PULL_RANGE = 0.02  # the share by which the frequency may stray from the nominal one
_TINY = f32(1e-30)  # keeps a silent channel from dividing by zero

COMB = record(
    lines=INT,  # harmonics that are removed now; 0 turns the comb off
    all_lines=INT,  # harmonics to remove once this is known to be the mains frequency
    hz=INT,  # 50 or 60
    nominal=REAL,  # that frequency, in radians for each working sample
    offset=REAL,  # the true frequency less the nominal one, in the same unit
    drift=REAL,  # the change of the offset in a tick
    phase=REAL,  # of the fundamental, in radians
    evidence=REAL,  # the recent mean of the greatest `strength`
    cos=(SINGLE, (_HARMONICS,)),  # the cosine of each harmonic's phase now
    sin=(SINGLE, (_HARMONICS,)),  # the sine of that phase
    weight_cos=per_channel(_HARMONICS),  # each harmonic's cosine part, in microvolts of step
    weight_sin=per_channel(_HARMONICS),  # and its sine part
    residue_cos=per_channel(_HARMONICS),  # what is left of the cosine part, summed over a tick
    residue_sin=per_channel(_HARMONICS),  # and of the sine part
    trend_cos=per_channel(_HARMONICS),  # the recent mean of `residue_cos`, as an amplitude
    trend_sin=per_channel(_HARMONICS),  # and of `residue_sin`
    noise=per_channel(_HARMONICS),  # the residue's usual power
)
HUM_LEFT = 0.6  # above this, `residual_hum` says that hum is still left over

MAINS = record(
    ticks=INT,  # since the start or a long gap; a tick is 20 ms
    found_hz=INT,  # 0 until the frequency is known
    first=COMB,  # at 50 Hz
    second=COMB,  # at 60 Hz
    learning_weight=per_channel(),  # set before each tick: 1, or less while a channel has a ripple
    strength=per_channel(),  # the greatest power of a harmonic, over that of its residue
    phase_error=per_channel(),  # of the oscillator in radians, times `phase_weight`
    phase_weight=per_channel(),  # how well this channel shows the phase
    residual_hum=per_channel(),  # near 1 while hum is left over, and near 0 once only noise is
)


def set_up_mains(mains: State, hz: int | str, rate: float, highest_hz: float) -> None:
    for comb, nominal in ((mains.first, 50), (mains.second, 60)):
        comb.hz, comb.nominal = nominal, 2 * math.pi * nominal / rate
        comb.all_lines = min(_HARMONICS, int(min(highest_hz, 0.49 * rate) // nominal))
        if hz == "auto":
            comb.lines = min(comb.all_lines, _HARMONICS_WHILE_SEARCHING)
        elif hz == nominal:
            comb.lines, mains.found_hz = comb.all_lines, nominal


def skip_mains(mains: State, samples: float, relearn: bool) -> None:
    """Keep the oscillators turning through a gap of `samples` at the working rate."""
    for comb in (mains.first, mains.second):
        comb.phase = (comb.phase + samples * (comb.nominal + comb.offset)) % (2 * math.pi)
        if relearn:
            comb.noise[:] = 0
    if relearn:
        mains.ticks = 0


@kernel
def cancel_mains(mains: State, channels: State, dither: float) -> None:
    """Clean `channels.step` in place. Muted channels come out as `dither`."""
    _turn(mains.first)
    _turn(mains.second)
    for c in range(0, channels.count, LANES):
        half_clean = _subtract(mains.first, c, load(channels.step, c))
        store(channels.unmuted, c, _subtract(mains.second, c, half_clean))
    for c in range(channels.count):
        step = channels.unmuted[c] if channels.is_unmuted[c] > ZERO else ZERO
        channels.step[c] = step + f32(dither)
    for c in range(0, channels.count, LANES):
        _correlate(mains.first, c, load(channels.step, c))
        _correlate(mains.second, c, load(channels.step, c))


@kernel
def _turn(comb: State) -> None:
    if comb.lines == 0:
        return
    comb.phase += comb.nominal + comb.offset
    turn = complex(math.cos(comb.phase), math.sin(comb.phase))
    phasor = turn
    for h in range(comb.lines):
        comb.cos[h], comb.sin[h] = phasor.real, phasor.imag
        phasor *= turn


@kernel
def _subtract(comb: State, c: int, step: Lanes) -> Lanes:
    for h in range(comb.lines):
        in_phase, across = load(comb.weight_cos, (h, c)), load(comb.weight_sin, (h, c))
        step = step - (comb.cos[h] * in_phase + comb.sin[h] * across)
    return step


@kernel
def _correlate(comb: State, c: int, step: Lanes) -> None:
    for h in range(comb.lines):
        store(comb.residue_cos, (h, c), load(comb.residue_cos, (h, c)) + comb.cos[h] * step)
        store(comb.residue_sin, (h, c), load(comb.residue_sin, (h, c)) + comb.sin[h] * step)


@kernel
def adapt_mains(mains: State, channels: State, tick: int) -> bool:
    """Learn from the last `tick` samples. Return whether the mains frequency was just found."""
    mains.ticks += 1
    for c in range(channels.count):
        mains.residual_hum[c] = ZERO
    for comb in (mains.first, mains.second):
        if comb.lines:
            _learn_weights(mains, comb, channels, tick)
            _steer(mains, comb, channels.count, tick)
    if mains.found_hz or mains.ticks < _SEARCH_TICKS:
        return False
    for comb, other in ((mains.first, mains.second), (mains.second, mains.first)):
        if comb.evidence > max(1.5, 5 * other.evidence):
            comb.lines, other.lines = comb.all_lines, 0
            mains.found_hz = comb.hz
            return True
    return False


@kernel
def _learn_weights(mains: State, comb: State, channels: State, tick: int) -> None:
    to_amplitude = f32(2 / tick)
    early = min(1.0, math.exp((25 - mains.ticks) / 10))
    least_gain = max(_STEADY_GAIN, f32(_FAST_GAIN * early))
    for c in range(channels.count):
        mains.strength[c] = mains.phase_error[c] = mains.phase_weight[c] = ZERO
    for h in range(comb.lines):
        order = f32(h + 1)
        for c in range(channels.count):
            is_unmuted = channels.is_unmuted[c] * mains.learning_weight[c]
            x, y = comb.residue_cos[h, c] * to_amplitude, comb.residue_sin[h, c] * to_amplitude
            comb.residue_cos[h, c] = comb.residue_sin[h, c] = ZERO
            power = x * x + y * y + _TINY
            noise = comb.noise[h, c]
            noise = noise if noise > ZERO else power
            counted = min(power, _OUTLIER * noise)
            shrink = channels.is_unmuted[c] * f32(math.sqrt(counted / power))
            x, y = x * shrink, y * shrink
            noise += is_unmuted * _SMOOTHING * (counted - noise)
            comb.noise[h, c] = noise if (is_unmuted > ZERO) | (comb.noise[h, c] > ZERO) else ZERO

            a, b = comb.weight_cos[h, c], comb.weight_sin[h, c]
            hum = a * a + b * b
            trust = (
                is_unmuted / max(noise, power / _OUTLIER) if hum > _SIGNIFICANT * noise else ZERO
            )
            mains.phase_error[c] += trust * order * (x * b - y * a)
            mains.phase_weight[c] += trust * order * order * hum
            mains.strength[c] = max(mains.strength[c], trust * hum)

            trend_x = comb.trend_cos[h, c] + is_unmuted * _SMOOTHING * (x - comb.trend_cos[h, c])
            trend_y = comb.trend_sin[h, c] + is_unmuted * _SMOOTHING * (y - comb.trend_sin[h, c])
            comb.trend_cos[h, c], comb.trend_sin[h, c] = trend_x, trend_y
            steadiness = min(ONE, (trend_x * trend_x + trend_y * trend_y) / noise)
            mains.residual_hum[c] = max(mains.residual_hum[c], steadiness)
            gain = is_unmuted * max(least_gain, _FAST_GAIN * steadiness * steadiness * steadiness)
            comb.weight_cos[h, c], comb.weight_sin[h, c] = a + gain * x, b + gain * y


@kernel
def _steer(mains: State, comb: State, count: int, tick: int) -> None:
    """One step of a third-order loop, as wide as the hum's strength allows."""
    phase_error = phase_weight = strength = 0.0
    for c in range(count):
        phase_error += mains.phase_error[c]
        phase_weight += mains.phase_weight[c]
        strength = max(strength, mains.strength[c])
    comb.evidence += 0.04 * (min(strength, 100.0) - comb.evidence)
    if phase_weight > 0:
        error = min(max(phase_error / phase_weight, -0.5), 0.5)
        width = min(_WIDEST_LOOP, (2 * _WANDER * phase_weight) ** (1 / 6))
        comb.phase += 2 * width * error
        comb.offset += 2 * width**2 * error / tick
        comb.drift += width**3 * error / tick
    reach = _PULL_RANGE * comb.nominal
    comb.offset = min(max(comb.offset + comb.drift, -reach), reach)
    comb.drift *= 0.99
    if comb.evidence < 1:
        comb.offset *= 0.995
    comb.phase %= 2 * math.pi
