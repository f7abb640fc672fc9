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

# The gates, as kernels name them. Each number is the place of its word in `REASONS`.
PASSED = 0
AMPLITUDE = 1
SPIKE = 2
COMMON_MODE = 3
SPECTRAL = 4
TRANSIENT = 5
DURATION = 6
BAD_DATA = 7
TOO_SMALL = 8
BROADBAND = 9
REASONS = (
    "",
    "amplitude",
    "spike",
    "common-mode",
    "spectral",
    "transient",
    "duration",
    "bad-data",
    "too-small",
    "broadband",
)

LEVEL_CORNER_HZ = 1.0  # of the high-pass that takes the offset from `signal_uv`
_CEILING_HOLD_S = 0.2  # an artifact goes on rejecting for this long
_SPIKE_SEPARATION_S = 0.1  # nearer peaks are one spike
_LEAKAGE = f32(0.25)  # the most of a ripple's own power that shows below the band
# `low_band_peak` follows a spike, or only its leading edge so far.
# A ripple must outgrow both it and the present power there, where they pass what noise reaches.
_LOW_PEAK_FLOOR = 22.0  # what noise reaches in `low_band_peak`
_BELOW_FLOOR = 4.0  # and in the present power below the band
_SPIKE_MARGIN = 7.5  # times the excess over either floor, which the band must reach
# `high_band_peak` is the same above the band, as when a muscle tenses.
_HIGH_PEAK_S = 0.04  # the time in which it fades
_HIGH_PEAK_FLOOR = 2.0  # only its excess over this counts
_HIGH_PEAK_MARGIN = 1.25  # the weight of that excess beside the present power
# Past the knee, `high_band_mean` raises the threshold in proportion.
_HIGH_MEAN_S = 0.1  # the time that it averages over
_HIGH_MEAN_KNEE = 1.8  # a little above the background's mean of 1.44
_HIGH_MEAN_CAP = f32(20)  # on each sample, so that one transient cannot lift it for long
_MOST_GROWTH = 5.0  # in one cycle: a steady oscillation is below it after two
_LEAST_GROWTH = 1.05  # in half a cycle; a resonator left to itself falls
# Another channel shares an oscillation if its power in that phase passes both of these.
_SHARED_POWER = 1.7  # times its own median
_SHARED_PART = 0.12  # of the candidate's power
_MANY_CHANNELS = 32  # from which the one that noise helps most can lead the rest
_TRACE = f32(1e-6)  # keeps what fades out of the slow subnormal range
_LONG_AGO = i32(2**30)  # working samples; counting stops here, short of overflow

