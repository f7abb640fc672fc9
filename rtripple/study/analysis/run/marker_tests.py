"""Whether a run's ripples are locked to its markers, and what a group's test of that needs."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations, product

import numpy as np
from pandas import DataFrame, concat

from rtripple.arrays import Array
from rtripple.study.analysis.beyond_floor import p_beyond_floor
from rtripple.study.analysis.clusters import Cluster, extent
from rtripple.study.analysis.locking import bin_edges, smoothed
from rtripple.study.analysis.over_trials import differing_excess, excess, locked_excess
from rtripple.study.analysis.recalls import LATER
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.recall import recall_trials
from rtripple.study.analysis.run.task import (
    ALL,
    LEAST_TRIALS,
    marker_groups,
    parts_of,
    usable_for_psth,
)
from rtripple.study.analysis.run.task_floor import Tally
from rtripple.study.analysis.statistics import LEVEL, known_mean, ratio, with_holm

_COLUMNS = ["marker", "condition", "trials", "from_s", "to_s", "z_sum", "p", "p_beyond_floor"]


def marker_locked_tests(run: AnalysedRun) -> DataFrame:
    """Test each PSTH against a flat one, and each pair of conditions for a difference in shape.

    Returns
    -------
    DataFrame
        A row for each `marker` and `condition` with enough `trials` (of the smaller side). Its
        strongest cluster lies `from_s` `to_s`, with `z_sum`, `p` and `p_beyond_floor`. Those with
        `_holm` are corrected over the table.
    """
    edges, rows = bin_edges(run.options.psth_s), []
    for group in marker_groups(run):
        sets: dict[str, tuple[Array, ...]] = {ALL: (group.times,)}
        sets |= {name: (times,) for name, times in group.conditions.items()}
        for one, other in combinations(group.conditions, 2):
            sets[f"{one} less {other}"] = group.conditions[one], group.conditions[other]
        for condition, times in sets.items():
            if (trials := min(map(len, times))) >= LEAST_TRIALS:
                rows.append((group.name, condition, trials, *_test(run, edges, times)))
    return with_holm(DataFrame(rows, columns=_COLUMNS))


def _test(run: AnalysedRun, edges: Array, sets: tuple[Array, ...]) -> tuple[float, ...]:
    clusters = _clusters(run.counted.tally, edges, sets)
    beyond = 1.0 if run.peak_floor.channels else np.nan
    if not clusters:
        return np.nan, np.nan, np.nan, 1.0, beyond
    # A bump makes dips of its flanks, which can be the larger in sum but are the shallower.
    clear = [cluster for cluster in clusters if cluster.p < LEVEL] or clusters[:1]
    best = max(clear, key=lambda cluster: abs(cluster.t_sum) / cluster.bins.sum())
    if run.peak_floor.channels:
        for rest in _clusters(run.peak_floor.tally, edges, sets):
            if (rest.bins & best.bins).any():
                beyond = min(beyond, p_beyond_floor(best.t_sum, best.p, rest.t_sum, rest.p))
    return *extent([best], (edges[1:] + edges[:-1]) / 2), best.t_sum, best.p, beyond


def _clusters(tally: Tally, edges: Array, sets: tuple[Array, ...]) -> list[Cluster]:
    times = np.concatenate(sets)
    curves = excess(*tally(times[:, None] + edges[:-1], times[:, None] + edges[1:]))
    if len(sets) == 2:
        return differing_excess(smoothed(curves), np.arange(len(times)) < len(sets[0]))
    # Trials that begin within one window's length share their ripples, and count as one.
    firsts = np.unique(times // np.ptp(edges), return_index=True)[1]
    return locked_excess(np.add.reduceat(curves, firsts), smoothed)


def regional_psths(run: AnalysedRun, regions: Mapping[str, str]) -> DataFrame:
    """Each region's PSTHs. The later correct recalls, if there are enough, stand for all recalls.

    `--split` adds one for each of its parts, and for the difference between each two.

    Returns
    -------
    DataFrame
        A row for each `marker`, `region` and `time_s`, with its `trials`. `above_mean_hz` is the
        rate on one channel, less its mean over the PSTH. `floor_above_mean_hz` is the same of the
        noise floor, and `less_floor_hz` as in `beyond_floor`.
    """
    markers = {group.name: group.times for group in marker_groups(run)}
    recalls = recall_trials(run)
    later = recalls["time_s"][recalls["kind"] == LATER].to_numpy()
    if len(later := later[usable_for_psth(run, later)]) >= LEAST_TRIALS:
        markers.pop("recall", None)
        markers = {f"recall, {LATER}": later} | markers
    channels = defaultdict(list)
    for name in run.channels:
        channels[regions[name]].append(name)
    edges, curves = bin_edges(run.options.psth_s), []
    for (marker, times), (region, names) in product(markers.items(), channels.items()):
        sides = run.counted.on(names), run.task_floor.noise.on(names), run.peak_floor.on(names)
        parts = parts_of(run, times).items()
        sets = {marker: times} | {name: own for name, own in parts if len(own) >= LEAST_TRIALS}
        found = {
            name: (len(own), np.array([_above_mean(side.tally, edges, own) for side in sides]))
            for name, own in sets.items()
        }
        for one, other in combinations(list(found)[1:], 2):
            (trials, rates), (other_trials, other_rates) = found[one], found[other]
            found[f"{one} less {other}"] = min(trials, other_trials), rates - other_rates
        for name, (trials, rates) in found.items():
            curve = {
                "marker": marker if name == marker else f"{marker}: {name}",
                "region": region,
                "trials": trials,
                "time_s": (edges[1:] + edges[:-1]) / 2,
            }
            columns = "above_mean_hz", "floor_above_mean_hz", "less_floor_hz"
            curves.append(DataFrame(curve | dict(zip(columns, rates, strict=True))))
    return concat(curves, ignore_index=True)


def _above_mean(tally: Tally, edges: Array, times: Array) -> Array:
    counts, seconds = tally(times[:, None] + edges[:-1], times[:, None] + edges[1:])
    rate = ratio(smoothed(counts.sum(axis=0)), smoothed(seconds.sum(axis=0)))
    return np.asarray(rate - known_mean(rate))
