"""Counts how often a contact reaches the amplifier's limit, as a large seizure makes it do."""

from rtripple.dsp.intake import FLAT, NON_FINITE
from rtripple.dsp.kernels import State, i32, kernel, per_channel, record
from rtripple.guard.watch import BIN_S

_RAILED_UV = 200.0  # a signal that stands still nearer to zero than this has only gone flat
_MEMORY_S = 4.0  # the time constant with which the count fades
_TOO_MANY = 2.2  # three within a few seconds pass this, and two never do

RAILINGS = record(
    was_railed=per_channel(of=i32),  # in the last bin
    count=per_channel(),
)


@kernel
def follow_railing(guard: State, c: int) -> bool:
    """Take a contact's newest bin. Return whether it keeps railing."""
    railings, watch = guard.railings, guard.watch
    is_railed = FLAT <= watch.worst[c] < NON_FINITE
    begins = is_railed and not railings.was_railed[c] and abs(watch.signal_uv[c]) > _RAILED_UV
    railings.was_railed[c] = is_railed
    faded = railings.count[c] * (1 - BIN_S / _MEMORY_S) if railings.count[c] > 0.01 else 0
    railings.count[c] = min(faded + (begins and guard.now > guard.excused_until), 2 * _TOO_MANY)
    return bool(railings.count[c] > _TOO_MANY)
