"""The section on ripples before recall, after Sakon and Kahana (2021)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtripple.arrays import Array
from rtripple.study import analysis
from rtripple.study.analysis.beyond_floor import p_beyond_floor
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.locking import Contrast
from rtripple.study.analysis.recalls import FIRST, INTRUSION, LATER, Recall
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.statistics import LEVEL, holm
from rtripple.study.report.page import PageTable, Part, Text, number
from rtripple.study.report.task import (
    ALL,
    LEAST_TRIALS,
    floor_note,
    marker_names,
    need_task,
    recalls_of,
    split_by_text,
)

_COLUMNS = {
    "condition": "Condition",
    "channel": "Channel",
    "trials": "Trials",
    "pre_recall_hz": "Before recall (/s)",
    "baseline_hz": "A second earlier (/s)",
    "p": "p",
    "p_holm": "p, corrected for channels",
    "floor_pre_recall_hz": "Floor before (/s)",
    "floor_baseline_hz": "Floor earlier (/s)",
    "peaked_pre_recall_hz": "With a peak, before",
    "peaked_baseline_hz": "With a peak, earlier",
    "p_beyond_floor": "p beyond the floor",
    "p_beyond_floor_holm": "Corrected",
}


def usable_recalls(run: AnalysedRun) -> list[Recall]:
    recalls = recalls_of(run)
    usable = analysis.usable_markers([recall.time_s for recall in recalls], run.running)
    return [recall for recall, keep in zip(recalls, usable, strict=True) if keep]


def section(run: AnalysedRun) -> Iterator[Part]:
    need_task(run)
    recalls = usable_recalls(run)
    split = {
        k: np.array([r.time_s for r in recalls if r.kind == k]) for k in (LATER, FIRST, INTRUSION)
    }
    tested = next((kind for kind in (LATER, FIRST) if len(split[kind]) >= LEAST_TRIALS), None)
    if tested is None:
        raise LackingError(
            f"There are {len(recalls)} usable recall markers; {LEAST_TRIALS} correct ones are "
            f"needed. Name them with --recall; the markers are {marker_names(run)}."
        )
    split |= {ALL: np.array([recall.time_s for recall in recalls])} | split_by_text(recalls)
    pooled = {kind: _test(run, run.channels, times) for kind, times in split.items() if len(times)}
    yield from _finding(tested, pooled[tested])
    if tested == FIRST:
        yield Text(
            "Sakon and Kahana found the rise only before later recalls, and this run has too few. "
            "If its lists were parted wrongly, name their first marker with --list.",
            "warning",
        )
    single = [_test(run, [name], split[tested]) for name in run.channels]
    rows = [(kind, ALL, *test.real, None, *test.of_floor, None) for kind, test in pooled.items()]
    corrected = holm([test.real.p for test in single])
    corrected_beyond = holm([test.p_beyond_floor for test in single])
    rows += [
        (tested, name, *test.real, corrected[i], *test.of_floor, corrected_beyond[i])
        for i, (name, test) in enumerate(zip(run.channels, single, strict=True))
    ]
    yield PageTable(_COLUMNS, rows, "pre-recall")
    yield floor_note(run)


class _Test(NamedTuple):
    """The contrast of all events, of their floor, and of the events with a spectral peak."""

    real: Contrast
    noise: Contrast
    peaked: Contrast
    p_beyond_floor: float

    @property
    def of_floor(self) -> tuple[float, ...]:
        return *self.noise[1:3], *self.peaked[1:3], self.p_beyond_floor


def _test(run: AnalysedRun, channels: list[str], times: Array) -> _Test:
    peaked = run.peak_floor.on(channels)
    real, noise = (
        side.on(channels).before_recall(times) for side in (run.counted, run.task_floor.noise)
    )
    rise = real.pre_recall_hz - real.baseline_hz
    p = p_beyond_floor(rise, real.p, *peaked.rise_before_recall(times))
    return _Test(real, noise, peaked.real.before_recall(times), p)


def _finding(kind: str, test: _Test) -> Iterator[Text]:
    real, noise, peaked, p = test
    change = "higher than" if real.pre_recall_hz > real.baseline_hz else "lower than"
    which = "correct recalls after a list's first" if kind == LATER else "each list's first recall"
    yield Text(
        f"For {which}, the rate from 600 to 100 ms before was "
        f"{change if real.p < LEVEL else 'not clearly different from'} that a second earlier "
        f"(p = {number(real.p)}, by swapping the two within trials)."
    )
    if np.isnan(p):
        return
    floor = (
        f"The noise floor went from {number(noise.baseline_hz)} to {number(noise.pre_recall_hz)} a "
        f"second, and events with a spectral peak from {number(peaked.baseline_hz)} to "
        f"{number(peaked.pre_recall_hz)}."
    )
    holds = f"beyond the noise (p = {number(p)})"
    if p < LEVEL:
        yield Text(f"{floor} The change holds {holds}: a ripple effect.")
    elif real.p < LEVEL:
        yield Text(
            f"{floor} The change does not hold {holds}, so no ripple effect was found. It may be "
            "broadband high gamma.",
            "warning",
        )
    else:
        yield Text(f"{floor} So no ripple effect was found.")
