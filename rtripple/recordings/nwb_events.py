"""The events of an NWB file, and the times that it marks as invalid."""

import math
import re
from pathlib import PurePosixPath
from typing import Any

from rtripple.recordings.nwb_objects import (
    Objects,
    first_column,
    referred_to,
    text_of,
    times_of,
    type_of,
)
from rtripple.recordings.timeline import Stamped

_INVALID = PurePosixPath("intervals/invalid_times")
_INTERVAL_TEXTS = ("trial_type", "label", "condition")
_EVENT_TEXTS = ("annotation", *_INTERVAL_TEXTS, "event_type", "text", "value", "pulse_value")
_LIKE_EVENTS = re.compile(r"event|ttl|marker|trigger|IntervalSeries", re.IGNORECASE)


class Events:
    """`streams` has the markers of each table or series, and `unread` names what gives none.

    In rtripple's own export only the task's markers count: its other tables are a run's results,
    and its invalid times are blanking, which a replay works out again.
    """

    def __init__(self, file: Any, objects: Objects) -> None:
        makers = file.get("general/was_generated_by")
        self.is_export = makers is not None and "rtripple" in map(text_of, makers[:].ravel())
        self.streams: list[list[Stamped]] = []
        self.unread: list[str] = []
        for place, group in objects.groups.items():
            if place == _INVALID or (self.is_export and place.name != "markers"):
                continue
            if (stream := _markers(group, place.name)) is not None:
                self.streams.append(stream)
            elif _may_hold_events(group, place, objects):
                self.unread.append(place.name)


def invalid_spans(objects: Objects, series: list[Any]) -> list[tuple[float, float]]:
    """The start and the end of each that applies to these series. An unstated end is infinite."""
    if (table := objects.groups.get(_INVALID)) is None:
        return []
    starts, stops = table["start_time"][:].tolist(), table["stop_time"][:].tolist()
    return [
        (start_s, math.inf if math.isnan(stop_s) else stop_s)
        for start_s, stop_s, only in zip(starts, stops, referred_to(table), strict=False)
        if not only or any(one in series for one in only)
    ]


def _markers(group: Any, name: str) -> list[Stamped] | None:
    """None if the group is of no kind that gives markers."""
    if type_of(group) == "AnnotationSeries":
        times_s, texts = times_of(group), first_column(group, ("data",))
    elif "colnames" in group.attrs and "timestamp" in group:
        times_s, texts = group["timestamp"][:], first_column(group, _EVENT_TEXTS)
    elif "colnames" in group.attrs and "start_time" in group:
        times_s, texts = group["start_time"][:], first_column(group, _INTERVAL_TEXTS)
    else:
        return None
    rows = zip(times_s, texts or [""] * len(times_s), strict=False)
    return [(float(time_s), text or name) for time_s, text in rows]


def _may_hold_events(group: Any, place: PurePosixPath, objects: Objects) -> bool:
    """Labs also keep them in plain series, and in the types of extensions."""
    has_times = any(key in group for key in ("timestamps", "starting_time", "event_times"))
    parent = objects.groups.get(place.parent)
    words = f"{place.name} {type_of(group)} {'' if parent is None else type_of(parent)}"
    return has_times and "electrodes" not in group and bool(_LIKE_EVENTS.search(words))
