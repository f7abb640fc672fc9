"""Follows each channel's background after calibration.

Each row's median is nudged by how often its power lies above it, so the size of an outlier has no
effect. A stretch is learnt from only once it and the next have passed without any event.
"""

import math

from rtripple.config.detection import BaselineConfig
from rtripple.detect import reports
from rtripple.detect.design import FIRST_BAND_ROW, MAX_ROWS
from rtripple.detect.episodes import IDLE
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
# The lean is the mean sign of (power - median). 0.3 is a change in power of about 1.6 times.
_SHIFTED, _SETTLED, _FAR_ABOVE = 0.3, 0.1, 0.55
_MOST_REPORTS = 32  # on one sample; further shifts are reported after the next stretch
_CALM_WORTH = 5  # disturbed stretches that one calm one makes up for
_CALM_SWELL = f32(25)
_HURRY = f32(125)  # how much faster a row that leans all the way is adapted

TRACKING = record(
    ticks=INT,
    nudge=SINGLE,  # 0 for a frozen baseline
    lean_rate=SINGLE,
    starved_after=INT,
    votes=per_channel(MAX_ROWS),
    earlier_votes=per_channel(MAX_ROWS),
    lean=per_channel(MAX_ROWS),
    listening=per_channel(),
    learning=per_channel(),
    calm_ticks=per_channel(of=i32),
    starved=per_channel(of=i32),  # grows while calm stretches are rare
    shifted=per_channel(of=i32),
)


def set_up_tracking(tracking: State, config: BaselineConfig, tick_s: float) -> None:
    if config.mode == "adaptive":
        # Near the median of an exponential variable, the mean sign is ln 2 times the log error.
        tracking.nudge = tick_s / (config.adapt_s * math.log(2))
    tracking.lean_rate = tick_s / _SHIFT_S
    tracking.starved_after = round(_SHIFT_S / (tick_s * _STRETCH_TICKS))


def restart_tracking(tracking: State, c: int) -> None:
    for name in ("votes", "earlier_votes", "lean", "calm_ticks", "starved", "shifted"):
        getattr(tracking, name)[..., c] = 0


@kernel
def track_background(state: State) -> None:
    """Called once a tick."""
    tracking, bank, gates = state.tracking, state.bank, state.gates
    count, lean_rate = state.channels.count, tracking.lean_rate
    for c in range(count):
        listening = (state.channels.deaf_for[c] == 0) & (bank.scale[0, c] > ZERO)
        listening &= gates.over_ceiling_for[c] == 0
        calm = listening & (state.episodes.stage[c] == IDLE)
        calm &= gates.swell[c] < _CALM_SWELL
        tracking.listening[c] = ONE if listening else ZERO
        tracking.calm_ticks[c] = min(tracking.calm_ticks[c] + 1, 1000) if calm else 0
    for row in range(bank.rows):
        for c in range(count):
            vote = ONE if bank.power[row, c] > ONE else -ONE
            weight = tracking.listening[c]
            tracking.votes[row, c] += weight * vote
            tracking.lean[row, c] += weight * lean_rate * (vote - tracking.lean[row, c])
    tracking.ticks += 1
    if tracking.ticks % _STRETCH_TICKS == 0:
        _choose_learners(state)
        _learn(tracking, bank, count)


@kernel
def _choose_learners(state: State) -> None:
    tracking, band_stop = state.tracking, state.bank.band_stop
    for c in range(state.channels.count):
        lean = highest = 0.0
        for row in range(state.bank.rows):
            highest = max(highest, tracking.lean[row, c])
            if FIRST_BAND_ROW <= row < band_stop:
                lean += tracking.lean[row, c] / (band_stop - FIRST_BAND_ROW)
        calm = tracking.calm_ticks[c] >= 2 * _STRETCH_TICKS
        tracking.starved[c] = max(tracking.starved[c] + (-_CALM_WORTH if calm else 1), 0)
        tracking.starved[c] = min(tracking.starved[c], tracking.starved_after + _STRETCH_TICKS)
        # What has left hardly a calm moment for this long is a new background, not an event.
        lasting = tracking.starved[c] > tracking.starved_after and highest > _FAR_ABOVE
        tracking.learning[c] = ONE if (calm or lasting) and not state.signs.lasting_for else ZERO
        shifted = tracking.shifted[c]
        if abs(lean) < _SETTLED:
            shifted = 0
        elif abs(lean) > _SHIFTED:
            shifted = 1 if lean > 0 else -1
        if shifted != tracking.shifted[c] and state.reports.count < _MOST_REPORTS:
            tracking.shifted[c] = shifted
            report(state.reports, reports.SHIFT, c, shifted)


@kernel
def _learn(tracking: State, bank: State, count: int) -> None:
    for row in range(bank.rows):
        for c in range(count):
            lean = tracking.lean[row, c]
            nudge = min(tracking.nudge * (ONE + _HURRY * lean * lean), f32(0.02))
            half = f32(0.5) * nudge * tracking.learning[c] * tracking.earlier_votes[row, c]
            bank.scale[row, c] *= (ONE - half) / (ONE + half)
            tracking.earlier_votes[row, c] = tracking.votes[row, c]
            tracking.votes[row, c] = ZERO
