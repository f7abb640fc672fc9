"""What a run's scores would be without ripples: from noise, and from lucky timing."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtripple.config import Config
from rtripple.recordings import Recording
from rtripple.study.methods.detection import search_each
from rtripple.study.scoring.chance import HitCounts, chance_levels, count_hits
from rtripple.study.scoring.decisions import Decisions
from rtripple.study.scoring.dose import Scored, any_channel, as_triggers
from rtripple.study.scoring.labels import Labels, labels_of_findings
from rtripple.study.scoring.scorer import Judged, Scorer
from rtripple.study.scoring.scores import Json, number
from rtripple.study.signal import spans
from rtripple.study.signal.long_trace import EnvelopeLevel


class Noise(NamedTuple):
    """What the reference and the detector find in a surrogate. A table has no `labels` for it."""

    labels: Labels | None
    decisions: Decisions


def noise_labels(
    surrogate: Recording, method: str, config: Config, levels: Mapping[str, EnvelopeLevel | None]
) -> Labels:
    """Return what a method finds in a surrogate, at the `levels` that it set on the real signal."""
    own = [levels.get(name) for name in surrogate.channels]
    findings = search_each(surrogate, method, config, own)
    return labels_of_findings(findings, surrogate.rate, method)


class ByChance:
    """The chance levels of `judged`, on those of its channels that have a surrogate."""

    def __init__(self, scorer: Scorer, judged: Judged, noise: Noise) -> None:
        self._has_labels = noise.labels is not None
        real, within = judged.seen.on(noise.decisions.made), judged.seen.extent
        self.channels = list(real.made)
        self._real: dict[str, HitCounts] = {}
        self._noise: dict[str, HitCounts] = {}
        if not self.channels:
            return
        labels = noise.labels or Labels({}, complete=scorer.labels.complete)
        false = Scored(labels, _in_same_time(noise.decisions, real), within)
        if judged.are_triggers:
            false = false._replace(decisions=_as_triggers(false, scorer))
        # A hidden decision is no less likely to be chance's, so it counts among the decisions.
        watched = {
            name: spans.union(np.vstack([own, judged.hidden[name][:, None] + [0, 1 / real.rate]]))
            for name, own in real.watched.items()
        }
        every = Scored(scorer.labels, replace(real, watched=watched), within)
        self._real = count_hits([every], scorer.rig, scorer.seed)
        self._noise = count_hits([false], scorer.rig, scorer.seed)

    def levels(self, channel: str | None = None) -> Json | None:
        """Return the chance level of each score, for one channel or all; None without surrogate.

        Rates are a minute for each channel, and shares are from 0 to 1.
        """
        names = [name for name in self.channels if channel in (None, name)]
        real = HitCounts.of(self._real[name] for name in names)
        noise = HitCounts.of(self._noise[name] for name in names)
        if not (real.minutes and noise.minutes):
            return None
        levels = chance_levels(real, noise)
        on_spikes = real.lucky_spikes_fired_on / real.decisions if real.decisions else None
        return {
            "channels": names,
            "decisions_per_min": levels.pop("per_min"),
            "ripples_per_min": number(noise.ripples / noise.minutes) if self._has_labels else None,
            **levels,
            "false_per_min": number((noise.decisions - noise.hits) / noise.minutes),
            "on_spike_share": number(on_spikes),
        }


def _in_same_time(decisions: Decisions, real: Decisions) -> Decisions:
    watched = {
        name: spans.overlap(decisions.watched[name], own) for name, own in real.watched.items()
    }
    made = {
        name: decisions.made[name][spans.contains(own, decisions.made[name][:, 0])]
        for name, own in watched.items()
    }
    return Decisions(decisions.rate, made, watched)


def _as_triggers(part: Scored, scorer: Scorer) -> Decisions:
    """Under the run's lockout and caps, and after its usual wait."""
    limits = scorer.limits
    # The config may name channels that have no surrogate.
    triggers, _ = as_triggers(part, any_channel(limits, len(limits.groups) or limits.min_channels))
    wait_ms = limits.delay_ms + limits.jitter_ms / 2
    if limits.timing == "away":
        wait_ms += limits.away_ms
    later = {name: made + np.array([wait_ms / 1000, 0, 0]) for name, made in triggers.made.items()}
    return replace(triggers, made=later)
