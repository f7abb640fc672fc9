"""A run's ripples around its markers and in its task phases."""

from collections import Counter
from collections.abc import Sequence
from itertools import compress, islice
from typing import NamedTuple

import numpy as np
from pandas import DataFrame, concat

from rtripple.arrays import Array
from rtripple.errors import listing
from rtripple.recordings import Marker
from rtripple.study.analysis.attributes import rate_by_phase
from rtripple.study.analysis.jitter import LEAST_TRIALS as LEAST_TIMED_TRIALS
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.locking import usable_markers
from rtripple.study.analysis.markers import kind_of, matches, starts_a_period, task_phases
from rtripple.study.analysis.once import once
from rtripple.study.analysis.recalls import Recall, sort_recalls
from rtripple.study.analysis.redundant import CHANNEL_LIMIT, TRIAL_LIMIT, redundancy
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.task_floor import Counted
from rtripple.study.analysis.units.marked import marked_times
from rtripple.study.signal import spans

ALL = "all"
TRIAL_RULE = (
    "A trial is a marker 2 s or more after the last, with {:g} s of signal on either side. "
    "Those near a change of phase are left out, unless most are."
)
LEAST_TRIALS = 3  # fewer give no useful standard error
_SAME_MOMENT_S = 0.05  # a phase that begins this near a marker is begun by it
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
        `duration_ms`, `amplitude_uv` and `frequency_hz`. `covered_per_min` is of the channels
        that have a floor, if any has; so are `floor_per_min`, `above_floor_per_min` and
        `peaked_per_min`.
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
        floors = {
            "floor_per_min": noise,
            "above_floor_per_min": real - noise,
            "peaked_per_min": run.peak_floor.real.per_min(during),
            "covered_per_min": _covered(run).per_min(during),
        }
        counts = run.counted.during(during).as_row()
        rows.append({"phase": name} | attributes[name].as_row() | counts | floors)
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
        channel_r, other, flags = others.max(), run.channels[others.argmax()], []
        if channel_r >= CHANNEL_LIMIT:
            is_shared = run.share_a_contact(name, other)
            flags.append("shares a contact" if is_shared else "like another channel")
        if trial_r > TRIAL_LIMIT:
            flags.append("repeats across trials")
        if np.isfinite(channel_r):
            rows.append((name, other, channel_r, trial_r, ", ".join(flags)))
        else:
            rows.append((name, "", np.nan, trial_r, ", ".join(flags)))
    if np.isnan(found.mean) and np.isnan(found.between_trials).all():
        raise LackingError("Too few ripples lie near the markers.")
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


def _of_task(run: AnalysedRun) -> list[Marker]:
    """Without those meant for rtripple itself. Some mark cues, which follow from the ripples."""
    return [marker for marker in run.markers if not matches(marker.text, ["rtripple/*"])]


@once
def phases_of(run: AnalysedRun) -> dict[str, Array]:
    """The stretches of each task phase: from the table of trials, or else from the markers."""
    found = run.trials.phases if run.trials and not run.options.phases else {}
    found = found or task_phases(_of_task(run), run.end_s, run.options.phases)
    return dict(islice(found.items(), _MOST_PHASES))


def recalls_of(run: AnalysedRun) -> list[Recall]:
    return sort_recalls(run.markers, run.options.recall, run.options.intrusions, run.options.lists)


@once
def marker_groups(run: AnalysedRun) -> list[MarkerGroup]:
    """The recalls, then the markers that were asked for or else the commonest kinds."""
    need_task(run)
    texts, patterns = {marker.text for marker in run.markers}, run.options.markers
    of_recalls = {recall.text for recall in recalls_of(run)}
    groups = [_group(run, "recall", of_recalls)]
    for pattern in patterns:
        groups.append(_group(run, pattern, {text for text in texts if matches(text, [pattern])}))
    if not patterns:
        kinds = {text: kind_of(text) for text in texts}
        counts = Counter(kinds[marker.text] for marker in _of_task(run))
        for kind, _ in counts.most_common(2 * _MOST_KINDS):  # some will have too few trials
            if not (own := {text for text in texts if kinds[text] == kind}) <= of_recalls:
                groups.append(_group(run, kind, own))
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
    usable = usable_for_psth(run, times)
    times, said = times[usable], [marker.text for marker in compress(markers, usable)]
    conditions = parts_of(run, times) or split_by_text(times, said)
    return MarkerGroup(name, times, conditions or {ALL: times})


def parts_of(run: AnalysedRun, times: Array) -> dict[str, Array]:
    """The times in each part of `--split`; nothing if all fall on one side of it."""
    levels = run.split.levels(times)
    parts = {level: times[own] for level, own in levels.items() if own.any()}
    return parts if len(parts) >= min(len(levels), 2) else {}


def usable_for_psth(run: AnalysedRun, times: Array) -> Array:
    reach_s = run.options.psth_s
    is_usable = usable_markers(times, run.running, reach_s)
    return np.asarray(is_usable & in_one_phase(run, times, -reach_s, reach_s))


def in_one_phase(run: AnalysedRun, times: Array, from_s: float, to_s: float) -> Array:
    """Which markers have no change of phase in that span around them, but for their own.

    The step in the rate would pass for a response. If most have one it is part of a trial, and
    all are kept.
    """
    changes = _changes_of_phase(run)
    before = spans.count_between(changes, times + from_s, times + min(to_s, -_SAME_MOMENT_S))
    is_clear = before + spans.count_between(changes, times + _SAME_MOMENT_S, times + to_s) == 0
    return np.asarray(is_clear | (2 * is_clear.sum() <= len(times)))


@once
def _changes_of_phase(run: AnalysedRun) -> Array:
    changes = [time_s for time_s, text in run.markers if starts_a_period(text)]
    if run.options.phases or (run.trials and run.trials.phases):
        changes += [edge for during in phases_of(run).values() for edge in during.ravel()]
    return spans.as_times(changes)


def split_by_text(times: Array, texts: Sequence[str]) -> dict[str, Array]:
    """The times of each text, if the texts are few enough to be conditions; else nothing."""
    if not 2 <= len(set(texts)) <= min(_MOST_CONDITIONS, len(texts) / 2):
        return {}
    return {text: times[[said == text for said in texts]] for text in sorted(set(texts))}


@once
def trial_times(run: AnalysedRun) -> list[Array]:
    """The moments that a rate may follow: one array for each kind of marker, and of trial."""
    named = [
        Marker(time_s, next((own for own in run.options.markers if matches(text, [own])), text))
        for time_s, text in _of_task(run)
    ]
    kinds = marked_times(named, run.loop.fired_s if run.loop else ())
    if run.trials:
        kinds += [own[:, 0] for own in run.trials.phases.values()] or [run.trials.starts_s]
    return [times for times in kinds if len(times) >= LEAST_TIMED_TRIALS]
