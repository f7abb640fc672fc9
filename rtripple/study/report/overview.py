"""Sections about the run as a whole."""

import json
from collections import Counter
from collections.abc import Iterator
from pathlib import PurePath

import numpy as np
from matplotlib.axes import Axes

from rtripple.config.writing import to_toml
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.run import overview
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.report import charts
from rtripple.study.report.page import PageTable, Part, Text, Tile, Tiles, clock, number, table_of
from rtripple.study.review.marks import LABELS, STRETCH, spans_of
from rtripple.study.signal import spans
from rtripple.text import printable

_MOST_TOLD = 30  # kinds of fault in one sentence; the table has them all
_MOST_SHADED = 200  # the longest gaps; shorter ones would be under a pixel wide
_ORIGINS = {
    "live": "A live run",
    "replay": "A replay",
    "detect": "An offline detection",
    "simulation": "A simulated run",
}
_LANES = {
    "marker": ("markers", charts.GREY),
    "trigger": ("triggers", charts.ORANGE),
    "sham": ("shams", charts.GREEN),
    "withheld": ("withheld", charts.PINK),
}


def summary(run: AnalysedRun) -> Iterator[Part]:
    header = run.header
    what = _ORIGINS.get(header["origin"], "A run")
    if header.get("recording"):
        what += f" of {PurePath(header['recording']).name}"
    how = run.method or "{}, {:g}-{:g} Hz".format(run.config.detector.kind, *run.band_hz)
    yield Text(
        f"{what} at {run.rate:g} Hz, begun {header['started'][:19].replace('T', ' ')} UTC "
        f"with rtripple {header['software_version']}. Detector: {how}."
    )
    if not run.finished:
        yield Text("The log has no end: the run was killed, or is still going.", "warning")
    if not len(run.running):
        yield Text("The run ended before calibration did, so nothing was searched.", "warning")
    yield Tiles(list(_tiles(run)))
    if run.options.confirmed_only:
        yield Text("Only ripples with the verdict confirmed are counted.", "note")
    if run.marks:
        yield Text(_review_words(run), "note")


def _review_words(run: AnalysedRun) -> str:
    counts = Counter(mark.kind for mark in run.marks)
    seconds = sum(spans.total(spans.union(spans_of(run.marks, c, STRETCH))) for c in run.channels)
    return (
        f"The review has {', '.join(f'{counts[kind]:,} {kind}' for kind in LABELS)}, and "
        f"{clock(seconds)} searched for missed ripples. It corrects the {len(run.detected):,} "
        "detections where it applies; the rest stand as logged. --no-review leaves it out."
    )


def _tiles(run: AnalysedRun) -> Iterator[Tile]:
    count = run.events["trial_type"].value_counts()
    watched_s = spans.total(run.watched)
    yield Tile("Length", clock(run.end_s), f"{clock(watched_s)} searched")
    yield Tile("Channels", number(len(run.channels)), f"of {len(run.header['channels'])}")
    confirmed = (run.ripples["verdict"] == "confirmed").sum()
    fates = f"{confirmed:,} confirmed; {len(run.rejected):,} others rejected"
    yield Tile("Ripples", number(len(run.ripples)), fates)
    rate = run.per_min(run.channels)
    floors = list(run.floor_per_min.values())
    floor = f"noise floor {number(np.mean(floors))}" if floors else "noise floor not measured"
    yield Tile("Per channel", f"{number(rate)} / min", floor)
    others = f"{count.get('sham', 0):,} sham, {count.get('withheld', 0):,} withheld"
    yield Tile("Triggers", number(count.get("trigger", 0)), others)
    lesser = f"gaps: {count.get('gap', 0):,}, warnings: {count.get('warning', 0):,}"
    yield Tile("Faults", number(count.get("fault", 0)), lesser)


