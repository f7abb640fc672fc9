"""Each point's figures on one part of the recordings, beside their chance levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from rtripple.config.trigger import TriggerConfig
from rtripple.study.scoring.chance import (
    CountsByChannel,
    HitCounts,
    chance_levels,
    count_hits,
    dose_beside_chance,
    evidence_per_min,
    noise_of,
)
from rtripple.study.scoring.dose import Scored, any_channel
from rtripple.study.scoring.rig import Rig
from rtripple.study.scoring.scores import Json, number, score
from rtripple_sim.tuning.cohort import pooled, scored_parts

MEASURES = ("recall", "precision", "f1", "false_per_min", "spike_share", "latency_ms")


@dataclass
class ScoredPoint:
    """One point: the parts, their counts and their surrogates. Without `trigger`, no dose."""

    parts: Sequence[Scored]
    real: CountsByChannel
    surrogates: Sequence[Scored]
    trigger: TriggerConfig | None
    rig: Rig
    seed: int

    @cached_property
    def noise(self) -> CountsByChannel:
        return count_hits(self.surrogates, self.rig, self.seed)

    def scores(self, channels: list[str] | None) -> Json:
        """Return the `score` on these channels, or on all, with intervals."""
        return score(
            pooled(scored_parts(self.parts, channels), self.rig, self.seed), seed=self.seed
        )

    def figures(self, channels: list[str] | None, alone: bool = False) -> Json:
        """Return the `MEASURES`, dose, hits, evidence and chance levels on these channels, or all.

        A channel that is `alone` needs no other to trigger.
        """
        parts = scored_parts(self.parts, channels)
        if not parts:
            return dict.fromkeys([*MEASURES, "dose", "evidence_per_min", "chance"]) | {"hits": 0}
        scores = score(pooled(parts, self.rig, self.seed), draws=0)
        names = [name for name in channels or self.real if name in self.real]
        counts, noise = HitCounts.of(self.real[name] for name in names), noise_of(names, self.noise)
        return {
            **{name: scores[name]["value"] for name in MEASURES},
            "dose": self._dose(parts, channels, alone),
            "hits": scores["hits"],
            "evidence_per_min": number(evidence_per_min(counts, noise)),
            "chance": chance_levels(counts, noise),
        }

    def _dose(self, parts: list[Scored], channels: list[str] | None, alone: bool) -> Json | None:
        trigger = self.trigger
        if trigger is None:
            return None
        if channels is not None:
            trigger = any_channel(trigger, 1 if alone else min(trigger.min_channels, len(channels)))
        return dose_beside_chance(parts, self.surrogates, trigger, self.rig, self.seed)
