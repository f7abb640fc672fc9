"""The first screen of a group report, and the sections that stand behind it."""

from collections.abc import Iterable, Iterator

import numpy as np
from pandas import DataFrame

from rtripple.errors import listing
from rtripple.study.analysis.group.audit import audit_summary, guessed_runs
from rtripple.study.analysis.group.cohort import Cohort
from rtripple.study.analysis.group.left_out import ARMS, left_out
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.run import account
from rtripple.study.analysis.run.audit import FIRED, LEAST_CASES, SHARE_IN_RIPPLE
from rtripple.study.phrases import counted, joined
from rtripple.study.report import answers, charts, loop, methods
from rtripple.study.report.audit import beside_chance, figure, percent
from rtripple.study.report.group import loop as group_loop
from rtripple.study.report.page import Answer, Part, Picture, Text, table_of

_MOST_NAMED = 6  # runs in one sentence; the tables have them all
_MOST_CAUSES = 3  # on the first screen
_NO_AUDIT = "No run has both decisions and a stored signal."


def section(cohort: Cohort) -> Iterator[Part]:
    accounts, runs = cohort.rows("account"), cohort.rows("runs")
    natures = [counted(n, str(name)) for name, n in accounts["nature"].value_counts().items()]
    yield Text(f"{joined(natures)} of {counted(runs['patient'].nunique(), 'patient')}.")
    yield _delivered(cohort)
    states, stops, delivery = (
        _of_the_loop(cohort, name) for name in ("states", "stops", "delivery")
    )
    if (accounts["nature"] != account.DETECTION).any():
        yield answers.time_spent(states, stops)
        yield _audit(cohort)
    yield from answers.primary(group_loop.primary(cohort))
    if len(delivery) and stops["is_safety"].any():
        yield _stops(account.stops_by_arm(stops, delivery))
    yield _left_out_answer(cohort)
    for warning in _warnings(cohort):
        yield Text(warning, "warning")


def _of_the_loop(cohort: Cohort, name: str) -> DataFrame:
    """The rows of the real runs, or of all if none is real."""
    accounts, rows = cohort.rows("account"), cohort.rows(name)
    real = accounts["run"][accounts["nature"] == account.REAL]
    return rows[rows["run"].isin(real)] if len(real) else rows


def _delivered(cohort: Cohort) -> Answer:
    accounts, delivery = cohort.rows("account"), _of_the_loop(cohort, "delivery")
    others = accounts[accounts["nature"] != account.REAL]
    if len(others) == len(accounts):
        return answers.undelivered("none of these runs could stimulate", delivery)
    answer = answers.delivered(delivery)
    if others.empty:
        return answer
    names = _names(f"{run.run} ({run.nature})" for run in others.itertuples())
    alert = f"Nothing was delivered in {names}. The next rows leave those out."
    return answer._replace(alerts=[*answer.alerts, alert])


def _audit(cohort: Cohort) -> Answer:
    if not cohort.has("audit"):
        return Answer("Audit", "The decisions cannot be judged.", [_NO_AUDIT])
    rows, guessed = audit_summary(cohort.table("audit")), guessed_runs(cohort.table("audit"))
    alerts = (
        [f"Too few shams stand in for the hidden triggers of {_names(guessed)}."] if guessed else []
    )
    if rows.empty:
        return Answer("Audit", "Stimulation hides what the triggers fell on.", alerts=alerts)
    rows = rows[rows["measure"] == SHARE_IN_RIPPLE]
    row = next(rows.sort_values("decisions", key=lambda names: names != FIRED).itertuples())
    if row.judged < LEAST_CASES:
        headline = f"Too few decisions to judge: {row.judged:,} could be seen in full."
        return Answer("Audit", headline, alerts=alerts)
    headline = (
        f"In the median patient, {percent(row.median)} of {row.decisions} came in a ripple, "
        f"{beside_chance(row.chance)}."
    )
    details = [f"{row.judged:,} could be seen in full, in {counted(row.patients, 'patient')}."]
    return Answer("Audit", headline, details, alerts)