GATES = record(
    spectral=INT,  # whether the spectral gate is on
    spike=INT,  # whether the spike gate is
    transient=INT,  # whether the transient gate is
    common_mode=INT,  # whether the common-mode gate is
    reports_spikes=INT,  # whether Python hears of those of every channel, or only of veto channels
    spectral_ratio=REAL,  # of the power in the band to that beside it
    spike_ratio=SINGLE,  # the power below the band that makes a spike
    spike_separation=i32,  # least working samples between two spikes
    cycle=INT,  # working samples in a cycle of the band's centre
    common_share=REAL,  # of the other channels
    common_until=INT,  # the working sample up to which every candidate is common mode
    ceiling=SINGLE,  # in microvolts
    ceiling_hold=i32,  # working samples for which passing it rejects
    leak=SINGLE,  # the factor on `signal_uv` in a working sample
    peak_decay=SINGLE,  # the same, on `low_band_peak` and `band_peak`
    high_peak_decay=SINGLE,  # and on `high_band_peak`
    high_mean_rate=SINGLE,  # the weight of a new sample in `high_band_mean`
    signal_uv=per_channel(),  # the signal without its offset: its steps, summed with a slow leak
    low_band_peak=per_channel(),  # the fading peak of power below the band
    band_peak=per_channel(),  # and in it
    high_band_peak=per_channel(),  # and above it
    high_band_mean=per_channel(),  # the recent mean of power above the band
    over_ceiling_for=per_channel(of=i32),  # working samples left of the hold
    since_rise=per_channel(of=i32),  # working samples since `low_band_peak` last rose
    since_spike=per_channel(of=i32),  # working samples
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
    gates.peak_decay = math.exp(-1 / (config.spike_decay_ms * rate / 1000))
    gates.high_peak_decay = math.exp(-1 / (_HIGH_PEAK_S * rate))
    gates.high_mean_rate = 1 / (_HIGH_MEAN_S * rate)
    gates.since_spike[:] = _LONG_AGO


@kernel
def watch_for_artifacts(gates: State, bank: State, channels: State) -> int:
    """Keep the gates' memory of the recent past. Return how many spikes were just recognised."""
    leak, ceiling, hold = gates.leak, gates.ceiling, gates.ceiling_hold
    ratio, separation, hindsight = gates.spike_ratio, gates.spike_separation, i32(2 * gates.cycle)
    decay, high_peak_decay, high_mean_rate = (
        gates.peak_decay,
        gates.high_peak_decay,
        gates.high_mean_rate,
    )
    recognised = i32(0)
    for c in range(channels.count):
        level = leak * gates.signal_uv[c] + channels.step[c]
        gates.signal_uv[c] = level
        held = max(i32(gates.over_ceiling_for[c] - 1), i32(0))
        gates.over_ceiling_for[c] = hold if abs(level) > ceiling else held
        gates.high_band_mean[c] += high_mean_rate * (
            min(bank.above[c], _HIGH_MEAN_CAP) + _TRACE - gates.high_band_mean[c]
        )

        is_searched = ONE if channels.unsearched_samples[c] == 0 else ZERO
        gates.high_band_peak[c] = (
            max(gates.high_band_peak[c] * high_peak_decay, bank.above[c]) * is_searched + _TRACE
        )
        faded = gates.low_band_peak[c] * decay
        rising = bank.below[c] > faded
        low_band_peak = max(faded, bank.below[c]) * is_searched + _TRACE
        band_peak = max(gates.band_peak[c] * decay, bank.strongest[c]) * is_searched + _TRACE
        since_rise = i32(0) if rising else min(i32(gates.since_rise[c] + 1), _LONG_AGO)
        gates.low_band_peak[c], gates.band_peak[c], gates.since_rise[c] = (
            low_band_peak,
            band_peak,
            since_rise,
        )
        # A large ripple's first cycle shows below the band too, so a spike is known only later.
        # Each 16 channels wait one sample more, so that a common artifact is reported in parts.
        spike = (since_rise == hindsight + i32(c >> 4)) & (
            low_band_peak > max(ratio, _LEAKAGE * band_peak)
        )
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
    excess = max(gates.low_band_peak[c] - _LOW_PEAK_FLOOR, bank.below[c] - _BELOW_FLOOR)
    return bool(bank.strongest[c] < _SPIKE_MARGIN * excess)


@kernel
def _is_transient(state: State, envelopes: Array, c: int) -> bool:
    """An oscillation builds a resonator up over cycles; a transient strikes it once."""
    cycle, envelope = state.gates.cycle, state.bank.envelope[c]
    sudden = envelope > _MOST_GROWTH * envelopes[(state.now - cycle) & WRAP, c]
    fading = envelope < _LEAST_GROWTH * envelopes[(state.now - cycle // 2) & WRAP, c]
    return bool(
        state.candidates.samples_above_edge[c] < cycle
        or sudden
        or (fading and not state.bank.sections)
    )


@kernel
def _stands_out(state: State, c: int) -> bool:
    gates, bank = state.gates, state.bank
    lower = mean_power(bank, LOWER_ROWS[0], LOWER_ROWS[1], c)
    flanks = max(
        lower, bank.above[c], _HIGH_PEAK_MARGIN * (gates.high_band_peak[c] - _HIGH_PEAK_FLOOR)
    )
    is_over_high_band = (
        _HIGH_MEAN_KNEE * state.candidates.peak[c]
        > state.candidates.threshold[c] * gates.high_band_mean[c]
    )
    return bool(is_over_high_band and bank.strongest[c] > gates.spectral_ratio * flanks)


@kernel
def is_common(state: State, c: int, noise_boost: float) -> bool:
    """Whether too many other channels carry this oscillation, in phase or inverted.

    `noise_boost` is the part of its power here that noise may have added.
    """
    gates, bank, channels = state.gates, state.bank, state.channels
    if state.now < gates.common_until:
        return True
    row = strongest_row(bank, c)
    x, y = bank.real[row, c], bank.imag[row, c]
    least = f32(
        max(_SHARED_POWER, _SHARED_PART * (bank.strongest[c] - noise_boost)) * (x * x + y * y)
    )
    others = sharing = 0
    for other in range(channels.count):
        is_searched = (
            (other != c) & (channels.unsearched_samples[other] == 0) & (bank.scale[row, other] > 0)
        )
        along = bank.real[row, other] * x + bank.imag[row, other] * y
        others += is_searched
        sharing += is_searched & (along * along * bank.scale[row, other] > least)
    needed = gates.common_share * others
    if others >= _MANY_CHANNELS and bank.strongest[c] < 2 * noise_boost:
        needed /= 2  # the one that noise helps most leads the rest, and is asked again as it grows
    # Two or three neighbours may well see one true ripple.
    if others < 2 or sharing < max(needed, min(others, 3)):
        return False
    gates.common_until = state.now + gates.cycle
    return True