def timeline(run: AnalysedRun) -> Iterator[Part]:
    if not run.end_s:
        raise LackingError("The run holds no signal and no events.")
    lanes = {name: (run.of_kind(kind), colour) for kind, (name, colour) in _LANES.items()}
    lanes["trouble"] = run.of_kind(*overview.TROUBLE, "disarmed"), charts.INK
    lanes = {name: lane for name, lane in lanes.items() if len(lane[0])}
    heights = [1.0, 0.2 + 0.2 * min(len(run.channels), 14)]
    if lanes:
        heights.append(0.2 * len(lanes))
    figure, axes = charts.panels(
        1, sum(heights) + 0.6, len(heights), sharex=True, height_ratios=heights
    )
    unit_s, unit = (60, "min") if run.end_s > 600 else (1, "s")
    _rate_over_time(axes[0], run, unit_s)
    rows = {name: row for row, name in enumerate(run.channels)}
    for events, colour, height in (
        (run.rejected, charts.GREY, 0.3),
        (run.ripples, charts.BLUE, 0.8),
    ):
        charts.ticks(axes[1], events["onset"] / unit_s, events["channel"].map(rows), colour, height)
    charts.name_rows(axes[1], run.channels)
    for row, (events, colour) in enumerate(lanes.values()):
        charts.ticks(axes[2], events["onset"] / unit_s, row, colour)
    if lanes:
        charts.name_rows(axes[2], list(lanes))
        armed = [(a / unit_s, (b - a) / unit_s) for a, b in run.armed]
        axes[2].broken_barh(armed, (-0.5, len(lanes)), color=charts.ORANGE, alpha=0.1, linewidth=0)
    idle = spans.without([0, run.end_s], run.running) / unit_s
    idle = idle[np.argsort(idle[:, 0] - idle[:, 1])[:_MOST_SHADED]]
    axes[1].broken_barh([(a, b - a) for a, b in idle], (-0.5, len(rows)), color=charts.SHADE)
    axes[-1].set(xlim=(0, run.end_s / unit_s), xlabel=f"Time ({unit})")
    yield charts.picture(
        figure,
        "Blue: ripples. Short and grey: rejected candidates. Grey shading: calibration and gaps. "
        "Orange shading: armed.",
    )


def _rate_over_time(axes: Axes, run: AnalysedRun, unit_s: float) -> None:
    bins = overview.rate_over_time(run)
    edges = np.r_[bins["from_s"], run.end_s] / unit_s
    for column, colour in ("rejected_per_min", charts.GREY), ("per_min", charts.BLUE):
        rates = np.r_[bins[column], bins[column].iloc[-1]]
        axes.plot(edges, rates, color=colour, drawstyle="steps-post")
    axes.set(ylabel="Per channel\nand minute", ylim=(0, None))


def channels(run: AnalysedRun) -> Iterator[Part]:
    rows = overview.channel_quality(run)
    yield table_of(rows, "channels", {"per_min": "Per min"}, shown=len(rows))


def noise_floor(run: AnalysedRun) -> Iterator[Part]:
    floors = overview.noise_floors(run)
    seconds = floors.pop("surrogate_s").iloc[0]
    kept = "The method keeps the thresholds that it had on the real signal. " if run.method else ""
    yield Text(
        f"The run's detector on {clock(seconds)} of IAAFT surrogate for each of the channels with "
        "most ripples. A surrogate keeps the spectrum and the amplitudes, but holds no events. "
        f"{kept}A rate near its floor is no evidence of ripples. This noise is steady; the "
        "sections on the task give the floor of noise that swells."
    )
    figure, (axes,) = charts.panels(1, 0.7 + 0.35 * len(floors))
    real, noise = floors["real_per_min"], floors["surrogate_per_min"]
    charts.beside_floor(axes, list(floors["channel"]), real, noise)
    yield charts.picture(figure, "The real rate is that of the whole run.")
    headings = {
        "real_per_min": "Real, per min",
        "surrogate_per_min": "Surrogate, per min",
        "surrogate_ripples": "Found in the surrogate",
    }
    yield table_of(floors, "noise-floor", headings)


def faults(run: AnalysedRun) -> Iterator[Part]:
    events = overview.faults_and_commands(run)
    counts = events.groupby(["trial_type", "reason"]).size()
    told = [
        f"{kind} ({reason}): {count:,}" if reason else f"{kind}: {count:,}"
        for (kind, reason), count in counts[:_MOST_TOLD].items()
    ]
    yield Text("; ".join(told) + ".")
    events["onset"] = events["onset"].map("{:.3f}".format)  # three figures would not place it
    yield table_of(events, "faults", {"onset": "Time (s)", "trial_type": "Event", "value": "Text"})


def config(run: AnalysedRun) -> Iterator[Part]:
    yield Text("What differs from the defaults:")
    lines = to_toml(run.config).splitlines()
    yield Text("\n".join(map(printable, lines)), "code")
    rows = [
        (f"{section}.{key}" if key else section, json.dumps(value, ensure_ascii=False))
        for section, values in run.header["config"].items()
        for key, value in (values.items() if isinstance(values, dict) else [("", values)])
    ]
    yield PageTable({"setting": "Every setting", "value": "Value"}, rows)
