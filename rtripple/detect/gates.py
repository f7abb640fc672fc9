"""The tests that tell a ripple from what only looks like one after a band-pass.

Powers are in units of their median on the channel's background, where their mean is 1.44.
"""

import math

from rtripple.arrays import Array
from rtripple.config.detection import GatesConfig
from rtripple.detect.bank import mean_power, strongest_row
from rtripple.detect.design import LOWER_ROWS, BankDesign
from rtripple.dsp.kernels import (
    INT,
    ONE,
    REAL,
    SINGLE,
    WRAP,
    ZERO,
    State,
    f32,
    i32,
    kernel,
    per_channel,
    record,
)

PASSED, AMPLITUDE, SPIKE, COMMON_MODE, SPECTRAL, TRANSIENT, DURATION, BAD_DATA, TOO_SMALL = range(9)
REASONS = (
    *("", "amplitude", "spike", "common-mode", "spectral", "transient", "duration", "bad-data"),
    "too-small",
)

LEVEL_CORNER_HZ = 1.0
_CEILING_HOLD_S = 0.2
_SPIKE_SEPARATION_S = 0.1
_LEAKAGE = f32(0.25)  # the most of a ripple's own power that shows below the band
# The swell is the fading peak of power below the band: a spike, or only its leading edge so far.
# A ripple must outgrow both it and the present power there, where they pass what noise reaches.
_SWELL_FLOOR, _BELOW_FLOOR, _SPIKE_MARGIN = 22.0, 4.0, 7.5
# The flare is the same above the band, as when a muscle tenses.
_FLARE_S, _FLARE_FLOOR, _FLARE_MARGIN = 0.04, 2.0, 1.25
# The hiss is the recent mean above the band. Past the knee it raises the threshold in proportion.
_HISS_S, _HISS_KNEE, _HISS_CAP = 0.1, 1.8, f32(20)
_MOST_GROWTH = 5.0  # in one cycle: a steady oscillation is below it after two
_LEAST_GROWTH = 1.05  # in half a cycle; a resonator left to itself falls
_SHARED_POWER, _SHARED_PART = 1.7, 0.12
_CROWD = 32  # channels
_TRACE = f32(1e-6)  # keeps what fades out of the slow subnormal range
_LONG_AGO = i32(2**30)

GATES = record(
    spectral=INT,
    spike=INT,
    transient=INT,
    common_mode=INT,
    spectral_ratio=REAL,
    spike_ratio=SINGLE,
    spike_separation=i32,
    cycle=INT,
    common_share=REAL,
    common_until=INT,
    ceiling=SINGLE,
    ceiling_hold=i32,
    leak=SINGLE,
    swell_decay=SINGLE,
    flare_decay=SINGLE,
    hiss_rate=SINGLE,
    level=per_channel(),  # the signal itself: its steps, summed with a slow leak
    swell=per_channel(),
    crest=per_channel(),  # fades like the swell, from the peak of power in the band
    flare=per_channel(),
    hiss=per_channel(),
    over_ceiling_for=per_channel(of=i32),
    since_rise=per_channel(of=i32),
    since_spike=per_channel(of=i32),
)


def set_up_gates(gates: State, config: GatesConfig, design: BankDesign) -> None:
    rate = design.rate
    for name in ("spectral", "spike", "transient", "common_mode", "spectral_ratio", "spike_ratio"):
        setattr(gates, name, getattr(config, name))
    gates.spike_separation = round(_SPIKE_SEPARATION_S * rate)
    gates.cycle = round(rate / design.centre_hz)
    gates.common_share = config.common_mode_share
    gates.ceiling = min(config.ceiling_uv, 1e30) if config.amplitude else math.inf
    gates.ceiling_hold = round(_CEILING_HOLD_S * rate)
    gates.leak = math.exp(-2 * math.pi * LEVEL_CORNER_HZ / rate)
    gates.swell_decay = math.exp(-1 / (config.spike_decay_ms * rate / 1000))
    gates.flare_decay = math.exp(-1 / (_FLARE_S * rate))
    gates.hiss_rate = 1 / (_HISS_S * rate)
    gates.since_spike[:] = _LONG_AGO


