"""The one ranking of channels, for `check` and `tune`: by the evidence of ripples beyond chance."""

import math
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass

from rtripple_sim.check.chance import Tallies, Tally, evidence_per_min, noise_of
from rtripple_sim.validation.scores import Json, number

LEAST_HITS = 10  # fewer are a handful: their rate is not known within a factor of two
_LEAST_EVIDENCE_PER_MIN = 1  # among a hundred empty channels, a bound above 0 comes by chance
_MANY_SPIKES_PER_MIN = 10
# For each clear ripple. Ripple-rich contacts had up to 2.5, since the sharp waves of large ripples
# count as spikes too, and contacts with dense spikes had 4.5 or more.
_SPIKES_FOR_EACH_RIPPLE = 3.5


@dataclass(frozen=True)
class Standing:
    """One channel at the setting that gives it the most evidence."""

    channel: str
    evidence_per_min: float | None
    hits: int
    has_own_surrogate: bool
    is_ruled_by_spikes: bool

    @property
    def is_fit(self) -> bool:
        """Whether to trigger on it can be advised."""
        is_shown = (self.evidence_per_min or 0) >= _LEAST_EVIDENCE_PER_MIN
        return is_shown and self.hits >= LEAST_HITS and not self.is_ruled_by_spikes

    def as_json(self) -> Json:
        return asdict(self) | {
            "evidence_per_min": number(self.evidence_per_min),
            "fit_to_trigger": self.is_fit,
        }

    @property
    def merit(self) -> tuple[bool, bool, float]:
        evidence = -math.inf if self.evidence_per_min is None else self.evidence_per_min
        return self.is_fit, self.is_fit and self.has_own_surrogate, evidence


def standing(name: str, real: Tallies, surrogates: Tallies) -> Standing:
    """At one setting."""
    counts = real[name]
    evidence = evidence_per_min(counts, noise_of([name], surrogates))
    return Standing(name, evidence, counts.hits, name in surrogates, _is_ruled_by_spikes(counts))


def ranked(settings: Sequence[tuple[Tallies, Tallies]]) -> list[Standing]:
    """Every channel, the best first. Each setting has the real tallies and the surrogates'."""
    found: dict[str, list[Standing]] = {}
    for real, surrogates in settings:
        for name in real:
            found.setdefault(name, []).append(standing(name, real, surrogates))
    best = [max(standings, key=lambda s: s.merit) for standings in found.values()]
    return sorted(best, key=lambda s: s.merit, reverse=True)


def contenders(settings: Sequence[Tallies], count: int, wanted: Collection[str] = ()) -> list[str]:
    """The channels that are worth a surrogate: some of the `wanted`, then those that may win."""
    totals = {name: Tally.of(real[name] for real in settings) for name in settings[0]}
    by_hits = sorted(totals, key=lambda n: (_is_ruled_by_spikes(totals[n]), -totals[n].hits))
    first = [name for name in by_hits if name in wanted][: count // 2]
    return list(dict.fromkeys([*first, *by_hits]))[:count]


def _is_ruled_by_spikes(counts: Tally) -> bool:
    are_many = counts.spikes >= _MANY_SPIKES_PER_MIN * counts.minutes
    return are_many and counts.spikes > _SPIKES_FOR_EACH_RIPPLE * counts.ripples
