"""What a set of detections would come to as triggers, under a config's lockout and caps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rtripple.config.trigger import TriggerConfig
from rtripple.dsp.names import find_channels
from rtripple.dsp.referencing import SETTLE_S
from rtripple.events import Event
from rtripple.policy.policy import Policy
from rtripple.policy.selection import Selection
from rtripple_sim.validation.decisions import Decisions
from rtripple_sim.validation.labels import Labels, as_arrays
from rtripple_sim.validation.matching import Outcomes, judge
from rtripple_sim.validation.rig import Rig
from rtripple_sim.validation.scores import Json, number, score

_MEASURES = ("precision", "recall", "spike_share", "latency_ms")


class Scored(NamedTuple):
    """One recording's labels and detections, and the part of it that counts, in seconds."""

    labels: Labels
    decisions: Decisions
    within: tuple[float, float]


def trigger_channels(trigger: TriggerConfig, names: Sequence[str]) -> list[str]:
    counted = Selection(trigger, 1.0, names).counted
    return [name for name in names if name in counted]


def vetoing_channels(trigger: TriggerConfig, names: Sequence[str]) -> set[str]:
    return {names[i] for i in find_channels(trigger.veto_channels, names, "trigger.veto_channels")}


def any_channel(trigger: TriggerConfig, min_channels: int = 1) -> TriggerConfig:
    """The same limits, with every channel counted."""
    rule = {"channels": (), "groups": (), "min_channels": min_channels, "veto_channels": ()}
    return trigger.model_copy(update=rule)


def dose(recordings: Sequence[Scored], trigger: TriggerConfig, rig: Rig, seed: int = 0) -> Json:
    """Predict an armed run in an open task window, without vetoes and holds.

    `minute_cap_share` is the share of triggers that the minute's cap withholds, and
    `minute_cap_after_min` when it first does; `run_cap_after_min` is when the run's cap runs out.
    """
    outcomes, minutes, sent, capped, first_capped = [], 0.0, 0, 0, math.inf
    for labels, decisions, (start, stop) in recordings:
        events = [
            e for e in _policed(decisions, trigger) if start <= e.sample / decisions.rate < stop
        ]
        made: dict[str, list[list[float]]] = {
            name: [] for name in trigger_channels(trigger, list(decisions.made))
        }
        for event in events:
            if event.kind == "sham":
                made[event.channel or ""].append(
                    [event.sample / decisions.rate, math.nan, math.nan]
                )
            elif event.reason == "minute-cap":
                capped += 1
                first_capped = min(first_capped, (event.sample / decisions.rate - start) / 60)
        sent += sum(map(len, made.values()))
        triggers = Decisions(decisions.rate, as_arrays(made, 3), decisions.watched)
        outcomes.append(judge(labels, triggers, rig, seed, within=(start, stop)))
        time = outcomes[-1].time
        minutes += max(time["minutes"][time["channel"] == c].sum() for c in range(len(made)))
    scores = score(Outcomes.pool(outcomes, whole=False), draws=0)
    return {
        "triggers_per_hour": number(60 * sent / minutes) if minutes else None,
        **{name: scores[name]["value"] for name in _MEASURES},
        "minute_cap_share": number(capped / (sent + capped)) if sent else None,
        "minute_cap_after_min": number(first_capped),
        "run_cap_after_min": number(trigger.max_per_run * minutes / sent) if sent else None,
    }


def _policed(decisions: Decisions, trigger: TriggerConfig) -> list[Event]:
    """Give the detections to the engine's own policy, under the rules that have no holds."""
    deaf_ms = trigger.blank_ms + 1000 * SETTLE_S if trigger.blank_ms else 0
    changes: dict[str, object] = {
        "mode": "sham",
        "windows": (),
        "max_per_run": 2**62,
        "timing": "ripple",
    }
    changes |= {"delay_ms": 0, "jitter_ms": 0, "lockout_ms": max(trigger.lockout_ms, deaf_ms)}
    out: list[Event] = []
    names = list(decisions.made)
    policy = Policy(trigger.model_copy(update=changes), decisions.rate, names, out, rules=1)
    policy.consider([Event("calibrated", 0)], 0)
    policy.arm(0)
    ripples = [
        Event("ripple", round(time_s * decisions.rate), name)
        for name in policy.selection.counted
        for time_s in decisions.made[name][:, 0]
    ]
    for ripple in sorted(ripples, key=lambda event: (event.sample, event.channel)):
        policy.consider([ripple], ripple.sample)
    return out
