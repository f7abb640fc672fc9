"""The section that opens a report: what the run fired on, by hindsight (Liu et al. 2022)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pandas import DataFrame

from rtripple.errors import listing
from rtripple.rules import RULES
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.audit import (
    DELAY,
    HIDDEN,
    SHARE_HIT,
    SHARE_IN_RIPPLE,
    SHARE_OF_SPIKES,
    Verdicts,
    audit_measures,
    headline,
    verdicts_of,
)
from rtripple.study.report import charts, gallery
from rtripple.study.report.page import PageTable, Part, Text, Tile, Tiles, number, table_of
from rtripple.study.signal import spans

_TRIGGER_COLUMNS = (
    *("decided", "trial_type", "id", "channel", "hindsight"),
    *("true_onset", "true_end", "delay_ms", "reviewed"),
)


def section(run: AnalysedRun) -> Iterator[Part]:
    if run.method:
        raise LackingError("An offline detection decides nothing in time, so it has no audit.")
    yield PageTable({"setting": "Setting", "value": "Value"}, list(_settings(run)), "settings")
    try:
        verdicts = verdicts_of(run)
    except LackingError as lack:
        yield Text(f"The decisions cannot be judged. {lack}", "warning")
        return
    measures, fired = audit_measures(run), verdicts.fired
    yield Text(f"By hindsight: {measures['decisions'].iloc[0]}", "heading")
    yield Tiles(list(_tiles(headline(measures))))
    yield from _basis(run, verdicts)
    yield table_of(measures, "audit", {"judged": "n"})
    if len(fired):
        yield table_of(fired[list(_TRIGGER_COLUMNS)], "audit-triggers", shown=0)
    groups = {
        "Shams": (fired[fired["trial_type"] == "sham"], charts.GREEN),
        "Triggers": (fired[fired["trial_type"] == "trigger"], charts.ORANGE),
    }
    if fired.empty:
        groups["Detections"] = verdicts.detections, charts.BLUE
    for title, (rows, colour) in groups.items():
        if len(rows):
            yield Text(title, "heading")
            yield gallery.sheet(run, _cells(run, rows), colour)
    yield Text(
        "A random sample, 300 ms of each: as recorded, and in the ripple band, with each range in "
        "µV. Upright line: the decision. Shaded: the ripple by hindsight. A trace ends where "
        "stimulation begins.",
        "note",
    )


def assignment_words(run: AnalysedRun) -> str:
    trigger = run.config.trigger
    if trigger.mode != "live" or trigger.sham_share in (0, 1):
        return "all shams" if trigger.mode != "live" or trigger.sham_share else "no shams"
    how = f"in blocks of {trigger.sham_block}" if trigger.sham_block else "each drawn alone"
    return f"{trigger.sham_share:.0%} shams, by {trigger.sham_by}, {how}; seed {trigger.seed or 0}"


def _settings(run: AnalysedRun) -> Iterator[tuple[str, str]]:
    detector, trigger = run.config.detector, run.config.trigger
    floor = f"noise floor {detector.false_per_min:g} a minute"
    floor = floor if detector.threshold_sd is None else f"threshold {detector.threshold_sd:g} SD"
    chance = f"chance {detector.min_chance:g}, " if detector.kind == "learned" else ""
    low, high = run.band_hz
    yield "Detector", f"{detector.kind}, {low:g}-{high:g} Hz, {chance}{floor}"
    reference = "bipolar" if run.config.montage.pairs else run.config.montage.reference
    yield "Channels", f"{listing(run.triggering_channels, 8)}; reference: {reference}"
    if trigger.mode == "monitor":
        yield "Mode", "monitor: no triggers"
    else:
        yield "Mode", f"{trigger.mode}: {assignment_words(run)}"
        when = "away from ripples" if trigger.timing == "away" else "on ripples"
        yield "Timing", f"{when}, delay {trigger.delay_ms:g} ms, jitter {trigger.jitter_ms:g} ms"
        times = (trigger.train_ms, trigger.blank_ms, trigger.lockout_ms)
        yield "After each", "train {:g} ms, blanking {:g} ms, lockout {:g} ms".format(*times)
    commands = run.of_kind("command")
    changes = commands[commands["reason"].isin(["threshold", "chance", "recalibrate"])]
    told = [f"{c.reason} {c.value or ''} at {c.onset:.0f} s" for c in changes.itertuples()]
    if told:
        yield "Changed while running", listing(told, 6)


def _tiles(measures: DataFrame) -> Iterator[Tile]:
    known = {row.measure: row for row in measures.dropna(subset="value").itertuples()}
    for measure in SHARE_IN_RIPPLE, SHARE_HIT, SHARE_OF_SPIKES, DELAY:
        if measure not in known:
            yield Tile(measure.capitalize(), number(None), "nothing to judge by")
            continue
        row = known[measure]
        detail = f"{row.low:.0f} to {row.high:.0f}; n = {row.judged:,}"
        if np.isfinite(row.chance):
            detail = f"{row.chance:.0f} % by chance; {detail}"
        yield Tile(measure.capitalize(), f"{row.value:.0f} {row.unit}", detail)


def _basis(run: AnalysedRun, verdicts: Verdicts) -> Iterator[Text]:
    fired, every = verdicts.fired, len(run.of_kind("trigger", "sham"))
    unsent = len(run.of_kind("unsent"))
    hidden = int((fired["hindsight"] == HIDDEN).sum())
    if hidden and verdicts.has_enough_shams:
        yield Text(
            f"Stimulation hides the rest of the event after {hidden:,} triggers. Their figures are "
            "inferred from the shams, which were chosen by the same rule and drawn at random."
        )
    elif hidden:
        yield Text(
            f"Stimulation hides the rest of the event after {hidden:,} triggers, and there are too "
            "few shams to stand in for them. Their figures are inferred from the detections that "
            "triggered nothing, which may be of another kind. Set trigger.sham_share.",
            "warning",
        )
    if len(fired) < every - unsent:
        yield Text(
            f"This covers {len(fired):,} of {every:,} triggers and shams. Choose the channels of "
            "the others with --channel.",
            "warning",
        )
    if unsent:
        yield Text(f"{unsent:,} triggers were logged and not sent. They are not judged.", "warning")
    if isinstance(verdicts.noise, str):
        yield Text(f"These figures have no chance level. {verdicts.noise}", "warning")
    else:
        yield Text(
            "By chance is the part of a figure that needs no ripples: what the detector and "
            "hindsight agree on in a surrogate of the same noise, and what lucky timing gives.",
            "note",
        )
    yield Text(_hindsight_words(run, verdicts), "note")


def _hindsight_words(run: AnalysedRun, verdicts: Verdicts) -> str:
    method = RULES[run.config.rules].reference
    words = f"Hindsight is the {method} method on {listing(run.hindsight.reviewed, 8)}"
    decisions = verdicts.fired if len(verdicts.fired) else verdicts.detections
    if reviewed := int(decisions["reviewed"].sum()):
        words += f", and the review for {reviewed:,} decisions"
    words += ". A decision is in a ripple if it came before the end"
    words += ", with the rig's measured delays." if verdicts.rig.measured else "; no rig is timed."
    if len(verdicts.fired):
        words += (
            " Clear ripples and spikes count while the run was armed and a window was open, so "
            "the lockout and the caps lower the share that was hit."
        )
    return words


def _cells(run: AnalysedRun, rows: Any) -> Iterator[gallery.Cell]:
    for row in rows.sample(min(len(rows), 50), random_state=0).itertuples():
        if (trace := run.traces.around(row.channel, row.decided, gallery.REACH_S)) is not None:
            times = row.decided + np.linspace(-gallery.REACH_S, gallery.REACH_S, len(trace))
            trace = np.where(spans.contains(run.artifacts, times), np.nan, trace)
            span = (
                (row.decided,) * 2 if np.isnan(row.true_onset) else (row.true_onset, row.true_end)
            )
            if np.isfinite(trace[len(trace) // 2 - 2]):
                yield gallery.Cell(
                    row.channel, row.decided, span, row.decided, row.hindsight, trace
                )
