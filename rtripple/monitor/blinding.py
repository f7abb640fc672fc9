"""Removes what tells one arm from another, before a window or a terminal gets to see it."""

from dataclasses import replace
from typing import Any

from rtripple.events import Event
from rtripple.task_markers import cued_trigger

_OF_SENDING = ("sent", "unsent", "delivered", "unconfirmed", "stray", "stats")
_OF_RIPPLES = ("ripple", "rejected", "verdict", "withheld")


def hides_ripples(status: dict[str, Any]) -> bool:
    """Where arms differ in timing, a ripple or its trace beside a trigger gives the arm away."""
    return bool(status.get("mixed_timing"))


def blind_status(status: dict[str, Any]) -> dict[str, Any]:
    # Sending takes time, so the slowest blocks would point at the real triggers.
    timing = {
        name: {"median": value["median"]} if isinstance(value, dict) else value
        for name, value in status["timing"].items()
    }
    mode = "monitor" if status["mode"] == "monitor" else "live"
    telling = [*_OF_SENDING, "sham", "marker"]  # cues are counted as markers
    if hides_ripples(status):
        telling += _OF_RIPPLES
        status = status | {"ripples_per_min": None}
    counts = {kind: n for kind, n in status["counts"].items() if kind not in telling}
    return status | {"mode": mode, "counts": counts, "timing": timing, "last_latency_ms": None}


def blind_events(events: list[Event], without_ripples: bool = False) -> list[Event]:
    hidden = (*_OF_SENDING, *_OF_RIPPLES) if without_ripples else _OF_SENDING
    shown = [event for event in events if event.kind not in hidden and not _is_cue(event)]
    # An arm that is drawn at a ripple is drawn at that ripple's time.
    return [_blinded(e, without_ripples) for e in shown if not (e.kind == "assigned" and e.channel)]


def _is_cue(event: Event) -> bool:
    """A task marks a cue only for a trigger that was sent."""
    return event.kind == "marker" and cued_trigger(event.value or "") is not None


def _blinded(event: Event, without_ripples: bool) -> Event:
    details = {key: value for key, value in event.details.items() if key != "arm"}
    if event.kind in ("trigger", "sham") and without_ripples:
        return replace(event, kind="trigger", channel=None, details={})
    if event.kind == "sham":
        return replace(event, kind="trigger", details=details)
    is_telling = event.kind in ("armed", "assigned")
    return replace(event, value=None if is_telling else event.value, details=details)
