"""Gives an engine the inputs that a log records."""

from rtripple.engine import Engine
from rtripple.errors import RtrippleError
from rtripple.events import Event

INPUTS = ("marker", "gap", "stale", "fault", "command")


def apply_input(engine: Engine, event: Event) -> list[Event]:
    """Give the engine the input that `event` records."""
    text = event.value or ""
    match event.kind, event.reason:
        case "marker", reason:
            return engine.mark(text, event.onset, placed=reason != "unplaced")
        case "gap", _:
            return engine.gap(event.length or 0)
        case "stale", _:
            return engine.stale(event.length or 0)
        case "fault", reason:
            return engine.fault(reason or "", text)
        case "command", "threshold":
            key, _, number = text.partition("=")
            if key == "false_per_min":
                return engine.set_threshold(false_per_min=float(number))
            return engine.set_threshold(sd=float(number))
        case "command", "chance":
            return engine.set_min_chance(float(text))
        case "command", "note":
            return engine.note(text)
        case "command", "arm":
            return engine.arm()
        case "command", "disarm":
            return engine.disarm()
        case "command", "recalibrate":
            return engine.recalibrate()
    raise RtrippleError(f"The log holds an unknown input, {event.reason!r}. Upgrade rtripple.")
