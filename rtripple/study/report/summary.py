"""The first screen of one run's report."""

from collections import Counter
from collections.abc import Iterator
from pathlib import PurePath

import numpy as np

from rtripple.runlog.looptest import stored_looptest
from rtripple.study.analysis.run import account, loop
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.trials import remarks_on
from rtripple.study.phrases import counted
from rtripple.study.report import answers, audit, stimulation, timeline
from rtripple.study.report.page import Answer, Part, Text, clock, number
from rtripple.study.review.marks import LABELS, STRETCH, spans_of
from rtripple.study.signal import spans

_LEAST_FOR_ALERT = 5  # detections in noise; fewer give too rough a rate
_MOST_HINDRANCES = 2  # the section on faults has them all


def section(run: AnalysedRun) -> Iterator[Part]:
    header = run.header
    of = f" of {PurePath(header['recording']).name}" if header.get("recording") else ""
    verb = "begun" if header["origin"] == "live" else "made"
    yield Text(
        f"{account.nature_of(run).name.capitalize()}{of}, {verb} "
        f"{header['started'][:16].replace('T', ' ')} UTC."
    )
    yield _delivered(run)
    if not run.method:
        picture = timeline.states(run) if run.end_s else None
        time = answers.time_spent(account.time_by_state(run), account.stops(run), picture)
        details = [*time.details, *_limits_on_armed_time(run)]
        yield time._replace(details=details, alerts=[*time.alerts, *_other_faults(run)])
        yield audit.answer(run)
    yield from answers.primary(stimulation.primary(run))
    yield from _delay(run)
    yield _ripples(run)
    if not run.finished:
        yield Text("The log has no end: the run was killed, or is still going.", "warning")
    for remark in remarks_on(run.trials, run.outcomes):
        yield Text(remark, "warning")


def _delivered(run: AnalysedRun) -> Answer:
    nature, delivery = account.nature_of(run), account.delivery_by_arm(run)
    if nature.name == account.REAL:
        answer = answers.delivered(delivery)
    else:
        article = "an" if nature.name == account.DETECTION else "a"
        why = f", since {nature.why}" if nature.why else ""
        answer = answers.undelivered(f"this is {article} {nature.name}{why}", delivery)
    withheld = run.of_kind("withheld")["reason"].value_counts()
    if delivery.empty and len(withheld):
        why = f"Every ripple was withheld: {answers.tally(withheld)}."
        return answer._replace(details=[*answer.details, why])
    return answer


def _other_faults(run: AnalysedRun) -> Iterator[str]:
    """Those that no disarming has named."""
    reasons = run.of_kind("fault")["reason"]
    others = reasons[~reasons.isin(account.stops(run)["reason"])]
    if len(others):
        yield f"Faults while not armed: {answers.tally(others.value_counts())}."


def _limits_on_armed_time(run: AnalysedRun) -> Iterator[str]:
    spells = account.spells(run)
    armed = spells.loc[spells["state"] == account.ARMED, ["from_s", "to_s"]].to_numpy(float)
    if run.config.trigger.windows and len(armed):
        open_s = spans.total(spans.overlap(armed, run.in_windows))
        yield f"A task window was open for {clock(open_s)} of the armed time."
    warnings = run.of_kind("warning")
    hindrances = warnings[warnings["reason"] == "cannot-trigger"].drop_duplicates("value")
    for warning in hindrances.head(_MOST_HINDRANCES).itertuples():
        cause = str(warning.value).partition(": ")[2] or warning.value
        yield f"At {clock(warning.onset)} it could not trigger: {cause}"


def _delay(run: AnalysedRun) -> Iterator[Answer]:
    looptest = stored_looptest(run.folder)
    has_a_rig = account.nature_of(run).name in (account.REAL, account.SHAM_RUN, account.REHEARSAL)
    if not (looptest or has_a_rig):
        return
    delays, details, alerts = loop.delays_ms(run), [], []
    if (pulses := delays.get(loop.TO_PULSE)) is not None:
        headline = _after_decision("The pulses of this run", np.median(pulses), pulses.max())
    elif looptest:
        headline = _after_decision("A loop test's pulses", looptest.median_ms, looptest.max_ms)
        details.append(f"It sent {looptest.pulses:,} on {looptest.made[:10]}.")
        alerts += (
            [f"The loop test lost {counted(looptest.lost, 'pulse')}."] if looptest.lost else []
        )
        if run.header["origin"] == "live" and (
            changes := looptest.differences(run.config, run.rate)
        ):
            alerts.append(f"It measured another rig ({'; '.join(changes)}).")
    else:
        headline = "The rig's delay was not measured."
        details.append("A loop test (rtripple looptest) would give it.")
    if (cues := delays.get(loop.TO_SCREEN)) is not None:
        details.append(
            f"From a ripple's onset to the screen's flip took {number(np.median(cues))} ms "
            f"(median of {counted(len(cues), 'cue')})."
        )
    if uncued := loop.uncued(run):
        alerts.append(f"The task marked no cue for {counted(uncued, 'trigger')}.")
    yield Answer("Delay", headline, details, alerts)


def _after_decision(what: str, median_ms: float, most_ms: float) -> str:
    worst = f"{number(most_ms)} ms at worst"
    return f"{what} came {number(median_ms)} ms after the decision (median), and {worst}."


def _ripples(run: AnalysedRun) -> Answer:
    if not len(run.running):
        return Answer("Ripples", "The run ended before calibration did, so nothing was searched.")
    rate = run.per_min(run.channels)
    where = counted(len(run.channels), "channel")
    if run.ripples.empty:
        return Answer("Ripples", f"None was found on {where}.")
    headline = (
        f"{len(run.ripples):,} detected on {where}: {number(rate)} a searched minute on each."
    )
    details, alerts = ["The rate in noise was not measured."], []
    if not isinstance(run.floor, str):
        counts, seconds = run.floor
        found, total_s = sum(counts.values()), seconds * len(counts)
        details = [
            f"In steady noise that rate is {number(60 * found / total_s)} "
            f"({found:,} in {clock(total_s)})."
        ]
        if found >= _LEAST_FOR_ALERT and 60 * found / total_s >= rate:
            alerts = ["Noise alone gives as many."]
    if run.options.confirmed_only:
        details.append("Only ripples with the verdict confirmed are counted.")
    if run.marks:
        details.append(_review_words(run))
    return Answer("Ripples", headline, details, alerts)


def _review_words(run: AnalysedRun) -> str:
    counts = Counter(mark.kind for mark in run.marks)
    seconds = sum(spans.total(spans.union(spans_of(run.marks, c, STRETCH))) for c in run.channels)
    return (
        f"The review has {', '.join(f'{counts[kind]:,} {kind}' for kind in LABELS)}, and "
        f"{clock(seconds)} searched for missed ripples. It corrects the {len(run.detected):,} "
        "detections where it applies; the rest stand as logged. --no-review leaves it out."
    )
