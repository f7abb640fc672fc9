"""A run's ripples before recall, after Sakon and Kahana (2021)."""

from collections import Counter
from typing import Any

import numpy as np
from pandas import DataFrame, concat

from rtripple.arrays import Array
from rtripple.study.analysis.beyond_floor import p_beyond_floor
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.locking import (
    BASELINE_S,
    PRE_RECALL_S,
    p_of_rise,
    recall_windows,
    usable_markers,
)
from rtripple.study.analysis.once import once
from rtripple.study.analysis.recalls import FIRST, INTRUSION, LATER, compared_kinds
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.task import (
    ALL,
    LEAST_TRIALS,
    in_one_phase,
    marker_names,
    need_task,
    recalls_of,
    split_by_text,
)
from rtripple.study.analysis.run.task_floor import Tally
from rtripple.study.analysis.statistics import ratio, with_holm
from rtripple.study.analysis.transitions import Transition

KINDS = (LATER, FIRST, INTRUSION)
_WINDOWS_S = {"base": BASELINE_S, "pre": PRE_RECALL_S, "post": (0.2, 0.7)}  # as in the paper


@once
def recall_trials(run: AnalysedRun) -> DataFrame:
    """The recalls that make a trial.

    Returns
    -------
    DataFrame
        A row for each: `time_s`, `text`, `kind` as in `compared_kinds`, `list`, the number
        `recalled_in_list`, the time `since_first_s` recall of its list, and the `lag` and
        `related` of its `Transition` to the next.
    """
    recalls = recalls_of(run)
    recalled = Counter(one.list_number for one in recalls if one.kind != INTRUSION)
    rows = DataFrame(recalls, columns=["time_s", "text", "kind", "list"]).astype({"time_s": float})
    onward = run.word_lists.transitions(recalls) if run.word_lists else [Transition()] * len(rows)
    rows = rows.assign(
        kind=compared_kinds(recalls),
        recalled_in_list=[recalled[one.list_number] for one in recalls],
        since_first_s=rows["time_s"] - rows.groupby("list")["time_s"].transform("min"),
        lag=[float(one.lag) for one in onward],
        related=[one.related for one in onward],
    )
    times = rows["time_s"].to_numpy()
    is_usable = usable_markers(times, run.running)
    is_usable &= in_one_phase(run, times, BASELINE_S[0], PRE_RECALL_S[1])
    return rows[is_usable].reset_index(drop=True)


def tested_kind(run: AnalysedRun) -> str:
    """The later correct recalls, or the first ones if those are too few."""
    need_task(run)
    kinds = recall_trials(run)["kind"]
    for kind in LATER, FIRST:
        if np.sum(kinds == kind) >= LEAST_TRIALS:
            return kind
    raise LackingError(
        f"There are {len(kinds)} usable recall markers; {LEAST_TRIALS} correct ones are "
        f"needed. Name them with --recall; the markers are {marker_names(run)}."
    )


def pre_recall_tests(run: AnalysedRun) -> DataFrame:
    """Test the rate just before recall against that a second earlier; see `pre_recall_contrast`.

    Returns
    -------
    DataFrame
        First a row for each `condition`, with the `channel` "all". Then one for each channel, of
        the `tested_kind`. Each has its `trials`, `pre_recall_hz`, `baseline_hz` and `p`; the same
        two rates of the noise floor (`floor_`) and of the events with a spectral peak (`peaked_`);
        and `p_beyond_floor`. Those with `_holm` are corrected within three families: the
        `tested_kind` alone, the other conditions, and the channels.
    """
    tested, recalls = tested_kind(run), recall_trials(run)
    times, kinds = recalls["time_s"].to_numpy(), recalls["kind"].to_numpy()
    conditions = {kind: times[kinds == kind] for kind in KINDS} | {ALL: times}
    conditions |= split_by_text(times, recalls["text"].tolist())
    for level, own in run.split.levels(times).items():
        conditions |= {f"{kind}: {level}": times[own & (kinds == kind)] for kind in (LATER, FIRST)}
    rows = [
        {"condition": condition, "channel": ALL} | _test(run, run.channels, own)
        for condition, own in conditions.items()
        if len(own)
    ]
    families = ["primary" if row["condition"] == tested else "conditions" for row in rows]
    for name in run.channels:
        rows.append({"condition": tested, "channel": name} | _test(run, [name], conditions[tested]))
        families.append("channels")
    return with_holm(DataFrame(rows), families)


