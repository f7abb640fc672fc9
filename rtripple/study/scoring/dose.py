"""What a set of detections would come to as triggers, under a config's holds, lockout and caps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtripple.arrays import Array
from rtripple.channels.names import find_channels
from rtripple.config.trigger import TriggerConfig
from rtripple.dsp.referencing import SETTLE_S
from rtripple.events import NEVER
from rtripple.policy.limits import TriggerLimits
from rtripple.policy.selection import Selection
from rtripple.study.scoring.decisions import Decisions
from rtripple.study.scoring.labels import Labels, as_arrays
from rtripple.study.scoring.matching import Matches, judge
from rtripple.study.scoring.rig import Rig
from rtripple.study.scoring.scores import Json, number, score
from rtripple.study.signal import spans

_MEASURES = ("precision", "recall", "spike_share", "latency_ms")


class Scored(NamedTuple):
    """One recording's labels and detections, and the part of it that counts, in seconds.

    `held` are the spans in which the seizure guard lets no trigger through.
    """

    labels: Labels
    decisions: Decisions
    within: tuple[float, float]
    held: Array = np.empty((0, 2))


def trigger_channels(trigger: TriggerConfig, names: Sequence[str]) -> list[str]:
    """Return those of the names that may trigger, in their order."""
    counted = Selection(trigger, 1.0, names).counted
    return [name for name in names if name in counted]


def vetoing_channels(trigger: TriggerConfig, names: Sequence[str]) -> set[str]:
    """Return those of the names whose candidates veto a trigger."""
    return {names[i] for i in find_channels(trigger.veto_channels, names, "trigger.veto_channels")}


def chooses_channels(trigger: TriggerConfig) -> bool:
    """Whether the user has said anything of which channels trigger."""
    named = trigger.channels or trigger.groups or trigger.veto_channels
    return bool(named) or trigger.min_channels > 1


def any_channel(trigger: TriggerConfig, min_channels: int = 1) -> TriggerConfig:
    """Return the same limits, with every channel counted."""
    rule = {"channels": (), "groups": (), "min_channels": min_channels, "veto_channels": ()}
    return trigger.model_copy(update=rule)


def dose(recordings: Sequence[Scored], trigger: TriggerConfig, rig: Rig, seed: int = 0) -> Json:
    """Return the triggers an hour, and their scores, of an armed run in an open task window.

    Vetoes are left out. `minute_cap_share` is the share of triggers that the minute's cap
    withholds, and `minute_cap_after_min` when it first does; `run_cap_after_min` is when the run's
    cap runs out.
    """
    matches = []
    capped_min = []  # when the minute's cap withheld a trigger
    minutes = held_s = whole_s = 0.0
    sent = 0
    for part in recordings:
        start, stop = part.within
        triggers, capped_s = as_triggers(part, trigger)
        capped_min += [(at - start) / 60 for at in capped_s if start <= at < stop]
        times = np.concatenate([made[:, 0] for made in triggers.made.values()])
        sent += int(np.count_nonzero((start <= times) & (times < stop)))
        matches.append(judge(part.labels, triggers, rig, seed, within=part.within))
        time = matches[-1].time
        minutes += np.bincount(time["channel"], time["minutes"]).max()  # the best-watched channel's
        held_s += spans.total(np.clip(part.held, start, stop))
        whole_s += stop - start
    scores = score(Matches.pool(matches, whole=False), draws=0)
    return {
        "triggers_per_hour": number(60 * sent / minutes) if minutes else None,
        **{name: scores[name]["value"] for name in _MEASURES},
        "held_share": number(held_s / whole_s) if whole_s else None,
        "minute_cap_share": number(len(capped_min) / (sent + len(capped_min))) if sent else None,
        "minute_cap_after_min": number(min(capped_min, default=math.inf)),
        "run_cap_after_min": number(trigger.max_per_run * minutes / sent) if sent else None,
    }


def as_triggers(part: Scored, trigger: TriggerConfig) -> tuple[Decisions, list[float]]:
    """Return the detections that become triggers, and the seconds at which the minute cap binds."""
    rate, names = part.decisions.rate, list(part.decisions.made)
    deaf_ms = trigger.blank_ms + 1000 * SETTLE_S if trigger.blank_ms else 0
    endless = {"max_per_run": NEVER, "lockout_ms": max(trigger.lockout_ms, deaf_ms)}
    limits = TriggerLimits(trigger.model_copy(update=endless), rate)
    selection = Selection(trigger, rate, names)
    made: dict[str, list[list[float]]] = {name: [] for name in names if name in selection.counted}
    detections = sorted((at, name) for name in made for at in part.decisions.made[name][:, 0])
    are_held = spans.contains(part.held, np.array([at for at, _ in detections]))
    capped_s = []
    for (at, name), is_held in zip(detections, are_held, strict=True):
        sample = round(at * rate)
        if selection.objection(name, sample) or is_held or sample < limits.free_at:
            continue
        if limits.cap_reached(sample):
            capped_s.append(at)
        else:
            selection.forget_ripples()
            limits.count_trigger(sample)
            made[name].append([at, math.nan, math.nan])
    return Decisions(rate, as_arrays(made, 3), part.decisions.watched), capped_s
