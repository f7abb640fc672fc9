"""What the run fired on, by hindsight (Liu et al. 2022)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pandas import DataFrame, crosstab

from rtripple.config.trigger import block_size
from rtripple.errors import listing
from rtripple.rules import RULES
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.audit import (
    DELAY,
    DETECTED,
    FIRED,
    HIDDEN,
    JUDGED,
    LEAST_CASES,
    SHARE_HIT,
    SHARE_IN_RIPPLE,
    SHARE_OF_SPIKES,
    Verdicts,
    audit_measures,
    verdicts_of,
)
from rtripple.study.phrases import counted, joined
from rtripple.study.report import charts, gallery
from rtripple.study.report.page import Answer, Part, Text, number, table_of
from rtripple.study.signal import spans

_TOO_FEW = "too few"
_TRIGGER_COLUMNS = (
    *("decided", "trial_type", "id", "channel", "hindsight"),
    *("true_onset", "true_end", "delay_ms", "reviewed", "arm"),
)


def answer(run: AnalysedRun) -> Answer:
    """The audit on the first screen. Where triggers cannot be judged, detections may be."""
    try:
        verdicts, measures = verdicts_of(run), audit_measures(run)
    except LackingError as lack:
        return Answer("Audit", "The decisions cannot be judged.", [str(lack)])
    of = {
        name: {row.measure: row for row in rows.itertuples()}
        for name, rows in measures.groupby("decisions", sort=False)
    }
    name = next(iter(of))
    first = of[name][SHARE_IN_RIPPLE]
    is_guessed = name == FIRED and first.basis != JUDGED and not verdicts.has_enough_shams
    if first.judged >= LEAST_CASES and not is_guessed:
        headline = _in_a_ripple(first)
        details = [*_certainty(first, verdicts), *_other_measures(of[name])]
    else:
        what = FIRED if name == FIRED else "detections"
        headline = f"Too few {what} to judge: {first.judged:,} of the {LEAST_CASES} needed."
        if is_guessed:
            headline = "Stimulation hides what the triggers fell on, and too few shams stand in."
        every, details = of.get(DETECTED, {}).get(SHARE_IN_RIPPLE), []
        if every is not None and every.judged >= LEAST_CASES:
            details = [_in_a_ripple(every), *_certainty(every, verdicts)]
    is_whole = len(verdicts.detections) == len(run.detected)
    if name == FIRED:
        details += _purpose(run, verdicts)
        is_whole = not _uncovered(run, verdicts)
    if not is_whole:
        details.append(f"This covers only {counted(len(run.hindsight.reviewed), 'channel')}.")
    return Answer("Audit", headline, details)


def beside_chance(chance: float) -> str:
    return f"against {percent(chance)} by chance" if np.isfinite(chance) else "with no chance level"


def percent(value: float) -> str:
    """Never rounded to all or to none."""
    if 0 < value < 1 or 99 < value < 100:
        return "under 1%" if value < 1 else "over 99%"
    return f"{value:.0f}%"


def figure(value: float, unit: str, cases: int) -> str:
    """A measure of the audit, unless it rests on too few cases."""
    if cases < LEAST_CASES:
        return _TOO_FEW
    if np.isnan(value):
        return ""
    return percent(value) if unit == "%" else f"{number(value)} {unit}"


def _in_a_ripple(row: Any) -> str:
    share = percent(row.value).capitalize()
    return f"{share} of {row.decisions} came in a ripple, {beside_chance(row.chance)}."


def _certainty(row: Any, verdicts: Verdicts) -> Iterator[str]:
    if np.isfinite(row.low):
        yield f"The 95% interval is {row.low:.0f} to {row.high:.0f}%."
    if row.basis != JUDGED:
        stand_ins = "the shams" if verdicts.has_enough_shams else "those that could be seen"
        yield f"The ones that stimulation hides are inferred from {stand_ins}."


def _other_measures(rows: dict[str, Any]) -> Iterator[str]:
    for measure in SHARE_HIT, SHARE_OF_SPIKES, DELAY:
        row = rows.get(measure)
        if row is not None and row.judged >= LEAST_CASES and np.isfinite(row.value):
            chance = f" ({percent(row.chance)} by chance)" if np.isfinite(row.chance) else ""
            yield f"{measure.capitalize()}: {figure(row.value, row.unit, row.judged)}{chance}."


def _purpose(run: AnalysedRun, verdicts: Verdicts) -> Iterator[str]:
    trigger = run.config.trigger
    if verdicts.mistimed:
        yield f"Left out, as meant to miss: {joined(verdicts.mistimed)}."
    elif (
        trigger.timing == "away"
        or trigger.delay_ms
        or any(arm.timing not in ("ripple", "sham") for arm in trigger.arms)
    ):
        yield "The triggers were delayed or moved on purpose."


def _uncovered(run: AnalysedRun, verdicts: Verdicts) -> int:
    return max(
        len(run.of_kind("trigger", "sham")) - len(run.of_kind("unsent")) - len(verdicts.fired), 0
    )


def section(run: AnalysedRun) -> Iterator[Part]:
    verdicts, measures = verdicts_of(run), audit_measures(run)
    fired = verdicts.fired
    yield table_of(_for_the_page(measures), None)
    yield table_of(measures, "audit", shown=0)
    if len(fired):
        yield table_of(fired[list(_TRIGGER_COLUMNS)], "audit-triggers", shown=0)
    yield from _basis(run, verdicts)
    missing = fired.drop(verdicts.aimed.index)
    if (missing["hindsight"] != HIDDEN).any():
        yield Text("Arms that are meant to miss", "heading")
        yield table_of(crosstab(missing["arm"], missing["hindsight"]).reset_index(), None)
    fired = verdicts.aimed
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


def _for_the_page(measures: DataFrame) -> DataFrame:
    """Without the rows of one arm, without a figure from too few cases, and with no count twice."""
    rows = []
    last: Any = None
    is_shown = measures["decisions"].isin([FIRED, DETECTED]) & (measures["basis"] != "inferred")
    for row in measures[is_shown].itertuples():
        is_enough = row.judged >= LEAST_CASES
        is_first = last is None or last.decisions != row.decisions
        rows.append(
            {
                "decisions": row.decisions if is_first else "",
                "measure": row.measure,
                "value": figure(row.value, row.unit, row.judged),
                "95% interval": f"{row.low:.0f} to {row.high:.0f}"
                if is_enough and np.isfinite(row.low)
                else "",
                "chance": figure(row.chance, row.unit, row.judged) if is_enough else "",
                "cases": f"{row.judged:,}" if is_first or row.judged != last.judged else "",
            }
        )
        last = row
    return DataFrame(rows)


def assignment_words(run: AnalysedRun) -> str:
    trigger, block = run.config.trigger, block_size(run.config.trigger)
    how = f"in blocks of {block}" if block else "each drawn alone"
    drawn = f"by {trigger.sham_by}, {how}; seed {trigger.seed or 0}"
    if trigger.arms:
        return f"the arms {listing(arm.name for arm in trigger.arms)}, {drawn}"
    if trigger.mode != "live" or trigger.sham_share in (0, 1):
        return "all shams" if trigger.mode != "live" or trigger.sham_share else "no shams"
    return f"{trigger.sham_share:.0%} shams, {drawn}"


def settings(run: AnalysedRun) -> Iterator[tuple[str, str]]:
    """The main settings, in a few words each."""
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
        timing = f"{when}, delay {trigger.delay_ms:g} ms, jitter {trigger.jitter_ms:g} ms"
        yield "Timing", listing(f"{arm.name}: {arm.timing}" for arm in trigger.arms) or timing
        times = (trigger.train_ms, trigger.blank_ms, trigger.lockout_ms)
        yield "After each", "train {:g} ms, blanking {:g} ms, lockout {:g} ms".format(*times)
    commands = run.of_kind("command")
    changes = commands[commands["reason"].isin(["threshold", "chance", "recalibrate"])]
    told = [f"{c.reason} {c.value or ''} at {c.onset:.0f} s" for c in changes.itertuples()]
    if told:
        yield "Changed while running", listing(told, 6)


def _basis(run: AnalysedRun, verdicts: Verdicts) -> Iterator[Text]:
    fired = verdicts.aimed
    unsent = len(run.of_kind("unsent"))
    hidden = (fired["hindsight"] == HIDDEN).any()
    if hidden and verdicts.has_enough_shams:
        yield Text(
            "Stimulation hides the rest of the event after a trigger. The figures for those are "
            "inferred from the shams, which were chosen by the same rule and drawn at random."
        )
    elif hidden:
        yield Text(
            "Stimulation hides the rest of the event after a trigger, and there are too "
            "few shams to stand in for them. Their figures are inferred from the detections that "
            "triggered nothing, which may be of another kind, and so have no interval. "
            "Set trigger.sham_share.",
            "warning",
        )
    if uncovered := _uncovered(run, verdicts):
        yield Text(
            f"This leaves out {uncovered:,} triggers and shams on other channels. Choose those "
            "with --channel.",
            "warning",
        )
    if unsent:
        yield Text("Triggers that were logged and not sent are not judged.", "note")
    if isinstance(verdicts.noise, str):
        yield Text(f"These figures have no chance level. {verdicts.noise}", "warning")
    else:
        yield Text(
            "By chance is the part of a figure that needs no ripples: what the detector and "
            "hindsight agree on in a surrogate of the same noise, and what lucky timing gives. It "
            "is rough, and no test.",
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
    if verdicts.rig.looptest or len(run.of_kind("delivered")):
        words += ", with the delays that a wire measured."
    elif verdicts.rig.measured:
        words += ", with the delays that the run could see. The rig's own would lower the share."
    else:
        words += ". No rig's delay is counted."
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
