"""Offers the core to the run in the middle of a frame.

A thread that wakes may otherwise wait for the scheduler's next tick, some milliseconds, though the
monitor's priority is low. Linux's idle class would end that too, but a busy computer could then
freeze the window that disarms.
"""

from rtripple.system import give_way, monotonic

_TURN_S = 0.0005
_due = 0.0


def offer_core() -> None:
    """Cheap enough for inner loops, since it gives way only once in each turn."""
    global _due
    if monotonic() >= _due:
        give_way()
        _due = monotonic() + _TURN_S
