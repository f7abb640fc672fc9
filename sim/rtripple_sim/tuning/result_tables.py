"""A tuning's result as lines and tables to show."""

from collections.abc import Iterator

from rtripple.study.scoring.scores import Json
from rtripple.study.scoring.wording import (
    TextTable,
    beside,
    chance_cells,
    dose_table,
    scores_across,
    scores_down,
    settings_words,
    with_column,
)
from rtripple_sim.check.rehearsal import is_hampered
from rtripple_sim.check.wording import DOSE_HEADING, guard_parts

_MOST_POINTS = 30  # of more, only those on the front are shown
_MOST_CHANNELS = 8  # the JSON has them all
_MOST_DOSES = 30  # rows; of more, single channels are shown at the best setting only


def told(result: Json) -> Iterator[str | TextTable]:
    """Yield the lines and tables that `tune` shows, from the content of tuning.json."""
    yield "{run} replays were run and {reused} reused.".format(**result["replays"])
    ranking, best = result["ranking"][:_MOST_CHANNELS], result["best"]
    if ranking:
        yield _ranking_table(ranking)
    points = result["points"]
    shown = points if len(points) <= _MOST_POINTS else [p for p in points if p["on_front"]]
    if shown:
        channels = ", ".join(shown[0]["chosen_channels"] or ["all channels"])
        yield ""
        yield f"On {channels}, against {result['reference']['name']}. In brackets: by chance alone."
        yield _settings_table(shown)
        yield from _doses(shown, [rank["channel"] for rank in ranking], best)
    yield from guard_parts(result["guard"]) if result["guard"] else [""]
    if result["guard"] and is_hampered(result["guard"]):
        yield "`rtripple check` tries what would help against those holds."
    if best:
        channels = f" on {', '.join(best['chosen_channels'])}" if best["chosen_channels"] else ""
        yield f"Best: {settings_words(best['settings'])}{channels}"
        yield _best_table(best)
    yield from result["notes"]


def _ranking_table(ranking: list[Json]) -> TextTable:
    rows = []
    for rank in ranking:
        evidence = max(rank["evidence_per_min"] or 0, 0)
        fault = "too many spikes" if rank["is_ruled_by_spikes"] else "too few ripples"
        if rank["is_paced"]:
            fault = "its ripples keep a steady beat"
        if rank["is_barred"]:
            fault = "faulty, a veto, or in guard.ignore"
        fitness = "yes" if rank["fit_to_trigger"] else f"no: {fault}"
        rows.append([rank["channel"], f"{evidence:.1f}", str(rank["hits"]), fitness])
    return ["Channel", "Evidence/min", "Hits", "Fit to trigger on"], rows


def _settings_table(points: list[Json]) -> TextTable:
    headings, rows = scores_down("Setting", [(settings_words(p["settings"]), p) for p in points])
    for row, point in zip(rows, points, strict=True):
        for title, level in chance_cells(point["chance"]).items():
            column = headings.index(title)
            row[column] = beside(row[column], level)
    return headings, rows


def _best_table(best: Json) -> TextTable:
    table = scores_across({"Tuning part": best["tuning"], "Held out": best["held_out"]})
    return with_column(table, "Held out, by chance", chance_cells(best["held_out_chance"]))


def _doses(points: list[Json], channels: list[str], best: Json | None) -> Iterator[str | TextTable]:
    together = [
        (
            [", ".join(p["chosen_channels"] or ["as configured"]), settings_words(p["settings"])],
            p["dose"],
        )
        for p in points
        if p["dose"]
    ]
    if not together:
        return
    are_many = len(points) * len(channels) > _MOST_DOSES
    detailed = [p for p in points if not are_many or (best and p["settings"] == best["settings"])]
    alone = [
        ([f"{name} alone", settings_words(point["settings"])], row["dose"])
        for name in channels
        for point in detailed
        for row in point["channels"]
        if row["channel"] == name and [name] != point["chosen_channels"]
    ]
    yield ""
    yield f"The dose {DOSE_HEADING}"
    yield dose_table(["Trigger channels", "Setting"], together + alone)
