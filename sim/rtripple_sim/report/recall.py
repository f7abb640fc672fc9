"""The section on ripples before recall, after Sakon and Kahana (2021)."""

from collections.abc import Iterator

import numpy as np

from rtripple_sim import analysis
from rtripple_sim.analysis.recalls import FIRST, INTRUSION, LATER, Recall
from rtripple_sim.analysis.statistics import LEVEL, holm
from rtripple_sim.report.page import LackingError, Part, Table, Text, number
from rtripple_sim.report.study import Study
from rtripple_sim.report.task import (
    ALL,
    LEAST_TRIALS,
    marker_names,
    need_task,
    recalls_of,
    split_by_text,
)


def usable_recalls(study: Study) -> list[Recall]:
    recalls = recalls_of(study)
    usable = analysis.usable_markers([recall.time_s for recall in recalls], study.running)
    return [recall for recall, keep in zip(recalls, usable, strict=True) if keep]


def section(study: Study) -> Iterator[Part]:
    need_task(study)
    recalls = usable_recalls(study)
    split = {
        k: np.array([r.time_s for r in recalls if r.kind == k]) for k in (LATER, FIRST, INTRUSION)
    }
    tested = next((kind for kind in (LATER, FIRST) if len(split[kind]) >= LEAST_TRIALS), None)
    if tested is None:
        raise LackingError(
            f"There are {len(recalls)} usable recall markers; {LEAST_TRIALS} correct ones are "
            f"needed. Name them with --recall; the markers are {marker_names(study)}."
        )
    split |= {ALL: np.array([recall.time_s for recall in recalls])} | split_by_text(recalls)
    peaks, searched = list(study.peaks.values()), list(study.watched_on.values())
    pooled = {
        kind: analysis.pre_recall_contrast(peaks, times, searched=searched)
        for kind, times in split.items()
        if len(times)
    }
    overall = pooled[tested]
    change = "higher than" if overall.pre_recall_hz > overall.baseline_hz else "lower than"
    which = (
        "correct recalls after a list's first" if tested == LATER else "each list's first recall"
    )
    yield Text(
        f"For {which}, the rate from 600 to 100 ms before was "
        f"{change if overall.p < LEVEL else 'not clearly different from'} that a second earlier "
        f"(p = {number(overall.p)}, by swapping the two within trials)."
    )
    if tested == FIRST:
        yield Text(
            "Sakon and Kahana found the rise only before later recalls, and this run has too few. "
            "If its lists were parted wrongly, name their first marker with --list.",
            "warning",
        )
    single = [
        analysis.pre_recall_contrast([times], split[tested], searched=[own])
        for times, own in zip(peaks, searched, strict=True)
    ]
    rows = [(kind, ALL, *contrast, None) for kind, contrast in pooled.items()]
    rows += [
        (tested, name, *contrast, corrected)
        for name, contrast, corrected in zip(
            study.channels, single, holm([c.p for c in single]), strict=True
        )
    ]
    columns = {
        "condition": "Condition",
        "channel": "Channel",
        "trials": "Trials",
        "pre_recall_hz": "Before recall (/s)",
        "baseline_hz": "A second earlier (/s)",
        "p": "p",
        "p_holm": "p, corrected for channels",
    }
    yield Table(columns, rows, "pre-recall")