def _stops(by_arm: DataFrame) -> Answer:
    arms = by_arm[by_arm["arm"] != account.NO_ARM]
    rest = by_arm[by_arm["arm"] == account.NO_ARM].iloc[0]
    names = {"trigger": "a trigger", "sham": "a sham"}
    told = [
        f"After {names.get(arm.arm, repr(arm.arm))}: "
        f"{counted(arm.disarmings, 'disarming')} and {counted(arm.holds, 'hold')}."
        for arm in arms.itertuples()
    ]
    detail = (
        f"The other {counted(rest.disarmings, 'disarming')} and {counted(rest.holds, 'hold')} "
        f"followed no trigger or sham within {account.STOP_WITHIN_S:g} s."
    )
    details = [detail] if rest.holds or rest.disarmings else []
    if len(arms) > 1:
        shares = [percent(100 * fired / arms["fired"].sum()) for fired in arms["fired"]]
        details.insert(0, f"By chance the arms would have {joined(shares)} of these.")
    return Answer("Safety stops", " ".join(told), details)


def _left_out_answer(cohort: Cohort) -> Answer:
    rows = left_out(cohort)
    if rows.empty:
        return Answer("Left out", "No run is left out of any analysis below.")
    is_of_arms = rows["analysis"] == ARMS
    main = rows[is_of_arms] if is_of_arms.any() else rows
    of = "the comparison of arms" if is_of_arms.any() else "some analyses"
    headline = f"{counted(main['run'].nunique(), 'run')}, from {of}."
    causes = list(_named(main).drop_duplicates(["run", "why"]).groupby("why", sort=False))
    details = [f"{_names(own['name'])}: {why}" for why, own in causes[:_MOST_CAUSES]]
    if len(causes) > _MOST_CAUSES or len(main) < len(rows):
        details.append("The section Left out has the rest.")
    return Answer("Left out", headline, details)


def _named(rows: DataFrame) -> DataFrame:
    """With each run's `name`, as in "day1 of P1"."""
    whose = (" of " + rows["patient"]).where(rows["patient"] != rows["run"], "")
    return rows.assign(name=rows["run"] + whose)


def _warnings(cohort: Cohort) -> Iterator[str]:
    runs, accounts = cohort.rows("runs"), cohort.rows("account")
    if not cohort.roster.names_patients:
        yield (
            "Each run is taken for a patient of its own. If two are of one patient, the p-values "
            "are too small: give a table with the columns run and patient."
        )
    for _, own in accounts.groupby("source", sort=False):
        if len(own) > 1:
            yield f"These runs share a signal, so its ripples count again: {_names(own['run'])}."
    rehearsed = accounts["run"][accounts["nature"] == account.REHEARSAL]
    if 0 < len(rehearsed) < len(accounts):
        yield (
            f"The analyses of ripples include the rehearsals ({_names(rehearsed)}). Take out any "
            "that played another run's signal, or a simulation."
        )
    yield from _sham_runs(cohort)
    if len(killed := accounts["run"][~accounts["finished"]]):
        yield f"These runs were killed, or are still going: {_names(killed)}."
    if runs["detector"].nunique() > 1:
        yield "The runs used different detectors, whose rates do not compare."
    if runs[(runs["triggers"] > 0) & (runs["shams"] > 0)]["seed"].duplicated().any():
        yield "Some runs share a seed, and so their order of shams."
    remarks = list(cohort.remarks)
    if cohort.has("remarks"):
        groups = cohort.table("remarks").groupby("remark", sort=False)
        remarks += [f"{_names(own['run'])}: {remark}" for remark, own in groups]
    if remarks:
        yield " ".join(remarks)


