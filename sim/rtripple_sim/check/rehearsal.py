"""An armed sham run over a recording, to learn what the seizure guard would do in it."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rtripple.arrays import Array
from rtripple.config import Config, with_settings
from rtripple.engine import Engine
from rtripple.events import Event
from rtripple.recordings import Recording
from rtripple.study.scoring.noise import ScoredEngine
from rtripple.study.scoring.scores import Json, number
from rtripple.study.signal import spans

REARM_S = 10  # about what an operator takes to look at the signal and arm again
_MOST_LOST_SHARE = 0.2  # a calm montage of a hundred contacts loses less
_TOUCHING_S = 1e-9  # stops that are apart by rounding alone are one
_TELLING = ("calibrated", "hold", "released", "warning", "armed", "disarmed")
_ENDLESS_SHAM: dict[str, Any] = {
    "trigger.mode": "sham",
    "trigger.windows": [],
    "trigger.sham_by": "trigger",
    "trigger.max_per_run": 10**9,
    "markers": [],
}


class Stop(NamedTuple):
    """A hold or a disarming, with the contact that began it if one did."""

    start_s: float
    end_s: float
    contact: str | None
    reason: str | None


@dataclass
class Rehearsal:
    """What happened from the end of the calibration, at `start_s`, until `end_s`."""

    trigger_channels: list[str]
    start_s: float = 0.0
    end_s: float = 0.0
    holds: list[Stop] = field(default_factory=list)
    disarms: list[Stop] = field(default_factory=list)

    @classmethod
    def from_json(cls, stored: Json) -> "Rehearsal":
        stops: Json = {key: [Stop(*row) for row in stored[key]] for key in ("holds", "disarms")}
        return cls(**stored | stops)

    @property
    def seconds(self) -> float:
        return self.end_s - self.start_s

    def held(self, until_s: float) -> Array:
        """Return (count, 2) spans in seconds without triggers, up to `until_s` at least.

        Time that was not rehearsed repeats the time that was.
        """
        once = _spans([*self.holds, *self.disarms])
        if not len(once):
            return once
        first = -math.ceil(self.start_s / self.seconds)
        last = max(math.ceil((until_s - self.end_s) / self.seconds), 0)
        repeats = [once + turn * self.seconds for turn in range(first, last + 1)]
        return spans.merge(np.vstack(repeats), _TOUCHING_S)


def triggering_on(config: Config, channels: Sequence[str]) -> Config:
    """Return the config with these trigger channels. With none, its own stay."""
    needed = min(config.trigger.min_channels, len(channels))
    rule = {
        "trigger.channels": list(channels),
        "trigger.groups": [],
        "trigger.min_channels": needed,
    }
    return with_settings(config, rule) if channels else config


def rehearse(recording: Recording, config: Config) -> tuple[Rehearsal, Engine]:
    """Return the guard's holds and disarmings, and the engine, which has seen it all."""
    rate = recording.rate
    engine = ScoredEngine(with_settings(config, _ENDLESS_SHAM), rate, recording.channels)
    events, arm_at = engine.arm(), math.inf
    for first, block in recording.blocks(round(rate)):
        news = engine.gap(first - engine.position) if first > engine.position else []
        if engine.position >= arm_at:
            news, arm_at = news + engine.arm(), math.inf
        news += engine.process(block)
        if not engine.armed and any(event.kind == "disarmed" for event in news):
            arm_at = engine.position + (REARM_S - 1) * rate  # it came within the last block
        events += [event for event in news if event.kind in _TELLING]
    return _rehearsal(events, engine), engine


def _rehearsal(events: list[Event], engine: Engine) -> Rehearsal:
    end_s = engine.position / engine.rate
    found = Rehearsal(engine.trigger_channels, end_s, end_s)
    blamed: dict[str | None, str | None] = {}  # for each reason, the contact that last gave it

    def is_under_way(stops: list[Stop]) -> bool:
        return bool(stops) and stops[-1].end_s == end_s

    for event in events:
        now_s = event.sample / engine.rate
        if event.kind == "calibrated":
            found.start_s = min(found.start_s, now_s)
        elif event.kind in ("hold", "warning"):
            blamed[event.reason] = event.channel
        stops = found.holds if event.kind in ("hold", "released") else found.disarms
        if event.kind in ("hold", "released", "armed") and is_under_way(stops):
            stops[-1] = stops[-1]._replace(end_s=now_s)
        if event.kind in ("hold", "disarmed") and not is_under_way(stops):
            stops.append(Stop(now_s, end_s, blamed.get(event.reason), event.reason))
    for stops in (found.holds, found.disarms):  # nothing could trigger during the calibration
        stops[:] = [
            stop._replace(start_s=max(stop.start_s, found.start_s))
            for stop in stops
            if stop.end_s > found.start_s
        ]
    return found


def forecast(rehearsals: Sequence[Rehearsal]) -> Json | None:
    """Return the figures of the rehearsals together, or None if they have no time.

    docs/reference/choosing.md lists them.
    """
    seconds = sum(rehearsal.seconds for rehearsal in rehearsals)
    if not seconds:
        return None

    def figures(chosen: Sequence[tuple[list[Stop], list[Stop]]]) -> Json:
        held_s = sum(spans.total(_spans(holds)) for holds, _ in chosen)
        lost_s = sum(spans.total(_spans(holds + disarms)) for holds, disarms in chosen)
        stops = [stop for holds, disarms in chosen for stop in holds + disarms]
        return {
            "held_share": number(held_s / seconds),
            "lost_share": number(lost_s / seconds),
            "holds": sum(len(holds) for holds, _ in chosen),
            "disarms": sum(len(disarms) for _, disarms in chosen),
            "reasons": [reason for reason, _ in Counter(s.reason for s in stops).most_common()],
        }

    def caused_by(contact: str | None) -> Json:
        def own(stops: list[Stop]) -> list[Stop]:
            return [stop for stop in stops if stop.contact == contact]

        longest = max((s for r in rehearsals for s in own(r.holds + r.disarms)), key=_length)
        found = figures([(own(r.holds), own(r.disarms)) for r in rehearsals])
        return {"contact": contact, **found, "longest_at_s": round(longest.start_s, 1)}

    whole = figures([(r.holds, r.disarms) for r in rehearsals])
    contacts = dict.fromkeys(stop.contact for r in rehearsals for stop in r.holds + r.disarms)
    return {
        "seconds": number(seconds),
        "trigger_channels": list(dict.fromkeys(n for r in rehearsals for n in r.trigger_channels)),
        **whole,
        "disarms_per_hour": number(3600 * whole["disarms"] / seconds),
        "causes": sorted(map(caused_by, contacts), key=lambda cause: -cause["lost_share"]),
    }


def is_hampered(guard: Json) -> bool:
    """Whether a forecast is so bad that the operator should act on it."""
    return bool(guard["disarms"] or guard["lost_share"] > _MOST_LOST_SHARE)


def _length(stop: Stop) -> float:
    return stop.end_s - stop.start_s


def _spans(stops: Iterable[Stop]) -> Array:
    return spans.merge(spans.as_spans([(stop.start_s, stop.end_s) for stop in stops]), _TOUCHING_S)
