"""The one ranking of channels, for `check` and `tune`: by the evidence of ripples beyond chance."""

import math
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass

from rtripple.channels.montage import resolve_montage
from rtripple.channels.names import find_channels
from rtripple.config import Config
from rtripple.study.scoring.chance import CountsByChannel, HitCounts, evidence_per_min, noise_of
from rtripple.study.scoring.dose import vetoing_channels
from rtripple.study.scoring.scores import Json, number

LEAST_HITS = 10  # fewer are a handful: their rate is not known within a factor of two
_LEAST_EVIDENCE_PER_MIN = 1  # among a hundred empty channels, a bound above 0 comes by chance
_MANY_SPIKES_PER_MIN = 10  # fewer rule no channel out, however few its ripples
# For each clear ripple. Ripple-rich contacts had up to 2.5, since the sharp waves of large ripples
# count as spikes too, and contacts with dense spikes had 4.5 or more.
_SPIKES_FOR_EACH_RIPPLE = 3.5
_MOST_PACED_SHARE = 1 / 3  # of the hits; beside a beat, some of the others fall on it by chance


@dataclass(frozen=True)
class ChannelRank:
    """One channel at the setting that gives it the most evidence."""

    channel: str
    evidence_per_min: float | None
    hits: int
    has_own_surrogate: bool
    is_ruled_by_spikes: bool
    is_barred: bool = False
    is_paced: bool = False

    @property
    def is_fit(self) -> bool:
        """Whether to trigger on it can be advised."""
        is_shown = (self.evidence_per_min or 0) >= _LEAST_EVIDENCE_PER_MIN
        is_ruled_out = self.is_ruled_by_spikes or self.is_barred or self.is_paced
        return is_shown and self.hits >= LEAST_HITS and not is_ruled_out

    def as_json(self) -> Json:
        """Return its entry in the `ranking` of tuning.json."""
        return asdict(self) | {
            "evidence_per_min": number(self.evidence_per_min),
            "fit_to_trigger": self.is_fit,
        }

    @property
    def merit(self) -> tuple[bool, bool, float]:
        evidence = -math.inf if self.evidence_per_min is None else self.evidence_per_min
        return self.is_fit, self.is_fit and self.has_own_surrogate, evidence


def barred_channels(config: Config, contacts: Sequence[str]) -> set[str]:
    """Return the detection channels that the config keeps from triggering."""
    montage = resolve_montage(config.montage, contacts)
    ignored = set(find_channels(config.guard.ignore, contacts, "guard.ignore"))
    left_out = {name for name in montage.names if ignored.intersection(montage.contacts_of(name))}
    return left_out | vetoing_channels(config.trigger, montage.names)


def _rank(
    name: str, real: CountsByChannel, surrogates: CountsByChannel, is_barred: bool, is_paced: bool
) -> ChannelRank:
    """At one setting."""
    counts = real[name]
    evidence = evidence_per_min(counts, noise_of([name], surrogates))
    is_spiky = _is_ruled_by_spikes(counts)
    has_own = name in surrogates
    return ChannelRank(name, evidence, counts.hits, has_own, is_spiky, is_barred, is_paced)


def ranked(
    settings: Sequence[tuple[CountsByChannel, CountsByChannel]], barred: Collection[str] = ()
) -> list[ChannelRank]:
    """Return every channel, the best first. Each setting has real counts and the surrogates'."""
    # A beat that shows at one setting is there at all, though another may have too few hits for it.
    paced = {name for real, _ in settings for name in real if _is_paced(real[name])}
    found: dict[str, list[ChannelRank]] = {}
    for real, surrogates in settings:
        for name in real:
            rank = _rank(name, real, surrogates, name in barred, name in paced)
            found.setdefault(name, []).append(rank)
    best = [max(ranks, key=lambda s: s.merit) for ranks in found.values()]
    return sorted(best, key=lambda s: s.merit, reverse=True)


def contenders(
    settings: Sequence[CountsByChannel], count: int, wanted: Collection[str] = ()
) -> list[str]:
    """Return `count` channels worth a surrogate: some `wanted`, then those that may win."""
    totals = {name: HitCounts.of(real[name] for real in settings) for name in settings[0]}
    by_hits = sorted(totals, key=lambda n: (_is_ruled_by_spikes(totals[n]), -totals[n].hits))
    first = [name for name in by_hits if name in wanted][: count // 2]
    return list(dict.fromkeys([*first, *by_hits]))[:count]


def _is_paced(counts: HitCounts) -> bool:
    return counts.paced_hits > _MOST_PACED_SHARE * counts.hits


def _is_ruled_by_spikes(counts: HitCounts) -> bool:
    are_many = counts.spikes >= _MANY_SPIKES_PER_MIN * counts.minutes
    return are_many and counts.spikes > _SPIKES_FOR_EACH_RIPPLE * counts.ripples
