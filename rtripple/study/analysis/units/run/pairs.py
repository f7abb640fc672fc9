"""Whether a run's object cells and place cells fire in the same ripples.

A pair is associative in the trials of its object whose place lies in its field. Any two
units are coactive if they share a state, a task or a ripple's size, since a gain in ripples
magnifies those. So the associative pairs are tested only against the other pairs.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from pandas import DataFrame, concat

from rtripple.arrays import Array
from rtripple.study.analysis.clusters import Cluster, cluster_test, strongest
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.once import once
from rtripple.study.analysis.randomisation import arm_difference
from rtripple.study.analysis.statistics import known_mean, ratio
from rtripple.study.analysis.units import coactive
from rtripple.study.analysis.units.chance import excess_p, moved, period_of
from rtripple.study.analysis.units.run import tuning
from rtripple.study.analysis.units.run.findings import corrected
from rtripple.study.analysis.units.run.neurons import Neurons
from rtripple.study.signal import spans

_STEP_S = 0.025  # a quarter of the window; the paper's 5 ms would make maps 25 times as large
_LEAST_RIPPLES = 8  # fewer leave most of a map undefined
_MOST_PAIRS = 300  # of each kind, to bound the work
_CHANNELS = 4  # each brings its own ripples to every pair
_HALVES = ("early", "late")
_KINDS = ("associative", "other pairs")
_TESTED = "against other pairs"
_KEYS = ["phase", "ripples", "contrast"]
# For each phase: its name in the trials, and whose place makes a pair associative.
_PHASES = {"retrieval": ("retrieval", "response"), "re-encoding": ("reencoding", "target")}


class _Pair(NamedTuple):
    """Two units, and which of a `channel`'s ripples in the trials of their object are theirs."""

    channel: str
    shown: str
    object_cell: int
    place_cell: int
    peaks_s: Array
    is_own: Array


def coactivity_maps(neurons: Neurons) -> DataFrame:
    """A row for each point of each `map`: the mean `z` over pairs at two lags from the peak.

    `first_s` is the object cell's lag, and `second_s` the place cell's. `chance` is the level of z
    that the other pairs give, and is empty in their own map.
    """
    rows, lags = [], coactive.tested_lags(_STEP_S)
    for phase, part in _testable(neurons):
        for kind, pairs in _pairs(neurons, phase, part).items():
            if pairs and (part == "all" or kind == "associative"):
                z = coactive.mean_coactivity(_as_published(neurons, phase, part, kind)).z
                z_of_r = np.mean([np.sqrt(pair.is_own.sum() - 1) for pair in pairs])
                chance = z - z_of_r * known_mean(_beyond_others(neurons, phase, part))
                title = f"{phase}, {kind}" + ("" if part == "all" else f", {part}")
                for (a, b), value in np.ndenumerate(z):
                    level = chance[a, b] if kind == "associative" else np.nan
                    rows.append((title, lags[a], lags[b], value, level))
    return DataFrame(rows, columns=["map", "first_s", "second_s", "z", "chance"])


