"""Reports channels that fail or recover.

Under the first rules, it also reports those that stay far above their background.
"""

from rtripple.detect import reports
from rtripple.detect.design import RHYTHM_ROW
from rtripple.detect.reports import report
from rtripple.dsp.intake import FLAT, GOOD
from rtripple.dsp.kernels import INT, REAL, State, i32, kernel, per_channel, record

_AGITATED_POWER = 12.0  # times the median; noise is there for under a thousandth of the time
_SUSTAINED_SHARE = 0.63
_REMINDER_TICKS = 10
_CHANGES_PER_TICK = 32

HEALTH = record(
    ticks=INT,
    excused_until=INT,  # an amplifier may saturate during stimulation
    agitation_rate=REAL,
    reported=per_channel(of=i32),
    agitation=per_channel(),
)


def set_up_health(health: State, sustained_s: float, tick_s: float) -> None:
    health.agitation_rate = tick_s / sustained_s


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
        recovered = health.reported[c] != GOOD and channels.deaf_for[c] == 0
        if failed or recovered:
            changes += 1
            if changes > _CHANGES_PER_TICK:
                continue
            health.reported[c] = worst if failed else GOOD
            report(state.reports, reports.CONDITION, c, health.reported[c])
        channels.worst[c] = GOOD
        if channels.deaf_for[c] == 0:
            loudest = max(bank.below[c], bank.strongest[c], bank.power[RHYTHM_ROW, c])
            agitated = loudest > _AGITATED_POWER
            health.agitation[c] += health.agitation_rate * (agitated - health.agitation[c])
            if health.agitation[c] < 1e-6:
                health.agitation[c] = 0
        if health.agitation[c] > health.agitation[most]:
            most = c
    if health.agitation[most] > _SUSTAINED_SHARE and health.ticks % _REMINDER_TICKS == 0:
        report(state.reports, reports.SUSTAINED, most, 0)
