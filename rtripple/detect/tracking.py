"""Follows each channel's background after calibration.

Each row's median is nudged by how often its power lies above it, so the size of an outlier has no
effect. A stretch is learnt from only once it and the next have passed without any event.
"""

import math

from rtripple.config.detection import BaselineConfig
from rtripple.detect import reports
from rtripple.detect.bank import row_power
from rtripple.detect.candidates import IDLE
from rtripple.detect.design import FIRST_BAND_ROW, MAX_ROWS
from rtripple.detect.reports import report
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

_STRETCH_TICKS = 8
_SHIFT_S = 10.0
# Limits on `mean_sign`, which is that of (power - median).
_SHIFTED = 0.3  # a change in power of about 1.6 times, which is reported
_SETTLED = 0.1  # below this it is over; the space between keeps the report from flickering
_FAR_ABOVE = 0.55  # a lasting disturbance that is this high is learnt as the new background
_MOST_REPORTS = 32  # on one sample; further shifts are reported after the next stretch
_CALM_WORTH = 5  # disturbed stretches that one calm one makes up for
_CALM_LOW_PEAK = f32(25)
_SPEED_UP = f32(125)  # how much faster a row adapts when its power is always on one side

TRACKING = record(
    ticks=INT,  # so far; a tick is 20 ms, and a stretch is 8 of them
    adaptation_step=SINGLE,  # the relative change of a median for each sign; 0 if frozen
    mean_sign_rate=SINGLE,  # the weight of a new tick in `mean_sign`
    disturbed_limit=INT,  # stretches, beyond which a disturbance is a new background
    sign_sum=per_channel(MAX_ROWS),  # of power less its median, over this stretch
    earlier_sign_sum=per_channel(MAX_ROWS),  # and over the one before, which is learnt from
    mean_sign=per_channel(MAX_ROWS),  # over about 10 s, from -1 to 1
    is_searched=per_channel(),  # 0 or 1, as a factor
    learning=per_channel(),  # 0 or 1: whether the earlier stretch counts
    calm_ticks=per_channel(of=i32),  # in a row without a candidate or a spike
    disturbed=per_channel(of=i32),  # stretches; it grows while calm ones are rare
    # As last reported: 1 for a risen background, -1 for a fallen one, or 0.
    shifted=per_channel(of=i32),
)


def set_up_tracking(tracking: State, config: BaselineConfig, tick_s: float) -> None:
    if config.mode == "adaptive":
        # Near the median of an exponential variable, the mean sign is ln 2 times the log error.
        tracking.adaptation_step = tick_s / (config.adapt_s * math.log(2))
    tracking.mean_sign_rate = tick_s / _SHIFT_S
    tracking.disturbed_limit = round(_SHIFT_S / (tick_s * _STRETCH_TICKS))


def restart_tracking(tracking: State, c: int) -> None:
    for name in ("sign_sum", "earlier_sign_sum", "mean_sign", "calm_ticks", "disturbed", "shifted"):
        getattr(tracking, name)[..., c] = 0


@kernel
def track_background(state: State) -> None:
    """Called once a tick."""
    tracking, bank, gates = state.tracking, state.bank, state.gates
    count, mean_sign_rate = state.channels.count, tracking.mean_sign_rate
    for c in range(count):
        is_searched = (state.channels.unsearched_samples[c] == 0) & (bank.scale[0, c] > ZERO)
        is_searched &= gates.over_ceiling_for[c] == 0
        calm = is_searched & (state.candidates.stage[c] == IDLE)
        calm &= gates.low_band_peak[c] < _CALM_LOW_PEAK
        tracking.is_searched[c] = ONE if is_searched else ZERO
        tracking.calm_ticks[c] = min(tracking.calm_ticks[c] + 1, 1000) if calm else 0
    for row in range(bank.rows):
        for c in range(count):
            sign = ONE if row_power(bank, row, c) > ONE else -ONE
            weight = tracking.is_searched[c]
            tracking.sign_sum[row, c] += weight * sign
            tracking.mean_sign[row, c] += (
                weight * mean_sign_rate * (sign - tracking.mean_sign[row, c])
            )
    tracking.ticks += 1
    if tracking.ticks % _STRETCH_TICKS == 0:
        _choose_learners(state)
        _learn(tracking, bank, count)


@kernel
def _choose_learners(state: State) -> None:
    tracking, band_stop = state.tracking, state.bank.band_stop
    for c in range(state.channels.count):
        mean_sign = highest = 0.0
        for row in range(state.bank.rows):
            highest = max(highest, tracking.mean_sign[row, c])
            if FIRST_BAND_ROW <= row < band_stop:
                mean_sign += tracking.mean_sign[row, c] / (band_stop - FIRST_BAND_ROW)
        calm = tracking.calm_ticks[c] >= 2 * _STRETCH_TICKS
        tracking.disturbed[c] = max(tracking.disturbed[c] + (-_CALM_WORTH if calm else 1), 0)
        tracking.disturbed[c] = min(
            tracking.disturbed[c], tracking.disturbed_limit + _STRETCH_TICKS
        )
        # What has left hardly a calm moment for this long is a new background, not an event.
        lasting = tracking.disturbed[c] > tracking.disturbed_limit and highest > _FAR_ABOVE
        tracking.learning[c] = (
            ONE if (calm or lasting) and not state.guard.findings.lasting_for else ZERO
        )
        shifted = tracking.shifted[c]
        if abs(mean_sign) < _SETTLED:
            shifted = 0
        elif abs(mean_sign) > _SHIFTED:
            shifted = 1 if mean_sign > 0 else -1
        if shifted != tracking.shifted[c] and state.reports.count < _MOST_REPORTS:
            tracking.shifted[c] = shifted
            report(state.reports, reports.SHIFT, c, shifted)


@kernel
def _learn(tracking: State, bank: State, count: int) -> None:
    for row in range(bank.rows):
        for c in range(count):
            mean_sign = tracking.mean_sign[row, c]
            adaptation_step = min(
                tracking.adaptation_step * (ONE + _SPEED_UP * mean_sign * mean_sign), f32(0.02)
            )
            half = (
                f32(0.5)
                * adaptation_step
                * tracking.learning[c]
                * tracking.earlier_sign_sum[row, c]
            )
            bank.scale[row, c] *= (ONE - half) / (ONE + half)
            tracking.earlier_sign_sum[row, c] = tracking.sign_sum[row, c]
            tracking.sign_sum[row, c] = ZERO