@once
def coactivity_tests(neurons: Neurons) -> DataFrame:
    """A row for each `phase`, part of its `ripples` and `contrast`, with its `p` and `p_fdr`.

    The tests are over `periods`: of the strongest cluster, whose size is `t_sum`, or of `r_at_peak`
    alone. That is the associative pairs' correlation less the others', or a difference of two such.
    `objects` and `pairs` count the associative ones.
    """
    rows, testable = [], _testable(neurons)

    def add(contrast: str, t_sum: float, r: float, p: float, *keys: tuple[str, str]) -> None:
        phase, part = (" less ".join(dict.fromkeys(names)) for names in zip(*keys, strict=True))
        pairs = [pair for key in keys for pair in _pairs(neurons, *key)["associative"]]
        objects = len({pair.shown for pair in pairs})
        periods = sum(len(_beyond_others(neurons, *key)) for key in keys)
        rows.append((phase, part, contrast, objects, t_sum, r, p, len(pairs), periods))

    for key in testable:
        maps = _beyond_others(neurons, *key)
        _, t_sum, p = strongest(above_others(neurons, *key), len(maps))
        add(_TESTED, t_sum, np.nan, p, key)
        # A cluster must be wide to stand out, and firing within the ripples is one window wide.
        own = _at_peak(maps)
        add(f"{_TESTED}, at the peak", np.nan, float(known_mean(own)), excess_p(own), key)
    levels = list(neurons.study.split.levels([]))
    contrasts = [((phase, a), (phase, b)) for phase in _PHASES for a, b in combinations(levels, 2)]
    for keys in [tuple((phase, "all") for phase in _PHASES), *contrasts]:
        if set(keys) <= set(testable):
            # Clusters between two such sparse series of maps would reject 10% of nulls.
            first, second = (_at_peak(_beyond_others(neurons, *key)) for key in keys)
            both = np.r_[first, second]
            test = arm_difference(both, np.ones(len(both)), np.arange(len(both)) < len(first))
            add("difference, at the peak", np.nan, test.difference, test.p, *keys)
    columns = [*_KEYS, "objects", "t_sum", "r_at_peak", "p", "pairs", "periods"]
    return corrected(DataFrame(rows, columns=columns))


def with_papers_tests(neurons: Neurons) -> DataFrame:
    """`coactivity_tests`, and `p_pairs` for comparison with the paper, which is not a valid p.

    It takes the pairs as independent, and is doubled for the early and the late half. The contrasts
    `against 0` and `against baseline` have no other p, since their chance is not 0.
    """
    rows = []
    for phase, part in _testable(neurons):
        associative, others = (_as_published(neurons, phase, part, kind) for kind in _KINDS)
        for contrast, found in coactive.coactivity_contrasts(associative, others).items():
            fewest = len(others) if contrast == _TESTED else len(associative)
            p = strongest(found, min(fewest, len(associative)))[2]
            rows.append((phase, part, contrast, np.minimum(2 * p, 1) if part in _HALVES else p))
    tests = coactivity_tests(neurons)
    no_test = tests[tests["contrast"] == _TESTED].assign(t_sum=np.nan, p=np.nan, p_fdr=np.nan)
    untested = [no_test.assign(contrast=name) for name in ("against 0", "against baseline")]
    tests = concat([*untested, tests]).sort_index(kind="stable")
    return tests.merge(DataFrame(rows, columns=[*_KEYS, "p_pairs"]), "left", _KEYS)


@once
def above_others(neurons: Neurons, phase: str, part: str) -> list[Cluster]:
    return cluster_test(_beyond_others(neurons, phase, part), tail=1)


