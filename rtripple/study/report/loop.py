"""Sections about the closed loop: what was sent, and how soon."""

from collections.abc import Iterator

from rtripple.study.analysis.run import loop
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.report import charts
from rtripple.study.report.page import (
    Part,
    Text,
    table_of,
)


def triggers(run: AnalysedRun) -> Iterator[Part]:
    counts, mode = loop.trigger_counts(run), run.config.trigger.mode
    if run.header["origin"] == "live":
        sent = len(run.of_kind("sent"))
        yield Text(f"The mode was {mode}. The log confirms the sending of {sent:,} triggers.")
    else:
        yield Text(f"The mode was {mode}. A replay sends nothing: this is what would have been.")
    yield table_of(counts, "triggers", {"percent": "%"})


def latency(run: AnalysedRun) -> Iterator[Part]:
    summary, delays = loop.latencies(run), loop.delays_ms(run)
    if delays:
        figure, axes = charts.panels(3, 2.0)
        for panel, (title, values) in zip(axes, delays.items(), strict=False):
            charts.histogram(panel, values, f"{title} (ms)")
        charts.hide(axes[len(delays) :])
        yield charts.picture(
            figure,
            "The line is the median. Onset is the detector's own estimate; rtripple validate "
            "measures from an independent one. Sending is timed only for a live run's triggers.",
        )
    if unknown := len(run.detected) - len(delays.get(loop.TO_DECISION, ())):
        yield Text(f"Left out: {unknown:,} ripples with no onset before their decision.", "note")
    headings = {"median_ms": "Median (ms)", "p95_ms": "95% (ms)", "max_ms": "Worst (ms)"}
    yield table_of(summary, "latency", headings)
