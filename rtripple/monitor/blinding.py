"""Removes what tells shams from triggers, before the window gets to see it."""

from dataclasses import replace

from rtripple.control.client import Status
from rtripple.events import Event


def blind_status(status: Status) -> Status:
    # Sending takes time, so the slowest blocks would point at the real triggers.
    timing = {
        name: {"median": value["median"]} if isinstance(value, dict) else value
        for name, value in status["timing"].items()
    }
    mode = "monitor" if status["mode"] == "monitor" else "live"
    counts = {
        kind: n for kind, n in status["counts"].items() if kind not in ("sent", "unsent", "sham")
    }
    return status | {"mode": mode, "counts": counts, "timing": timing, "last_latency_ms": None}


def blind_events(events: list[Event]) -> list[Event]:
    return [_blinded(event) for event in events if event.kind not in ("sent", "unsent", "stats")]


def _blinded(event: Event) -> Event:
    if event.kind == "sham":
        return replace(event, kind="trigger")
    return replace(event, value=None) if event.kind in ("armed", "assigned") else event
