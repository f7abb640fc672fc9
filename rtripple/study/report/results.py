"""Sections for what `rtripple validate` and `rtripple tune` found."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rtripple.limits import MAX_TEXT_BYTES
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.report import charts
from rtripple.study.report.page import PageTable, Part, Text, number
from rtripple.text import read_json

VALIDATION = "validation"
TUNING = "tuning"
_FORMAT_VERSION = 1
_MOST_FILES = 8  # each takes a screen of the page
_ESTIMATES = {
    "recall": "Recall",
    "precision": "Precision",
    "f1": "F1",
    "false_per_min": "False per channel and minute",
    "spike_share": "Share of spikes fired on",
    "latency_ms": "Latency (ms)",
    "remaining_share": "Share of ripple still to come",
}
Result = dict[str, Any]


def result_files(folders: Sequence[Path], kind: str) -> list[Path]:
    """The results in the folders and their direct subfolders. A file stands for itself."""
    name, found = f"{kind}.json", []
    for place in folders:
        if not place.is_file():
            found += [place / name, *sorted(place.glob(f"*/{name}"))]
        elif place.suffix == ".json" and f'"rtripple-{kind}"'.encode() in place.read_bytes():
            found.append(place)
    return list(dict.fromkeys(path.resolve() for path in found if path.is_file()))[:_MOST_FILES]


def validation(folders: Sequence[Path]) -> Iterator[Part]:
    return _each(folders, VALIDATION, "validate", _validation)


def tuning(folders: Sequence[Path]) -> Iterator[Part]:
    return _each(folders, TUNING, "tune", _tuning)


def _each(
    folders: Sequence[Path], kind: str, command: str, parts: Callable[[Result], Iterator[Part]]
) -> Iterator[Part]:
    paths = result_files(folders, kind)
    if not paths:
        raise LackingError(f"There is no result of rtripple {command} here; --results can add one.")
    for path in paths:
        try:
            result = read_json(path, MAX_TEXT_BYTES)
            if (result["format"], result["format_version"]) != (
                f"rtripple-{kind}",
                _FORMAT_VERSION,
            ):
                raise ValueError("it has another format or version")
            yield from [*parts(result), *(Text(str(note), "note") for note in result["notes"])]
        except (OSError, ValueError, LookupError, TypeError) as error:
            name = f"{path.parent.name}/{path.name}"
            yield Text(f"{name} cannot be read ({error}). Run rtripple {command} again.", "warning")


def _validation(result: Result) -> Iterator[Part]:
    overall, reference = result["overall"], result["reference"]
    yield Text(f"{result['scored'].capitalize()} against {reference['name']}", "heading")
    yield Text(
        f"Of {overall['ripples']:,} reference ripples, {overall['hits']:,} were hit and "
        f"{overall['late']:,} found late; {overall['false']:,} decisions matched none."
    )
    yield _beside_chance(_scores({"Value (95% interval)": overall}), overall.get("chance"))
    figure, (recall, latency, delays) = charts.panels(3, 2.4)
    groups = {"all": overall} | {size["size"]: size for size in result["sizes"]}
    _intervals(recall, {name: score["recall"] for name, score in groups.items()})
    recall.set(xlabel="Recall, by ripple size", xlim=(-0.03, 1.03))
    histogram = result["latency_histogram"]
    if histogram["counts"]:
        latency.stairs(histogram["counts"], histogram["edges_ms"], fill=True, color=charts.BLUE)
    else:
        charts.say_empty(latency, "no hits")
    latency.set(xlabel="Onset to arrival (ms)", ylabel="Hits")
    medians = {name: delay["median"] or 0 for name, delay in result["delays_ms"].items()}
    delays.barh(range(len(medians)), list(medians.values()), 0.65, color=charts.BLUE)
    charts.name_rows(delays, list(medians))
    delays.set_xlabel("Median delay (ms)")
    rig = "measured in the run" if result["rig"]["measured"] else "as given, not measured"
    yield charts.picture(figure, f"Whiskers are 95% intervals. The rig's delays are {rig}.")
    yield from _comparisons(result)
    columns = {"channel": "Channel", "ripples": "Reference ripples"}
    columns |= {key: _ESTIMATES[key] for key in ("recall", "precision", "latency_ms")}
    rows = [
        (
            c["channel"],
            c["ripples"],
            *(c[key]["value"] for key in list(columns)[2:]),
            (c.get("chance") or {}).get("precision"),
            ", ".join(c["flags"]),
        )
        for c in result["channels"]
    ]
    yield PageTable(columns | {"chance": "Precision by chance", "flags": "Flags"}, rows)


def _comparisons(result: Result) -> Iterator[Part]:
    floor, agreement = result["noise_floor"], result["agreement"]
    if not (floor or agreement):
        return
    figure, (rates, matrix) = charts.panels(2, 2.8)
    if floor:
        real, noise = (
            [r[key] for r in floor["rates"]] for key in ("real_per_min", "surrogate_per_min")
        )
        charts.beside_floor(rates, [r["name"] for r in floor["rates"]], real, noise)
    else:
        charts.say_empty(rates, "no noise floor")
    if agreement:
        f1 = np.array(agreement["f1"], dtype=float)
        matrix.imshow(f1, "Blues", vmin=0, vmax=1.6, aspect="auto")
        for (row, column), value in np.ndenumerate(f1):
            shown = f"{value:.2f}" if np.isfinite(value) else ""
            matrix.text(column, row, shown, ha="center", va="center", fontsize=8)
        charts.name_rows(matrix, agreement["methods"])
        names = [charts.label(name) for name in agreement["methods"]]
        matrix.set_xticks(range(len(names)), names, rotation=30, ha="right")
    else:
        charts.say_empty(matrix, "no comparison of methods")
    yield charts.picture(figure, "Left: rates beside noise floors. Right: F1 between the methods.")


def _tuning(result: Result) -> Iterator[Part]:
    from rtripple.study.report.front import front_figure

    yield Text(f"{len(result['points'])} settings against {result['reference']['name']}", "heading")
    yield charts.picture(front_figure(result), "Each point is one setting, on the tuning part.")
    if best := result["best"]:
        yield Text("Best: " + ", ".join(f"{k} = {v}" for k, v in best["settings"].items()))
        yield _scores({"Tuning part": best["tuning"], "Held out": best["held_out"]})
    else:
        yield Text("No setting met the limits.", "warning")


def _scores(scores: dict[str, Result]) -> PageTable:
    def told(estimate: Result) -> str:
        value, low, high = (number(estimate[key]) for key in ("value", "low", "high"))
        return value if estimate["low"] is None else f"{value} ({low} to {high})"

    rows = [(title, *(told(s[key]) for s in scores.values())) for key, title in _ESTIMATES.items()]
    return PageTable({"measure": "Measure"} | {name: name for name in scores}, rows)


def _beside_chance(table: PageTable, chance: Result | None) -> PageTable:
    if not chance:
        return table
    rows = [(*row, chance.get(key)) for row, key in zip(table.rows, _ESTIMATES, strict=True)]
    return PageTable(table.columns | {"chance": "By chance"}, rows)


def _intervals(axes: Axes, estimates: dict[str, Result]) -> None:
    for row, estimate in enumerate(estimates.values()):
        value, low, high = np.array([estimate[key] for key in ("value", "low", "high")], float)
        axes.plot([low, high], [row, row], color=charts.BLUE)
        axes.plot(value, row, "o", color=charts.BLUE)
    charts.name_rows(axes, list(estimates))
