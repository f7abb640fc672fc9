"""Sections about the closed loop: what was sent, and how soon."""

import math
from collections.abc import Iterator

from pandas import DataFrame

from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.run import account, loop
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.phrases import counted
from rtripple.study.report import charts
from rtripple.study.report.page import Part, Text, table_of

NO_STOPS = "There was no hold, and no disarming by the guard, a fault or the operator."
_PANELS = 3  # in a row


def triggers(run: AnalysedRun) -> Iterator[Part]:
    counts, delivery = loop.trigger_counts(run), account.delivery_by_arm(run)
    withheld = counts[counts["outcome"] == "withheld"][["reason", "count"]]
    if len(withheld):
        yield table_of(withheld, None, {"reason": "Withheld for", "count": "Ripples"})
    if len(delivery):
        is_in_summary = delivery["arm"].is_unique
        yield table_of(delivery, "delivery", shown=0 if is_in_summary else 300)
        columns = ["decided", "id", "channel", "arm", "fate", "reason", "pulse_s"]
        yield table_of(account.fates(run)[columns], "delivery-by-trigger", shown=0)
    yield table_of(counts, "triggers", shown=0)


def safety_stops(run: AnalysedRun) -> Iterator[Part]:
    stops = account.stops(run)
    if not stops["is_safety"].any():
        raise LackingError(NO_STOPS)
    yield from stops_by_arm(stops, account.delivery_by_arm(run))
    held = len(run.of_kind("hold")) - (stops["state"] == account.HELD).sum()
    if held:
        yield Text(f"Not counted: {counted(held, 'hold')} while the run was not armed.", "note")


def stops_by_arm(stops: DataFrame, delivery: DataFrame) -> Iterator[Part]:
    """For one run or many. A group's summary has the counts already."""
    by_arm = account.stops_by_arm(stops, delivery)
    if len(by_arm) > 1:
        shares = (100 * by_arm["fired"].astype(float) / by_arm["fired"].sum()).round()
        headings = {"arm": "After the arm", "fired": "Its % of all triggers and shams"}
        yield table_of(by_arm.assign(fired=shares), None, headings, 0 if "run" in stops else 300)
        yield Text(
            f"A stop counts under the last trigger or sham in the {account.STOP_WITHIN_S:g} s "
            "before its sign began. By chance alone, each arm would have about its share.",
            "note",
        )
    yield table_of(by_arm, "safety-stops-by-arm", shown=0)
    each = stops[stops["is_safety"].astype(bool)].drop(columns="is_safety")
    each = each.assign(onset=each["onset"].map("{:.3f}".format))  # three figures would not place it
    yield table_of(each, "safety-stops", {"onset": "Time (s)", "arm": "After the arm"})


def latency(run: AnalysedRun) -> Iterator[Part]:
    summary, delays = loop.latencies(run), loop.delays_ms(run)
    if rows := math.ceil(len(delays) / _PANELS):
        figure, axes = charts.panels(_PANELS, 2.0 * rows, rows)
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
    yield table_of(summary.drop(columns="count"), None, headings)
    yield table_of(summary, "latency", shown=0)
