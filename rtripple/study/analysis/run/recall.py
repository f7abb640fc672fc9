"""A run's ripples before recall, after Sakon and Kahana (2021)."""

from collections import Counter
from itertools import compress
from typing import Any

import numpy as np
from pandas import DataFrame, concat

from rtripple.arrays import Array
from rtripple.study.analysis.beyond_floor import less_floor, p_beyond_floor
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.locking import BASELINE_S, PRE_RECALL_S, usable_markers
from rtripple.study.analysis.recalls import FIRST, INTRUSION, LATER, Recall
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.task import (
    ALL,
    LEAST_TRIALS,
    marker_names,
    need_task,
    recalls_of,
    split_by_text,
)
from rtripple.study.analysis.statistics import (
    holm,
)

_WINDOWS_S = {"base": BASELINE_S, "pre": PRE_RECALL_S, "post": (0.2, 0.7)}  # as in the paper


def usable_recalls(run: AnalysedRun) -> list[Recall]:
    recalls = recalls_of(run)
    return list(compress(recalls, usable_markers([one.time_s for one in recalls], run.running)))


def pre_recall_tests(run: AnalysedRun) -> DataFrame:
    """Test the rate just before recall against that a second earlier; see `pre_recall_contrast`.

    Returns
    -------
    DataFrame
        First a row for each `condition`, with the `channel` "all". Then one for each channel, of
        the later correct recalls, or of the first if those are too few. Each has its `trials`,
        `pre_recall_hz`, `baseline_hz` and `p`; the same two rates of the noise floor (`floor_`)
        and of the events with a spectral peak (`peaked_`); and `p_beyond_floor`. `p_holm` and
        `p_beyond_floor_holm` are corrected for the number of channels.
    """
    need_task(run)
    recalls = usable_recalls(run)
    times = {
        kind: np.array([one.time_s for one in recalls if one.kind == kind])
        for kind in (LATER, FIRST, INTRUSION)
    }
    tested = LATER if len(times[LATER]) >= LEAST_TRIALS else FIRST
    if len(times[tested]) < LEAST_TRIALS:
        raise LackingError(
            f"There are {len(recalls)} usable recall markers; {LEAST_TRIALS} correct ones are "
            f"needed. Name them with --recall; the markers are {marker_names(run)}."
        )
    times[ALL] = np.array([one.time_s for one in recalls])
    times |= split_by_text(recalls)
    pooled = DataFrame(
        {"condition": condition, "channel": ALL} | _test(run, run.channels, own)
        for condition, own in times.items()
        if len(own)
    )
    single = DataFrame(
        {"condition": tested, "channel": name} | _test(run, [name], times[tested])
        for name in run.channels
    )
    for p in "p", "p_beyond_floor":
        single.insert(single.columns.get_loc(p) + 1, f"{p}_holm", holm(single[p]))
    return concat([pooled, single], ignore_index=True)[single.columns]


def _test(run: AnalysedRun, channels: list[str], times: Array) -> dict[str, Any]:
    real = run.counted.on(channels).before_recall(times)
    noise = run.task_floor.noise.on(channels).before_recall(times)
    peak_floor = run.peak_floor.on(channels)
    peaked = peak_floor.real.before_recall(times)
    rise = real.pre_recall_hz - real.baseline_hz
    return real._asdict() | {
        "floor_pre_recall_hz": noise.pre_recall_hz,
        "floor_baseline_hz": noise.baseline_hz,
        "peaked_pre_recall_hz": peaked.pre_recall_hz,
        "peaked_baseline_hz": peaked.baseline_hz,
        "p_beyond_floor": p_beyond_floor(rise, real.p, *peak_floor.rise_before_recall(times)),
    }


def recall_rates(run: AnalysedRun) -> DataFrame:
    """The rate around each single recall.

    Returns
    -------
    DataFrame
        A row for each `channel` and recall: its `onset` (s), `kind` and `list`, and the number
        `recalled_in_list`. `base_hz`, `pre_hz` and `post_hz` are the rates from -1.6, -0.6 and
        0.2 s, each over 0.5 s. With `floor_` they are of the noise floor, and with `less_floor_`
        as in `beyond_floor`.
    """
    usable = usable_recalls(run)
    if not usable:
        raise LackingError("There is no usable recall marker.")
    recalled = Counter(one.list_number for one in recalls_of(run) if one.kind != INTRUSION)
    times = np.array([one.time_s for one in usable])
    recalls = {
        "onset": times,
        "kind": [one.kind for one in usable],
        "list": [one.list_number for one in usable],
        "recalled_in_list": [recalled[one.list_number] for one in usable],
    }
    channels = []
    for name in run.channels:
        real, noise, rest = {}, {}, {}
        for window, (start, end) in _WINDOWS_S.items():
            where = name, times + start, times + end
            real[f"{window}_hz"] = run.counted.hz_between(*where)
            noise[f"floor_{window}_hz"] = run.task_floor.noise.hz_between(*where)
            peaked, floor = (side.hz_between(*where) for side in run.peak_floor)
            rest[f"less_floor_{window}_hz"] = less_floor(peaked, floor)
        channels.append(DataFrame({"channel": name} | recalls | real | noise | rest))
    return concat(channels, ignore_index=True)
