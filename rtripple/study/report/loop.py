"""Sections about the closed loop: what was sent, and how soon."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.report import charts
from rtripple.study.report.page import PageTable, Part, Text

_SENT = {"compute_ms": "Receipt to send", "latency_ms": "Acquisition to send"}
_BLOCKS = {"compute_ms": "Computing a block", "age_ms": "Age of a block"}


def triggers(run: AnalysedRun) -> Iterator[Part]:
    events, mode = run.of_kind("trigger", "sham", "withheld"), run.config.trigger.mode
    if run.method:
        raise LackingError("An offline detection makes no triggers.")
    if events.empty:
        raise LackingError(f"Nothing was triggered, shammed or withheld; the mode was {mode}.")
    if run.header["origin"] == "live":
        sent = len(run.of_kind("sent"))
        yield Text(f"The mode was {mode}. The log confirms the sending of {sent:,} triggers.")
    else:
        yield Text(f"The mode was {mode}. A replay sends nothing: this is what would have been.")
    counts = events.fillna({"reason": ""}).groupby(["trial_type", "reason"]).size()
    rows = [(kind, why, int(n), 100 * n / len(events)) for (kind, why), n in counts.items()]
    rows.sort(key=lambda row: (("trigger", "sham", "withheld").index(row[0]), -row[2]))
    columns = {"outcome": "Outcome", "reason": "Reason", "count": "Count", "percent": "%"}
    yield PageTable(columns, rows, "triggers")


def latency(run: AnalysedRun) -> Iterator[Part]:
    if run.method:
        raise LackingError("An offline detection looks ahead, so it has no latency.")
    live = _live_timings(run) if run.header["origin"] == "live" else {}
    waits = 1000 * (run.detected["decided"] - run.detected["onset"])
    delays = {"Onset to decision": waits[waits > 0]}
    delays |= {title: live.get(f"sent.{key}", []) for key, title in _SENT.items()}
    delays = {title: values for title, values in delays.items() if len(values)}
    rows = [(title, len(ms), *np.quantile(ms, [0.5, 0.95, 1])) for title, ms in delays.items()]
    for key, title in _BLOCKS.items():
        if stats := live.get(f"stats.{key}"):
            typical, worst = np.median([s["median"] for s in stats]), max(s["max"] for s in stats)
            rows.append((title, None, typical, None, worst))
    if not rows:
        raise LackingError("There was no ripple or trigger to time.")
    if delays:
        figure, axes = charts.panels(3, 2.0)
        for panel, (title, values) in zip(axes, delays.items(), strict=False):
            charts.histogram(panel, values, f"{title} (ms)")
        for panel in axes[len(delays) :]:
            panel.set_axis_off()
        yield charts.picture(
            figure,
            "The line is the median. Onset is the detector's own estimate; rtripple validate "
            "measures from an independent one. Sending is timed only for a live run's triggers.",
        )
    if unknown := int((waits <= 0).sum()):
        yield Text(f"Left out: {unknown:,} ripples with no onset before their decision.", "note")
    columns = {
        "delay": "Delay",
        "count": "Count",
        "median_ms": "Median (ms)",
        "p95_ms": "95% (ms)",
        "max_ms": "Worst (ms)",
    }
    yield PageTable(columns, rows, "latency")


def _live_timings(run: AnalysedRun) -> dict[str, list[Any]]:
    timings = defaultdict(list)
    for event in run.log.events():
        if event.kind in ("sent", "stats"):
            for key, value in event.details.items():
                if (value.get("median") if isinstance(value, dict) else value) is not None:
                    timings[f"{event.kind}.{key}"].append(value)
    return timings