@kernel
def watch_for_artifacts(gates: State, bank: State, channels: State) -> int:
    """Keep the gates' memory of the recent past. Return how many spikes were just recognised."""
    leak, ceiling, hold = gates.leak, gates.ceiling, gates.ceiling_hold
    ratio, separation, hindsight = gates.spike_ratio, gates.spike_separation, i32(2 * gates.cycle)
    decay, flare_decay, hiss_rate = gates.swell_decay, gates.flare_decay, gates.hiss_rate
    recognised = i32(0)
    for c in range(channels.count):
        level = leak * gates.level[c] + channels.step[c]
        gates.level[c] = level
        held = max(i32(gates.over_ceiling_for[c] - 1), i32(0))
        gates.over_ceiling_for[c] = hold if abs(level) > ceiling else held
        gates.hiss[c] += hiss_rate * (min(bank.above[c], _HISS_CAP) + _TRACE - gates.hiss[c])

        listening = ONE if channels.deaf_for[c] == 0 else ZERO
        gates.flare[c] = max(gates.flare[c] * flare_decay, bank.above[c]) * listening + _TRACE
        faded = gates.swell[c] * decay
        rising = bank.below[c] > faded
        swell = max(faded, bank.below[c]) * listening + _TRACE
        crest = max(gates.crest[c] * decay, bank.strongest[c]) * listening + _TRACE
        since_rise = i32(0) if rising else min(i32(gates.since_rise[c] + 1), _LONG_AGO)
        gates.swell[c], gates.crest[c], gates.since_rise[c] = swell, crest, since_rise
        # The first cycle of a large ripple swells too, so a spike is known only in hindsight.
        # Each 16 channels wait one sample more, so that a common artifact is reported in parts.
        spike = (since_rise == hindsight + i32(c >> 4)) & (swell > max(ratio, _LEAKAGE * crest))
        since_spike = gates.since_spike[c]
        spike &= since_spike >= separation
        gates.since_spike[c] = i32(0) if spike else min(i32(since_spike + 1), _LONG_AGO)
        recognised = i32(recognised + i32(spike))
    return int(recognised)


@kernel
def closed_gate(state: State, envelopes: Array, c: int) -> int:
    """The first gate that channel `c` fails now, or PASSED."""
    gates = state.gates
    if gates.over_ceiling_for[c] > 0:
        return AMPLITUDE
    if gates.spike and _is_near_spike(gates, state.bank, c):
        return SPIKE
    if gates.transient and _is_transient(state, envelopes, c):
        return TRANSIENT
    if gates.spectral and not _stands_out(state, c):
        return SPECTRAL
    if gates.common_mode and is_common(state, c, 0.0):
        return COMMON_MODE
    return PASSED


@kernel
def _is_near_spike(gates: State, bank: State, c: int) -> bool:
    excess = max(gates.swell[c] - _SWELL_FLOOR, bank.below[c] - _BELOW_FLOOR)
    return bool(bank.strongest[c] < _SPIKE_MARGIN * excess)


@kernel
def _is_transient(state: State, envelopes: Array, c: int) -> bool:
    """An oscillation builds a resonator up over cycles; a transient strikes it once."""
    cycle, envelope = state.gates.cycle, state.bank.envelope[c]
    sudden = envelope > _MOST_GROWTH * envelopes[(state.now - cycle) & WRAP, c]
    fading = envelope < _LEAST_GROWTH * envelopes[(state.now - cycle // 2) & WRAP, c]
    return bool(state.episodes.age[c] < cycle or sudden or (fading and not state.bank.sections))


@kernel
def _stands_out(state: State, c: int) -> bool:
    gates, bank = state.gates, state.bank
    lower = mean_power(bank, LOWER_ROWS[0], LOWER_ROWS[1], c)
    flanks = max(lower, bank.above[c], _FLARE_MARGIN * (gates.flare[c] - _FLARE_FLOOR))
    over_hiss = _HISS_KNEE * state.episodes.peak[c] > state.episodes.threshold[c] * gates.hiss[c]
    return bool(over_hiss and bank.strongest[c] > gates.spectral_ratio * flanks)


@kernel
def is_common(state: State, c: int, luck: float) -> bool:
    """Whether too many other channels carry this oscillation, in phase or inverted.

    `luck` is the part of its power here that noise may have added.
    """
    gates, bank, channels = state.gates, state.bank, state.channels
    if state.now < gates.common_until:
        return True
    row = strongest_row(bank, c)
    x, y = bank.real[row, c], bank.imag[row, c]
    least = f32(max(_SHARED_POWER, _SHARED_PART * (bank.strongest[c] - luck)) * (x * x + y * y))
    others = sharing = 0
    for other in range(channels.count):
        listening = (other != c) & (channels.deaf_for[other] == 0) & (bank.scale[row, other] > 0)
        along = bank.real[row, other] * x + bank.imag[row, other] * y
        others += listening
        sharing += listening & (along * along * bank.scale[row, other] > least)
    needed = gates.common_share * others
    if others >= _CROWD and bank.strongest[c] < 2 * luck:
        needed /= 2  # the luckiest of many leads the rest, and is asked again as it grows
    # Two or three neighbours may well see one true ripple.
    if others < 2 or sharing < max(needed, min(others, 3)):
        return False
    gates.common_until = state.now + gates.cycle
    return True
