"""The paragraph for a paper that ends a report, on one run or on many."""

import re
from collections.abc import Iterable, Iterator

from pandas import DataFrame, Series

from rtripple.study.analysis.run import account, for_group, overview
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.method_sentences import DETECTING, JUDGING, OF_RIPPLES, TRIGGERING
from rtripple.study.phrases import counted, joined
from rtripple.study.report import stimulation
from rtripple.study.report.answers import SENT, counts_of, safety_stops
from rtripple.study.report.page import Part, Text, clock, table_of
from rtripple.version import __version__

_MOST_NAMED = 2  # runs; more are only counted
_MOST_VALUES = 4  # of one setting; more are given as a range
# A setting's value with its unit. A version, a ratio, a band and a name in quotes are none.
_VALUE = re.compile(
    r"(?<![\w.,:\u2013\u2018])"
    r"(\d+(?:,\d{3})*(?:\.\d+)?(?: (?:Hz|ms|s|SD|µV)\b|%)?)"
    r"(?![\w:\u2013\u2019]|[.,]\d)"
)


def of_run(run: AnalysedRun) -> Iterator[Part]:
    tables = for_group.account_tables(run) | {"runs": overview.run_summary(run)}
    return paragraph(
        {name: rows.assign(run="") for name, rows in tables.items()}, stimulation.methods(run)
    )


def paragraph(tables: dict[str, DataFrame], statistics: str) -> Iterator[Part]:
    """`tables` are `runs` and those of `account_tables`. Each row names its `run`."""
    sentences, accounts = tables["methods"], tables["account"]
    detecting, triggering, judging = (
        sentences[sentences["stage"] == stage] for stage in (DETECTING, TRIGGERING, JUDGING)
    )
    if len(real := accounts["run"][accounts["nature"] == account.REAL]):
        triggering = triggering[triggering["run"].isin(real)]
        judging = judging[judging["run"].isin(real) | judging["topic"].isin(OF_RIPPLES)]
    looped = triggering["run"].nunique()
    said = [
        *_settings(detecting, len(accounts)),
        f"The closed loop is described and analysed for {_which(triggering['run'])}."
        if 0 < looped < len(accounts)
        else "",
        *_settings(triggering, looped),
        *_counts(tables),
        *_settings(judging, len(accounts)),
        statistics,
        f"These figures were computed with rtripple {__version__}.",
    ]
    yield Text(" ".join(filter(None, said)))
    yield Text(
        "This comes from the logs. Add what they cannot know: the patients, the electrodes, the "
        "task, and the stimulator's current and pulses.",
        "note",
    )
    if len(accounts) > 1:
        yield table_of(sentences, "methods-by-run", shown=0)


def _settings(sentences: DataFrame, runs: int) -> Iterator[str]:
    """A sentence that does not hold for all the `runs` says for which it does."""
    sizes = sentences.groupby("run")["topic"].transform("size")
    fullest_first = sentences.loc[sizes.sort_values(ascending=False, kind="stable").index]
    for topic in fullest_first["topic"].unique():
        own = sentences[sentences["topic"] == topic]
        for _, alike in own.groupby(
            own["sentence"].str.replace(_VALUE, "\n", regex=True), sort=False
        ):
            sentence = _with_each_value(alike)
            if len(alike) < runs:
                sentence = f"In {_which(alike['run'])}, {sentence[0].lower()}{sentence[1:]}"
            yield sentence


def _with_each_value(alike: DataFrame) -> str:
    """One sentence for several that differ only in their values."""
    pieces = DataFrame([_VALUE.split(sentence) for sentence in alike["sentence"]], alike["run"])
    words = []
    for _, piece in pieces.items():
        values = (
            sorted(set(piece), key=lambda text: float(re.sub(r"[^\d.]", "", text)))
            if piece.nunique() > 1
            else [piece.iloc[0]]
        )
        if len(values) > _MOST_VALUES:
            values = [f"{values[0]} to {values[-1]} (by run)"]
        elif len(values) > 1:
            values = [f"{value} ({_which(piece.index[piece == value])})" for value in values]
        words.append(joined(values, "or"))
    return "".join(words)


def _which(runs: Iterable[str]) -> str:
    names = list(dict.fromkeys(runs))
    if len(names) > _MOST_NAMED:
        return counted(len(names), "run")
    return f"{'run' if len(names) == 1 else 'runs'} {joined(names)}"


def _counts(tables: dict[str, DataFrame]) -> Iterator[str]:
    runs, accounts = tables["runs"], tables["account"]
    start = "In all"
    if "patient" in runs:
        patients = counted(runs["patient"].nunique(), "patient")
        start = f"In {counted(len(runs), 'run')} of {patients}"
    yield (
        f"{start}, {clock(accounts['searched_s'].sum())} of searched signal on "
        f"{_spread(runs['channels'], 'channel')} held {counted(runs['ripples'].sum(), 'ripple')}."
    )
    triggering = accounts["trigger_channels"][accounts["trigger_channels"] > 0]
    if len(triggering):
        yield f"Triggers could come from {_spread(triggering, 'channel')}."
    for nature, own in accounts.groupby("nature", sort=False):
        delivery, stops = (
            t[t["run"].isin(own["run"])] for t in (tables["delivery"], tables["stops"])
        )
        which = counted(len(own), str(nature)) if len(accounts) > 1 else f"this {nature}"
        if nature != account.REAL and not counts_of(delivery)["stray"]:
            yield f"Nothing was delivered in {which}."
        else:
            yield f"In {which}, {_sent(delivery)}."
            yield f"Triggering was stopped by {safety_stops(stops)}."


def _sent(delivery: DataFrame) -> str:
    count = counts_of(delivery)
    sent = sum(count[fate] for fate in SENT)
    clauses = [
        f"rtripple sent {counted(sent, 'trigger')}",
        f"logged {counted(count['sham'], 'sham')}",
    ]
    words = joined(clauses if count["sham"] else clauses[:1])
    if checked := sent - count["sent"]:
        came = f"{count['delivered']:,} of {checked:,} pulses"
        words += f"; a wire confirmed {'every pulse' if count['delivered'] == sent else came}"
    if count["stray"]:
        words += f"; {counted(count['stray'], 'pulse')} came without a trigger"
    return words


def _spread(counts: "Series[int]", noun: str) -> str:
    least, most = counts.min(), counts.max()
    words = counted(most, noun) if least == most else f"{least:,} to {most:,} {noun}s"
    return f"{words} a run" if len(counts) > 1 else words
