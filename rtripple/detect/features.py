"""Describes one moment of a candidate to the network.

Nearly every feature is the logarithm of a ratio, so neither gain nor polarity matters. A stored
model depends on their order and meaning: any change needs a new `FEATURE_VERSION` beside this one.
"""

import math

import numpy as np

from rtripple.arrays import Array
from rtripple.detect.design import BankDesign
from rtripple.detect.levels import background_rms
from rtripple.detect.probes import (
    BAND_LEVEL_PROBE,
    BAND_STOP,
    COMPLEX,
    MAX_WINDOW,
    OUTPUTS,
    SLOPES,
    SPIKE_LEVEL_PROBE,
    SPIKE_STOP,
    Probes,
)
from rtripple.dsp.kernels import INT, SINGLE, WIDTH, WRAP, ZERO, State, f32, i32, kernel, record

FEATURE_VERSION = 1
_CONTEXT = 22
FEATURE_COUNT = COMPLEX + SLOPES + _CONTEXT
# The network is told of no setting beyond those that it was trained on.
_TRAINED_LOW_HZ = (60, 125)  # the range of the band's lower edge
_TRAINED_HIGH_HZ = (100, 250)  # and of its upper edge
_AMPLE_RATE = 8  # the working rate over the upper edge

FEATURES = record(
    window=INT,  # working samples that the taps span
    setting=(SINGLE, (3,)),  # features that never change: the band's edges, and the room above it
    # For each probe, the bank's row whose scale follows its background.
    nearest_row=(i32, (COMPLEX,)),
    # From steps to each probe's output; a probe is one short filter.
    taps=(SINGLE, (MAX_WINDOW, OUTPUTS)),
    over_background=(SINGLE, (WIDTH, COMPLEX)),  # times that scale: 1 / the probe's calm power
    outputs=(SINGLE, (OUTPUTS,)),  # of the probes for the moment at hand, in microvolts
    values=(SINGLE, (FEATURE_COUNT,)),  # its features
)


def set_up_features(features: State, design: BankDesign, probes: Probes) -> None:
    low, high = design.band_hz
    features.window = len(probes.taps)
    features.taps[: len(probes.taps)] = probes.taps
    features.nearest_row[:] = [design.nearest_row(hz) for hz in probes.hz]
    setting = np.clip(low, *_TRAINED_LOW_HZ), np.clip(high, *_TRAINED_HIGH_HZ)
    features.setting[:] = np.log([*setting, min(design.rate / high, _AMPLE_RATE)])


@kernel
def describe_moment(state: State, history: Array, envelopes: Array, c: int) -> None:
    """Fill `state.features.values`."""
    features, levels = state.features, state.levels
    run_probes(features, history, state.now, c)
    out, values = features.outputs, features.values
    ripple, spike = levels.ripple[c], levels.spike[c]
    for k in range(COMPLEX):
        power = out[k] * out[k] + out[COMPLEX + k] * out[COMPLEX + k]
        if k < SPIKE_STOP:
            level = ripple if k < BAND_STOP else spike
            values[k] = soft_log(power / (level * level), 0.02)
        else:
            scale = state.bank.scale[features.nearest_row[k], c]
            values[k] = soft_log(power * features.over_background[c, k] * scale, 0.5)
    # Slopes keep their signs among themselves, which gives the slow wave's shape.
    sign = f32(1) if out[2 * COMPLEX + 1] > 0 else f32(-1)
    for k in range(SLOPES):
        slope = sign * out[2 * COMPLEX + k] / spike
        values[COMPLEX + k] = math.copysign(soft_log(2 * abs(slope), 1), slope)
    _describe_context(state, envelopes, c, values[COMPLEX + SLOPES :])


@kernel
def _describe_context(state: State, envelopes: Array, c: int, values: Array) -> None:
    levels, gates, cycle = state.levels, state.gates, state.gates.cycle
    ripple, spike = levels.ripple[c], levels.spike[c]
    calm = background_rms(state, BAND_LEVEL_PROBE, c)
    calm_below = background_rms(state, SPIKE_LEVEL_PROBE, c)
    for k in range(3):
        values[k] = soft_log(envelopes[(state.now - k * cycle) & WRAP, c], 0.5)
        values[3 + k] = state.features.setting[k]
    values[6] = soft_log(ripple / calm, 0)
    values[7] = soft_log(ripple / levels.median[c], 0)
    values[8] = soft_log(spike / calm_below, 0)
    values[9] = soft_log(calm_below / calm, 0)
    values[10] = soft_log(levels.recent_mean[c] / ripple, 0.02)
    values[11] = soft_log(levels.slow_mean[c] / ripple, 0.02)
    values[12] = soft_log(levels.recent_spike[c] / spike, 0.02)
    values[13] = soft_log(min(levels.ticks_since_spike[c] * levels.tick_s, 10.0), 0.02)
    values[14] = soft_log(min(levels.seconds[c], 120.0), 1)
    values[15] = soft_log(levels.spike_share[c], 0.005)
    values[16] = soft_log(levels.busy_share[c], 0.005)
    values[17] = levels.spiky_share[c]
    values[18] = soft_log(gates.high_band_mean[c], 0.5)
    values[19] = soft_log(gates.high_band_peak[c], 0.5)
    values[20] = soft_log(state.bank.below[c], 0.5)
    values[21] = soft_log(state.bank.above[c], 0.5)


@kernel
def run_probes(features: State, history: Array, now: int, c: int) -> None:
    for k in range(OUTPUTS):
        features.outputs[k] = ZERO
    for group in range(features.window // 4):
        n = 4 * group
        first, second = history[(now - n) & WRAP, c], history[(now - n - 1) & WRAP, c]
        third, fourth = history[(now - n - 2) & WRAP, c], history[(now - n - 3) & WRAP, c]
        for k in range(OUTPUTS):
            features.outputs[k] += (
                features.taps[n, k] * first + features.taps[n + 1, k] * second
            ) + (features.taps[n + 2, k] * third + features.taps[n + 3, k] * fourth)


@kernel
def soft_log(ratio: float, floor: float) -> float:
    return math.log(f32(ratio + floor))
