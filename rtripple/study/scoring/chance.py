"""What a detector's hits are worth, beside those that chance would give.

Chance has two parts. The detector and the reference both answer to the same noise, and a surrogate
shows how often. And a decision at a random time now and then falls in a ripple, or on a spike.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass

import numpy as np
from scipy import special

from rtripple.arrays import Array
from rtripple.config.trigger import TriggerConfig
from rtripple.study.scoring.beat import on_a_beat
from rtripple.study.scoring.dose import Scored, any_channel, as_triggers, dose, trigger_channels
from rtripple.study.scoring.matching import AFTERMATH_S, BEFORE_SPIKE_S, HIT, judge
from rtripple.study.scoring.rig import Rig
from rtripple.study.scoring.scores import Json, number
from rtripple.study.signal import spans

_TAIL = 0.025  # the lower end of a 95% interval


@dataclass(frozen=True)
class HitCounts:
    """Counts in the scored time of some channels. A `lucky` count is that of random timing."""

    minutes: float = 0.0
    decisions: int = 0
    hits: int = 0
    ripples: int = 0  # the clear ones
    ripples_hit: int = 0
    spikes: int = 0
    lucky_hits: float = 0.0
    lucky_ripples_hit: float = 0.0
    lucky_spikes_fired_on: float = 0.0
    paced_hits: int = 0  # those that keep a steady beat with other decisions

    @classmethod
    def of(cls, counts: Iterable["HitCounts"]) -> "HitCounts":
        """Return the sum of the counts."""
        return cls(*map(sum, zip(*map(astuple, counts), strict=True)))


CountsByChannel = Mapping[str, HitCounts]


def count_hits(parts: Sequence[Scored], rig: Rig, seed: int = 0) -> dict[str, HitCounts]:
    """Return each channel's counts, summed over the parts."""
    found: dict[str, list[HitCounts]] = {}
    for part in parts:
        matches = judge(part.labels, part.decisions, rig, seed, part.within)
        faint, spikes = part.labels.faint, part.labels.spikes or {}
        for index, name in enumerate(part.decisions.made):
            own = matches.on_channel(index)
            ripples = own.ripples[own.ripples["complete"]]
            decisions = own.decisions[own.decisions["complete"]]
            minutes = float(own.time["minutes"].sum())
            per_s = len(decisions) / (60 * minutes) if minutes else 0.0
            lead = (part.labels.lead_s, 0.0)
            lucky_ripples = _luck(part, name, part.labels.ripples, lead, per_s)
            is_hit = decisions["outcome"] == HIT
            counts = HitCounts(
                minutes=minutes,
                decisions=len(decisions),
                hits=int(np.count_nonzero(is_hit)),
                ripples=len(ripples),
                ripples_hit=int(np.count_nonzero(ripples["outcome"] == HIT)),
                spikes=int(np.count_nonzero(own.spikes["complete"])),
                lucky_hits=lucky_ripples + _luck(part, name, faint, lead, per_s),
                lucky_ripples_hit=lucky_ripples,
                lucky_spikes_fired_on=_luck(
                    part, name, spikes, (BEFORE_SPIKE_S, AFTERMATH_S), per_s
                ),
                paced_hits=int(np.count_nonzero(is_hit & on_a_beat(decisions["time_s"]))),
            )
            found.setdefault(name, []).append(counts)
    return {name: HitCounts.of(counts) for name, counts in found.items()}


def _luck(
    part: Scored, name: str, events: dict[str, Array], margins_s: tuple[float, float], per_s: float
) -> float:
    """How many of a channel's events would get a decision, if decisions came at random."""
    before_s, after_s = margins_s
    windows = spans.with_margins(events.get(name, spans.no_spans()), before_s, after_s)
    onsets = windows[:, 0] + before_s
    is_scored = spans.contains(np.clip(part.decisions.watched[name], *part.within), onsets)
    if part.labels.complete is not None:
        is_scored &= spans.contains(spans.as_spans(part.labels.complete.get(name, ())), onsets)
    return float(-np.expm1(-per_s * np.diff(windows[is_scored])).sum())


def noise_of(names: Iterable[str], surrogates: CountsByChannel) -> HitCounts:
    """Return the summed counts of these channels' surrogates, or if none has one, of all."""
    own = [surrogates[name] for name in names if name in surrogates]
    return HitCounts.of(own or surrogates.values())


def evidence_per_min(real: HitCounts, noise: HitCounts) -> float | None:
    """Return the lower bound of the hits a minute beyond chance; None without scored time.

    The distances of the two rates from their exact Poisson limits add as squares.
    """
    if not (real.minutes and noise.minutes):
        return None
    least = special.gammaincinv(real.hits, _TAIL) if real.hits else 0.0
    most = special.gammaincinv(noise.hits + 1, 1 - _TAIL)
    doubt = math.hypot((real.hits - least) / real.minutes, (most - noise.hits) / noise.minutes)
    return float((real.hits - real.lucky_hits) / real.minutes - noise.hits / noise.minutes - doubt)


def chance_levels(real: HitCounts, noise: HitCounts, free_share: float = 1.0) -> Json:
    """Return the decisions a minute, and each share, by chance alone; None where unknown.

    Noise counts for `free_share` of the time.
    """
    if not noise.minutes:
        return dict.fromkeys(("per_min", "precision", "recall", "f1", "spike_share"))
    scale = free_share * real.minutes / noise.minutes
    precision = _share(real.lucky_hits + scale * noise.hits, real.decisions)
    recall = _share(real.lucky_ripples_hit + scale * noise.ripples_hit, real.ripples)
    f1 = None
    if precision is not None and recall is not None:
        f1 = number(2 * precision * recall / (precision + recall)) if precision else 0.0
    return {
        "per_min": number(free_share * noise.decisions / noise.minutes),
        "precision": precision,
        "recall": recall,
        "f1": f1,
        "spike_share": _share(real.lucky_spikes_fired_on, real.spikes),
    }


def dose_beside_chance(
    parts: Sequence[Scored],
    surrogates: Sequence[Scored],
    trigger: TriggerConfig,
    rig: Rig,
    seed: int = 0,
) -> Json:
    """Return the `dose`, with its `chance` levels if each trigger channel has a surrogate."""
    found = dose(parts, trigger, rig, seed)
    searched = list(dict.fromkeys(name for part in parts for name in part.decisions.made))
    names = trigger_channels(trigger, searched)
    own = [s._replace(decisions=s.decisions.on(names)) for s in surrogates]
    own = [s for s in own if len(s.decisions.made) == len(names)]
    if not own:
        return found | {"chance": None}

    def of_triggers(side: Sequence[Scored], rule: TriggerConfig) -> HitCounts:
        triggers = [part._replace(decisions=as_triggers(part, rule)[0]) for part in side]
        return HitCounts.of(count_hits(triggers, rig, seed).values())

    # The config may name channels that have no surrogate, such as those that veto.
    rule = any_channel(trigger, len(trigger.groups) or trigger.min_channels)
    free_share = 1 - (found["held_share"] or 0)  # the surrogates are never held
    levels = chance_levels(of_triggers(parts, trigger), of_triggers(own, rule), free_share)
    per_min = levels.pop("per_min")
    per_hour = None if per_min is None else number(60 * len(names) * per_min)
    return found | {"chance": {"triggers_per_hour": per_hour} | levels}


def _share(count: float, of: int) -> float | None:
    return number(min(count / of, 1)) if of else None
