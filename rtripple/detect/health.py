"""Reports channels that fail or recover.

Under the first rules, it also reports those that stay far above their background.
"""

from rtripple.detect import reports
from rtripple.detect.reports import report
from rtripple.dsp.intake import FLAT, GOOD
from rtripple.dsp.kernels import INT, REAL, State, i32, kernel, per_channel, record

_RAISED_POWER = 12.0  # times the median; noise is there for under a thousandth of the time
_SUSTAINED_SHARE = 0.63
_REMINDER_TICKS = 10
_CHANGES_PER_TICK = 32

HEALTH = record(
    ticks=INT,  # so far
    excused_until=INT,  # the working sample that ends blanking, in which an amplifier may rail
    raised_share_rate=REAL,  # the weight of a new tick in `raised_share`
    reported=per_channel(of=i32),  # each channel's condition, as last reported
    raised_share=per_channel(),  # of the recent ticks in which power was far above the background
)


def set_up_health(health: State, sustained_s: float, tick_s: float) -> None:
    health.raised_share_rate = tick_s / sustained_s


@kernel
def check_health(state: State) -> None:
    """Called once a tick."""
    health, channels, bank = state.health, state.channels, state.bank
    health.ticks += 1
    changes, most = 0, 0
    for c in range(channels.count):
        worst = channels.worst[c]
        failed = worst >= FLAT and health.reported[c] == GOOD
        failed &= worst > FLAT or state.now >= health.excused_until
        recovered = health.reported[c] != GOOD and channels.unsearched_samples[c] == 0
        if failed or recovered:
            changes += 1
            if changes > _CHANGES_PER_TICK:
                continue
            health.reported[c] = worst if failed else GOOD
            report(state.reports, reports.CONDITION, c, health.reported[c])
        channels.worst[c] = GOOD
        if channels.unsearched_samples[c] == 0:
            loudest = max(bank.below[c], bank.strongest[c], bank.rhythm[c])
            is_raised = loudest > _RAISED_POWER
            health.raised_share[c] += health.raised_share_rate * (
                is_raised - health.raised_share[c]
            )
            if health.raised_share[c] < 1e-6:
                health.raised_share[c] = 0
        if health.raised_share[c] > health.raised_share[most]:
            most = c
    if health.raised_share[most] > _SUSTAINED_SHARE and health.ticks % _REMINDER_TICKS == 0:
        report(state.reports, reports.SUSTAINED, most, 0)
