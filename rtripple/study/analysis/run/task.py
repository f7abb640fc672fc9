"""A run's ripples around its markers and in its task phases."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import compress, islice
from typing import NamedTuple

import numpy as np
from pandas import DataFrame, concat

from rtripple.arrays import Array
from rtripple.errors import listing
from rtripple.recordings import Marker
from rtripple.study.analysis.attributes import rate_by_phase
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.locking import usable_markers
from rtripple.study.analysis.markers import kind_of, matches, task_phases
from rtripple.study.analysis.once import once
from rtripple.study.analysis.recalls import Recall, sort_recalls
from rtripple.study.analysis.redundant import CHANNEL_LIMIT, TRIAL_LIMIT, redundancy
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.task_floor import Counted

ALL = "all"
TRIAL_RULE = "A trial is a marker 2 s or more after the last, with {:g} s of signal on either side."
LEAST_TRIALS = 3  # fewer give no useful standard error
_LEAST_SHIFTED_TRIALS = 5  # a shift predictor needs other trials to shift to
_MOST_KINDS = 6  # two figures of three
_MOST_CONDITIONS = 4  # more texts are items, such as the words of a list
_MOST_PHASES = 24  # more are trials, and not phases
_SHOWN_CHARACTERS = 40  # of a marker, in a message


class MarkerGroup(NamedTuple):
    """The times (s) of the usable markers of one kind, and the same split by condition."""

    name: str
    times: Array
    conditions: dict[str, Array]


def marker_locked_rates(run: AnalysedRun) -> DataFrame:
    """The PSTH of each kind of marker, beside its noise floor.

    Returns
    -------
    DataFrame
        A row for each `marker`, `condition` and `time_s`, with the number of `trials`. `group`
        numbers the kinds, since two can share a name. Rates are a second on one channel.
        `rate_hz` and `sem_hz` are of all channels. `covered_hz` and `covered_sem_hz` are of those
        that have a floor, if any has; so are `floor_hz`, `above_floor_hz` and `peaked_hz`.
    """
    curves = []
    for number, group in enumerate(marker_groups(run)):
        for condition, times in group.conditions.items():
            every, real, noise, peaked = (
                side.locked(times, run.options.psth_s)
                for side in (run.counted, *run.task_floor, run.peak_floor.real)
            )
            covered = real if run.task_floor.channels else every
            curve = DataFrame(
                {
                    "group": number,
                    "marker": group.name,
                    "condition": condition,
                    "trials": every.trials,
                    "time_s": every.time_s,
                    "rate_hz": every.rate_hz,
                    "sem_hz": every.sem_hz,
                    "floor_hz": noise.rate_hz,
                    "above_floor_hz": real.rate_hz - noise.rate_hz,
                    "peaked_hz": peaked.rate_hz,
                    "covered_hz": covered.rate_hz,
                    "covered_sem_hz": covered.sem_hz,
                }
            )
            curves.append(curve)
    return concat(curves, ignore_index=True)


def marker_rasters(run: AnalysedRun) -> DataFrame:
    """The ripples behind `covered_hz` in `marker_locked_rates`.

    Returns
    -------
    DataFrame
        A row for each ripple near a marker: `group`, `condition`, `trial` (from 0) and `lag_s`.
    """
    rasters = []
    for number, group in enumerate(marker_groups(run)):
        for condition, times in group.conditions.items():
            found = _covered(run).locked(times, run.options.psth_s)
            raster = DataFrame({"trial": found.trial, "lag_s": found.lag_s})
            rasters.append(raster.assign(group=number, condition=condition))
    return concat(rasters, ignore_index=True)


def phase_rates(run: AnalysedRun) -> DataFrame:
    """The ripples of each task phase, over all channels.

    Returns
    -------
    DataFrame
        A row for each `phase`: `ripples`, `searched_s`, `per_min` on one channel, and the median
        `duration_ms`, `amplitude_uv` and `frequency_hz`. `covered_per_min` and its Poisson error
        `covered_sem_per_min` are of the channels that have a floor, if any has; so are
        `floor_per_min`, `above_floor_per_min` and `peaked_per_min`.
    """
    if not (run.trials and run.trials.phases):
        need_task(run)
    phases = phases_of(run)
    attributes = rate_by_phase(run.ripples, phases, run.watched_on)
    if not any(found.seconds for found in attributes.values()):
        raise LackingError(
            "No task phase was found in the searched time. Give them as --phase NAME=OPEN,CLOSE; "
            f"the markers are {marker_names(run)}."
        )
    rows = []
    for name, during in phases.items():
        real, noise = (side.per_min(during) for side in run.task_floor)
        covered = _covered(run).during(during)
        floors = {
            "floor_per_min": noise,
            "above_floor_per_min": real - noise,
            "peaked_per_min": run.peak_floor.real.per_min(during),
            "covered_per_min": covered.per_min(),
            "covered_sem_per_min": covered.per_min() / np.sqrt(max(covered.count, 1)),
        }
        rows.append({"phase": name} | attributes[name].as_row() | floors)
    return DataFrame(rows)


def _covered(run: AnalysedRun) -> Counted:
    return run.task_floor.real if run.task_floor.channels else run.counted


def redundant_channels(run: AnalysedRun) -> DataFrame:
    """Sakon and Kahana's checks, around the first of `marker_groups`.

    Returns
    -------
    DataFrame
        A row for each `channel`: the channel that it is `most_like` and their `channel_r`, its
        `trial_r` between trials, and a `flag` in words. `mean_r`, over all pairs of channels, is
        the same in every row.
    """
    found = redundancy(list(run.peaks.values()), marker_groups(run)[0].times)
    likeness = np.nan_to_num(found.between_channels, nan=-np.inf)
    np.fill_diagonal(likeness, -np.inf)
    rows = []
    for name, others, trial_r in zip(run.channels, likeness, found.between_trials, strict=True):
        channel_r, flags = others.max(), []
        if channel_r >= CHANNEL_LIMIT:
            flags.append("like another channel")
        if trial_r > TRIAL_LIMIT:
            flags.append("repeats across trials")
        if np.isfinite(channel_r):
            rows.append((name, run.channels[others.argmax()], channel_r, trial_r, ", ".join(flags)))
        else:
            rows.append((name, "", np.nan, trial_r, ", ".join(flags)))
    columns = ["channel", "most_like", "channel_r", "trial_r", "flag"]
    return DataFrame(rows, columns=columns).assign(mean_r=found.mean)


def need_task(run: AnalysedRun) -> None:
    if not run.markers:
        raise LackingError("The run has no markers.")
    run.need_ripples()


def marker_names(run: AnalysedRun) -> str:
    """The commonest markers, for a message."""
    common = Counter(marker.text for marker in run.markers).most_common()
    return listing((text[:_SHOWN_CHARACTERS] for text, _ in common), most=6)


def phases_of(run: AnalysedRun) -> dict[str, Array]:
    """The stretches of each task phase: from the table of trials, or else from the markers."""
    found = run.trials.phases if run.trials and not run.options.phases else {}
    found = found or task_phases(run.markers, run.end_s, run.options.phases)
    return dict(islice(found.items(), _MOST_PHASES))


def recalls_of(run: AnalysedRun) -> list[Recall]:
    return sort_recalls(run.markers, run.options.recall, run.options.intrusions, run.options.lists)


@once
def marker_groups(run: AnalysedRun) -> list[MarkerGroup]:
    """The recalls, then the markers that were asked for or else the commonest kinds."""
    need_task(run)
    texts, patterns = {marker.text for marker in run.markers}, run.options.markers
    recalls = _group(run, "recall", {recall.text for recall in recalls_of(run)})
    groups = [recalls]
    for pattern in patterns:
        groups.append(_group(run, pattern, {text for text in texts if matches(text, [pattern])}))
    if not patterns:
        kinds = {text: kind_of(text) for text in texts}
        counts = Counter(kinds[marker.text] for marker in run.markers)
        for kind, _ in counts.most_common(2 * _MOST_KINDS):  # some will have too few trials
            group = _group(run, kind, {text for text in texts if kinds[text] == kind})
            if not np.isin(group.times, recalls.times).all():
                groups.append(group)
    groups = [group for group in groups if len(group.times) >= LEAST_TRIALS]
    if not groups:
        raise LackingError(
            f"No kind of marker has {LEAST_TRIALS} trials. "
            f"{TRIAL_RULE.format(run.options.psth_s)} Group them with --marker PATTERN; "
            f"the markers are {marker_names(run)}."
        )
    return groups if patterns else groups[:_MOST_KINDS]


def _group(run: AnalysedRun, name: str, texts: set[str]) -> MarkerGroup:
    markers = [marker for marker in run.markers if marker.text in texts]
    times = np.array([marker.time_s for marker in markers])
    usable = usable_markers(times, run.running, run.options.psth_s)
    conditions = split_by_text(list(compress(markers, usable)))
    return MarkerGroup(name, times[usable], conditions or {ALL: times[usable]})


def split_by_text(markers: Sequence[Marker | Recall]) -> dict[str, Array]:
    """The times of each text, if the texts are few enough to be conditions; else nothing."""
    texts = sorted({marker.text for marker in markers})
    if not 2 <= len(texts) <= min(_MOST_CONDITIONS, len(markers) / 2):
        return {}
    return {text: np.array([m.time_s for m in markers if m.text == text]) for text in texts}


def trial_times(run: AnalysedRun) -> list[Array]:
    """The markers by which trials are shifted, one array for each kind."""
    if run.trials and not run.options.markers:
        kinds = [run.trials.starts_s]
    else:
        by_kind = defaultdict(list)
        for time_s, text in run.markers:
            named = [pattern for pattern in run.options.markers if matches(text, [pattern])]
            for kind in named[:1] if run.options.markers else [kind_of(text)]:
                by_kind[kind].append(time_s)
        kinds = list(map(np.array, by_kind.values()))
    return [times for times in kinds if len(times) >= _LEAST_SHIFTED_TRIALS]
