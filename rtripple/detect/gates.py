"""The tests that tell a ripple from what only looks like one after a band-pass."""

import math

from rtripple.arrays import Array
from rtripple.config.detection import GatesConfig
from rtripple.detect.bank import mean_power, power, strongest_row
from rtripple.detect.design import LOWER_ROWS, NEAR_ROW, BankDesign
from rtripple.dsp.kernels import (
    INT,
    REAL,
    SINGLE,
    WRAP,
    State,
    f32,
    i32,
    kernel,
    per_channel,
    record,
)

PASSED, AMPLITUDE, SPIKE, COMMON_MODE, SPECTRAL, TRANSIENT, DURATION, BAD_DATA = range(8)
REASONS = ("", "amplitude", "spike", "common-mode", "spectral", "transient", "duration", "bad-data")
_CEILING_HOLD_S = 0.2
_LEVEL_CORNER_HZ = 1.0
_SPIKE_SEPARATION_S = 0.1

GATES = record(
    spectral=INT,
    spike=INT,
    transient=INT,
    common_mode=INT,
    amplitude=INT,
    spectral_ratio=REAL,
    near_ratio=REAL,
    spike_ratio=SINGLE,
    leakage=SINGLE,
    spike_hold=i32,
    spike_separation=i32,
    cycle=INT,
    least_age=INT,
    least_growth=REAL,
    common_share=REAL,
    common_until=INT,
    ceiling=SINGLE,
    ceiling_hold=i32,
    leak=SINGLE,
    level=per_channel(),  # the signal itself: its steps, summed with a slow leak
    over_ceiling_for=per_channel(of=i32),
    since_spike=per_channel(of=i32),
    new_spike=per_channel(of=i32),
)
_LONG_AGO = i32(2**30)


def set_up_gates(gates: State, config: GatesConfig, design: BankDesign) -> None:
    rate = design.rate
    for name in ("spectral", "spike", "transient", "common_mode", "amplitude"):
        setattr(gates, name, getattr(config, name))
    gates.spectral_ratio, gates.near_ratio = config.spectral_ratio, 1.5
    gates.spike_ratio, gates.leakage = config.spike_ratio, 0.15
    gates.spike_hold = round(config.spike_hold_ms * rate / 1000)
    gates.spike_separation = round(_SPIKE_SEPARATION_S * rate)
    gates.cycle = round(rate / design.centre_hz)
    gates.least_age, gates.least_growth = gates.cycle // 2, 0.8
    gates.common_share = config.common_mode_share
    gates.ceiling = config.ceiling_uv if config.amplitude else math.inf
    gates.ceiling_hold = round(_CEILING_HOLD_S * rate)
    gates.leak = math.exp(-2 * math.pi * _LEVEL_CORNER_HZ / rate)
    gates.since_spike[:] = _LONG_AGO


@kernel
def watch_for_artifacts(gates: State, bank: State, channels: State) -> int:
    """Keep the gates' memory of spikes and large deflections. Return how many spikes began."""
    leak, ceiling, hold = gates.leak, gates.ceiling, gates.ceiling_hold
    ratio, leakage, separation = gates.spike_ratio, gates.leakage, gates.spike_separation
    begun = i32(0)
    for c in range(channels.count):
        level = leak * gates.level[c] + channels.step[c]
        gates.level[c] = level
        held = max(i32(gates.over_ceiling_for[c] - 1), i32(0))
        gates.over_ceiling_for[c] = hold if abs(level) > ceiling else held
        # A large ripple leaks into the rows below it, and must not pass for a spike.
        limit = max(ratio, leakage * bank.strongest[c])
        spiking = (bank.below[c] > limit) & (channels.deaf_for[c] == 0)
        since = gates.since_spike[c]
        new = i32(spiking & (since >= separation))
        gates.new_spike[c] = new
        begun = i32(begun + new)
        gates.since_spike[c] = i32(0) if spiking else min(i32(since + 1), _LONG_AGO)
    return int(begun)


@kernel
def closed_gate(state: State, envelopes: Array, c: int, age: int) -> int:
    """The first gate that channel `c` fails now, `age` samples into its event, or PASSED."""
    gates, bank = state.gates, state.bank
    if gates.over_ceiling_for[c] > 0:
        return AMPLITUDE
    if gates.spike and gates.since_spike[c] <= gates.spike_hold:
        return SPIKE
    if gates.transient and _is_transient(state, envelopes, c, age):
        return TRANSIENT
    if gates.spectral and not _stands_out(gates, bank, c):
        return SPECTRAL
    if gates.common_mode and _is_common(state, c):
        return COMMON_MODE
    return PASSED


@kernel
def _stands_out(gates: State, bank: State, c: int) -> bool:
    lower = mean_power(bank, LOWER_ROWS[0], LOWER_ROWS[1], c)
    upper = mean_power(bank, bank.band_stop, bank.upper_stop, c)
    flanks = gates.spectral_ratio * max(lower, upper)
    return bool(bank.strongest[c] > max(flanks, gates.near_ratio * power(bank, NEAR_ROW, c)))


@kernel
def _is_transient(state: State, envelopes: Array, c: int, age: int) -> bool:
    """An oscillation builds up and keeps driving a resonator; a transient strikes it once."""
    gates = state.gates
    earlier = envelopes[(state.now - gates.cycle // 2) & WRAP, c]
    return bool(age < gates.least_age or state.bank.envelope[c] < gates.least_growth * earlier)


@kernel
def _is_common(state: State, c: int) -> bool:
    """Whether too many other channels carry this oscillation, in phase or inverted."""
    gates, bank, channels = state.gates, state.bank, state.channels
    if state.now < gates.common_until:
        return True
    row = strongest_row(bank, c)
    x, y = bank.phasor[row, 0, c], bank.phasor[row, 1, c]
    least = f32(max(1.7, 0.12 * bank.strongest[c]) * (x * x + y * y))
    others = sharing = 0
    for other in range(channels.count):
        if other != c and channels.deaf_for[other] == 0 and bank.scale[row, other] > 0:
            along = bank.phasor[row, 0, other] * x + bank.phasor[row, 1, other] * y
            others += 1
            sharing += along * along * bank.scale[row, other] > least
    # Two or three neighbours may well see one true ripple.
    if others < 2 or sharing < max(gates.common_share * others, min(others, 3)):
        return False
    gates.common_until = state.now + gates.cycle
    return True
