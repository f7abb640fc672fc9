"""Chooses the trigger channels and the setting together."""

from collections.abc import Sequence

from rtripple.study.scoring.scores import Json
from rtripple_sim.check.ranking import LEAST_HITS, ChannelRank
from rtripple_sim.tuning.goal import Goal

_LEAST_SHARE_OF_BEST = 0.5  # of the evidence: a nearer dose is not worth a far poorer channel


def best_channels(
    ranking: Sequence[ChannelRank], rows: dict[str, list[Json]], goal: Goal, count: int
) -> list[str]:
    """Return the `count` best fit channels, by their evidence at settings that meet the goal.

    `rows` has each channel's figures at every setting. Without limits or a dose, the order stays.
    """
    allowed = {
        rank: [row for row in rows[rank.channel] if is_allowed(row, goal)] for rank in ranking
    }
    least = _LEAST_SHARE_OF_BEST * max(map(_evidence, allowed.values()), default=0)

    def merit(rank: ChannelRank) -> tuple[bool, bool, bool, float]:
        own = allowed[rank]
        # The dose of several channels is that of all together, so no one of them can meet it.
        is_judged = count == 1 and _evidence(own) >= least
        on_dose = [row for row in own if is_judged and goal.is_on_dose(row)]
        return bool(own), bool(on_dose), rank.has_own_surrogate, _evidence(on_dose or own)

    return [rank.channel for rank in sorted(ranking, key=merit, reverse=True)[:count]]


def is_allowed(row: Json, goal: Goal) -> bool:
    """Whether a setting keeps the limits, and has enough hits for its figures to mean something."""
    return row["hits"] >= LEAST_HITS and not goal.broken_by(row)


def _evidence(rows: list[Json]) -> float:
    return float(max((row["evidence_per_min"] or 0 for row in rows), default=0))