def _at_peak(maps: Array) -> Array:
    values = maps[:, maps.shape[1] // 2, maps.shape[2] // 2]
    return np.asarray(values[np.isfinite(values)])


def _testable(neurons: Neurons) -> list[tuple[str, str]]:
    """The phases, and the parts of their ripples, that have an associative pair."""
    neurons.need_ripples()
    every = product(_PHASES, ("all", *_HALVES, *neurons.study.split.levels([])))
    sizes = {
        key: sum(p.is_own.sum() for p in _pairs(neurons, *key)["associative"]) for key in every
    }
    # A part that holds all of a phase's ripples would only repeat them.
    if found := [
        (phase, part)
        for (phase, part), size in sizes.items()
        if size and (part == "all" or size != sizes[phase, "all"])
    ]:
        return found
    raise LackingError(
        "It needs object cells and place cells, and ripples in trials with the phase retrieval "
        "or re-encoding whose response or target lies in a place field."
    )


@once
def _beyond_others(neurons: Neurons, phase: str, part: str) -> Array:
    """(periods that have both kinds, lags, lags): the associative pairs' r less the others'."""
    by_kind, lags = _pairs(neurons, phase, part), len(coactive.tested_lags(_STEP_S))
    every_peak = np.unique(np.concatenate([pair.peaks_s for pair in by_kind["associative"]]))
    periods = period_of(every_peak)
    sums = {kind: np.zeros((periods.max() + 1, 2, lags, lags)) for kind in _KINDS}
    for kind, pair, first, second in _activities(neurons, by_kind):
        nearest = np.searchsorted(every_peak, pair.peaks_s[pair.is_own], "right") - 1
        own = periods[np.maximum(nearest, 0)]
        sums[kind][np.unique(own)] += coactive.joint_firing(first, second, own)
    excess = np.subtract(*(ratio(sums[kind][:, 0], sums[kind][:, 1]) for kind in _KINDS))
    return np.asarray(excess[np.isfinite(excess).any(axis=(1, 2))])


def _activities(
    neurons: Neurons, by_kind: dict[str, list[_Pair]]
) -> Iterator[tuple[str, _Pair, coactive.Activity, coactive.Activity]]:
    """Pairs with one channel and object share the work on their ripples."""
    alike = defaultdict(list)
    for kind, pairs in by_kind.items():
        for pair in pairs:
            alike[pair.channel, pair.shown].append((kind, pair))
    for group in alike.values():
        places = moved(group[0][1].peaks_s, neurons.calm, neurons.task_s).times_s
        units = {unit for _, pair in group for unit in (pair.object_cell, pair.place_cell)}
        active = {
            unit: coactive.activity(neurons.trains[unit], places, neurons.calm, _STEP_S)
            for unit in units
        }
        for kind, pair in group:
            first, second = (
                coactive.Activity(*(part[pair.is_own] for part in active[unit]))
                for unit in (pair.object_cell, pair.place_cell)
            )
            yield kind, pair, first, second


@once
def _as_published(neurons: Neurons, phase: str, part: str, kind: str) -> list[coactive.Coactivity]:
    trains = neurons.trains
    return [
        coactive.coactivity(trains[a], trains[b], peaks[is_own], neurons.calm, _STEP_S)
        for _, _, a, b, peaks, is_own in _pairs(neurons, phase, part)[kind]
    ]


@once
def _pairs(neurons: Neurons, phase: str, part: str) -> dict[str, list[_Pair]]:
    """The associative pairs, and the others. Units of one wire make no pair."""
    trials, units, (word, whose) = neurons.study.trials, neurons.units, _PHASES[phase]
    objects, places = tuning.to_objects(neurons), tuning.to_places(neurons)
    track, shown = tuning.track_of(neurons), tuning.objects_shown(neurons)
    found: dict[str, list[_Pair]] = {kind: [] for kind in _KINDS}
    if not (objects and track and trials) or (points := trials.points(whose)) is None:
        return found
    rows = np.flatnonzero(trials.in_phase(word) & np.isfinite(points).all(axis=1))
    squares = track.cell_of(np.nan_to_num(points))
    during = spans.overlap(neurons.calm, trials.spans[rows])
    object_cells = [u for u, unit in enumerate(objects) if unit.is_tuned]
    place_cells = [u for u, unit in enumerate(places) if unit.is_tuned]
    for channel, peaks in neurons.ripple_channels(_CHANNELS).items():
        is_early = np.arange(len(peaks)) < len(peaks) / 2  # of all its ripples, as in the paper
        parts = {"all": True, "early": is_early, "late": ~is_early}
        parts |= neurons.study.split.levels(peaks)
        peaks = peaks[parts[part] & spans.contains(during, peaks)]
        row = rows[np.searchsorted(trials.starts_s[rows], peaks, "right") - 1]
        for a, b in product(object_cells, place_cells):
            if a == b or (units[a].wire and units[a].wire == units[b].wire):
                continue
            preferred = objects[a].preferred
            is_shown = shown[row] == preferred
            in_field = places[b].field.ravel()[squares[row[is_shown]]]
            for kind, is_own in zip(_KINDS, (in_field, ~in_field), strict=True):
                if is_own.sum() >= _LEAST_RIPPLES:
                    found[kind].append(_Pair(channel, preferred, a, b, peaks[is_shown], is_own))
    rng = np.random.default_rng(0)
    return {
        kind: [pairs[index] for index in rng.permutation(len(pairs))[:_MOST_PAIRS]]
        for kind, pairs in found.items()
    }