def _test(run: AnalysedRun, channels: list[str], times: Array) -> dict[str, Any]:
    peak_floor = run.peak_floor.on(channels)
    real, noise, peaked, rest = (
        side.tally(*recall_windows(times))
        for side in (
            run.counted.on(channels),
            run.task_floor.noise.on(channels),
            peak_floor.real,
            peak_floor,
        )
    )
    (late, early), (rest_late, rest_early), p = _hz(*real), _hz(*rest), p_of_rise(*real)
    return {
        "trials": len(times),
        "pre_recall_hz": late,
        "baseline_hz": early,
        "p": p,
        **dict(zip(("floor_pre_recall_hz", "floor_baseline_hz"), _hz(*noise), strict=True)),
        **dict(zip(("peaked_pre_recall_hz", "peaked_baseline_hz"), _hz(*peaked), strict=True)),
        "p_beyond_floor": p_beyond_floor(late - early, p, rest_late - rest_early, p_of_rise(*rest)),
    }


def _hz(counts: Array, seconds: Array) -> Array:
    """Along the last axis: all the ripples over all the searched time."""
    return ratio(counts.sum(axis=-1), seconds.sum(axis=-1))


def recall_means(run: AnalysedRun) -> DataFrame:
    """Each channel's rates around each kind of recall.

    Returns
    -------
    DataFrame
        A row for each `channel` and `kind`, with its `trials` and the rates of `recall_rates` over
        them all. `rise_hz` is `pre_hz` less `base_hz`, and `floor_rise_hz` that of the floor.
    """
    recalls, rows = _some_recalls(run), []
    for channel in run.channels:
        for kind, own in recalls[recalls["kind"].isin(KINDS)].groupby("kind", sort=False):
            tallies = _around(run, channel, own["time_s"].to_numpy())
            rates = {f"{name}_hz": float(_hz(*tally)) for name, tally in tallies.items()}
            rates["rise_hz"] = rates["pre_hz"] - rates["base_hz"]
            rates["floor_rise_hz"] = rates["floor_pre_hz"] - rates["floor_base_hz"]
            rows.append({"channel": channel, "kind": kind, "trials": len(own)} | rates)
    return DataFrame(rows)


def recall_rates(run: AnalysedRun) -> DataFrame:
    """The rate around each single recall.

    Blanking after a ripple shortens its own window, so a plain mean of these rates is too high.
    Weigh them by their seconds, as `recall_means` does.

    Returns
    -------
    DataFrame
        A row for each `channel` and recall: its `onset` (s), `kind` and `list`, and the number
        `recalled_in_list`. `base_hz`, `pre_hz` and `post_hz` are the rates from -1.6, -0.6 and
        0.2 s, each over 0.5 s. With `floor_` they are of the noise floor, and with `less_floor_`
        as in `beyond_floor`. `base_s`, `pre_s` and `post_s` are the searched seconds.
    """
    recalls, channels = _some_recalls(run), []
    about = recalls.rename(columns={"time_s": "onset"})[
        ["onset", "kind", "list", "recalled_in_list"]
    ]
    for channel in run.channels:
        tallies = _around(run, channel, recalls["time_s"].to_numpy())
        rates = {f"{name}_hz": ratio(*tally) for name, tally in tallies.items()}
        seconds = {f"{window}_s": tallies[window][1] for window in _WINDOWS_S}
        channels.append(DataFrame({"channel": channel, **about, **rates, **seconds}))
    return concat(channels, ignore_index=True)


def _some_recalls(run: AnalysedRun) -> DataFrame:
    recalls = recall_trials(run)
    if not recalls["kind"].isin(KINDS).any():
        raise LackingError("There is no usable recall marker.")
    return recalls


def _around(run: AnalysedRun, channel: str, times: Array) -> dict[str, tuple[Array, Array]]:
    sides: dict[str, Tally] = {
        "": run.counted.on([channel]).tally,
        "floor_": run.task_floor.noise.on([channel]).tally,
        "less_floor_": run.peak_floor.on([channel]).tally,
    }
    return {
        prefix + window: tally(times + start, times + end)
        for prefix, tally in sides.items()
        for window, (start, end) in _WINDOWS_S.items()
    }