def _sham_runs(cohort: Cohort) -> Iterator[str]:
    """Beside real runs, no row of the first screen has their safety stops."""
    accounts, stops = cohort.rows("account"), cohort.rows("stops")
    shams = accounts["run"][accounts["nature"] == account.SHAM_RUN]
    if len(shams) and (accounts["nature"] == account.REAL).any():
        yield (
            f"The sham runs ({_names(shams)}) count as patients' data in the analyses of ripples; "
            "take out any that only played a recording. Without a pulse, they had "
            f"{answers.safety_stops(stops[stops['run'].isin(shams)])}."
        )


def runs(cohort: Cohort) -> Iterator[Part]:
    rows, accounts, delivery = (cohort.rows(name) for name in ("runs", "account", "delivery"))
    sent = delivery[delivery["fate"].isin(answers.SENT)].groupby("run")["count"].sum()
    rows = rows.assign(nature=accounts["nature"], sent=rows["run"].map(sent).fillna(0).astype(int))
    is_told = [rows[column].astype(bool).any() or column == "sent" for column in rows]
    yield table_of(rows.loc[:, is_told], None)
    yield table_of(rows, "runs", shown=0)
    if len(delivery):
        yield table_of(delivery, "delivery", shown=0)


def omissions(cohort: Cohort) -> Iterator[Part]:
    rows = left_out(cohort)
    if rows.empty:
        return
    by_cause = _named(rows).groupby(["analysis", "why"], sort=False)["name"].agg(", ".join)
    yield table_of(by_cause.reset_index(), None, {"analysis": "Left out of", "name": "Runs"})
    yield table_of(rows, "left-out", shown=0)


def safety_stops(cohort: Cohort) -> Iterator[Part]:
    stops = _of_the_loop(cohort, "stops")
    if not stops["is_safety"].any():
        raise LackingError(loop.NO_STOPS)
    yield from loop.stops_by_arm(stops.drop(columns="condition"), _of_the_loop(cohort, "delivery"))


def audit(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("audit", _NO_AUDIT)
    summary = audit_summary(rows)
    yield _audit_by_run(rows[rows["measure"] == SHARE_IN_RIPPLE])
    shown = [
        {
            "decisions": row.decisions,
            "measure": row.measure,
            "median_patient": figure(row.median, row.unit, row.judged),
            "chance": figure(row.chance, row.unit, row.judged) if np.isfinite(row.chance) else "",
            "patients": row.patients,
            "cases": "" if is_repeat else f"{row.judged:,}",
        }
        for row, is_repeat in zip(summary.itertuples(), summary["judged"].diff() == 0, strict=True)
    ]
    yield table_of(DataFrame(shown), None)
    yield table_of(summary, "audit", shown=0)
    yield table_of(rows, "audit-by-run", shown=0)


def _audit_by_run(rows: DataFrame) -> Picture:
    drawn, (axes,) = charts.panels(1, 0.7 + 0.18 * min(len(rows), 24))
    places = np.arange(len(rows))
    is_enough = ((rows["judged"] >= LEAST_CASES) & rows["low"].notna()).to_numpy()
    axes.hlines(places, rows["low"], rows["high"], color=charts.GREY)
    axes.plot(rows["value"][is_enough], places[is_enough], "o", color=charts.BLUE)
    axes.plot(rows["chance"], places, "x", color=charts.INK)
    charts.name_rows(axes, list(rows["run"]))
    axes.set(xlim=(-2, 102), xlabel="Decisions in a ripple (%)")
    return charts.picture(
        drawn,
        "Lines are 95% intervals, and crosses the chance levels. A run with too few cases or "
        "shams has no dot. Where stimulation hid an event, it is inferred from the shams.",
    )


def paragraph(cohort: Cohort) -> Iterator[Part]:
    names = ("runs", "account", "delivery", "stops", "methods")
    tables = {name: cohort.rows(name) for name in names}
    return methods.paragraph(
        tables, group_loop.METHODS if tables["runs"]["patient"].nunique() > 1 else ""
    )


def _names(runs: Iterable[str]) -> str:
    return listing(dict.fromkeys(runs), _MOST_NAMED)
