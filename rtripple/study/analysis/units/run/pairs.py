"""Whether a run's object cells and place cells fire in the same ripples.

A pair is associative in the trials of its object whose place lies in its field.
"""

from collections import defaultdict
from itertools import chain, product

import numpy as np
from pandas import DataFrame

from rtripple.arrays import Array
from rtripple.study.analysis.clusters import Cluster, strongest
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.once import once
from rtripple.study.analysis.units import coactive
from rtripple.study.analysis.units.run import tuning
from rtripple.study.analysis.units.run.findings import corrected
from rtripple.study.analysis.units.run.neurons import Neurons
from rtripple.study.signal import spans

_ByObject = dict[str, list[coactive.Coactivity]]
_STEP_S = 0.025  # a quarter of the window; the paper's 5 ms would make maps 25 times as large
_LEAST_RIPPLES = 8  # fewer leave most of a map undefined
_MOST_PAIRS = 300  # of each kind, to bound the time of the cluster tests
_CHANNELS = 4  # each brings its own ripples to every pair
# For each phase: its name in the trials, and whose place makes a pair associative.
_PHASES = {"retrieval": ("retrieval", "response"), "re-encoding": ("reencoding", "target")}


def coactivity_maps(neurons: Neurons) -> DataFrame:
    """A row for each point of each `map`: the mean `z` over pairs at two lags from the peak.

    `first_s` is the object cell's lag, and `second_s` the place cell's.
    """
    rows = []
    for phase, part in _testable(neurons):
        if part != "all":
            continue
        kinds = zip(("associative", "other pairs"), _pairs(neurons, phase, part), strict=True)
        for kind, by_object in kinds:
            if by_object:
                lags, z, _ = coactive.mean_coactivity(_every(by_object))
                title = f"{phase}, {kind}"
                rows += [(title, lags[a], lags[b], value) for (a, b), value in np.ndenumerate(z)]
    return DataFrame(rows, columns=["map", "first_s", "second_s", "z"])


def coactivity_tests(neurons: Neurons) -> DataFrame:
    """A row for each `phase`, part of its `ripples` and `contrast`, on the strongest cluster.

    `t_sum`, `p` and `p_fdr` are over `objects`. `p_pairs` is the paper's form, which takes its
    `pairs` as independent. Each p of the early or the late half is doubled.
    """
    rows = []
    for phase, part in _testable(neurons):
        by_object = _pairs(neurons, phase, part)
        associative, others = map(_every, by_object)
        as_published = coactive.coactivity_contrasts(associative, others)
        for contrast, found in contrasts(neurons, phase, part).items():
            objects, t_sum, p = strongest(found, len(by_object[0]))
            pairs, _, p_pairs = strongest(as_published[contrast], len(associative))
            if contrast == "against other pairs":
                p = p if len(by_object[1]) > 1 else np.nan
                p_pairs = p_pairs if len(others) > 1 else np.nan
            if part != "all":
                p, p_pairs = min(2 * p, 1), min(2 * p_pairs, 1)
            rows.append((phase, part, contrast, objects, t_sum, p, pairs, p_pairs))
    columns = ["phase", "ripples", "contrast", "objects", "t_sum", "p", "pairs", "p_pairs"]
    return corrected(DataFrame(rows, columns=columns))


@once
def contrasts(neurons: Neurons, phase: str, part: str) -> dict[str, list[Cluster]]:
    """`coactivity_contrasts` of each object's mean map, since objects' trials share no ripple."""
    associative, others = (
        [coactive.mean_coactivity(maps) for maps in by_object.values()]
        for by_object in _pairs(neurons, phase, part)
    )
    return coactive.coactivity_contrasts(associative, others)


def _testable(neurons: Neurons) -> list[tuple[str, str]]:
    """The phases, and the parts of their ripples, that have two associative pairs."""
    neurons.need_ripples()
    every = product(_PHASES, ("all", "early", "late"))
    if found := [key for key in every if len(_every(_pairs(neurons, *key)[0])) >= 2]:
        return found
    raise LackingError(
        "It needs object cells and place cells, and ripples in trials with the phase retrieval "
        "or re-encoding whose response or target lies in a place field."
    )


@once
def _pairs(neurons: Neurons, phase: str, part: str) -> tuple[_ByObject, _ByObject]:
    """The maps of associative pairs, and of others. Units of one wire make no pair."""
    trials, units, (word, whose) = neurons.study.trials, neurons.units, _PHASES[phase]
    objects, places = tuning.to_objects(neurons), tuning.to_places(neurons)
    track, shown = tuning.track_of(neurons), tuning.objects_shown(neurons)
    if not (objects and track and trials) or (points := trials.points(whose)) is None:
        return {}, {}
    rows = np.flatnonzero(trials.in_phase(word) & np.isfinite(points).all(axis=1))
    squares = track.cell_of(np.nan_to_num(points))
    object_cells = [u for u, unit in enumerate(objects) if unit.is_tuned]
    place_cells = [u for u, unit in enumerate(places) if unit.is_tuned]
    associative: list[tuple[int, int, Array]] = []
    others: list[tuple[int, int, Array]] = []
    for peaks in neurons.ripple_channels(_CHANNELS).values():
        peaks = peaks[spans.contains(spans.union(trials.spans[rows]), peaks)]
        middle = len(peaks) // 2
        peaks = {"all": peaks, "early": peaks[:middle], "late": peaks[middle:]}[part]
        row = rows[np.searchsorted(trials.starts_s[rows], peaks, "right") - 1]
        for a, b in product(object_cells, place_cells):
            if a == b or (units[a].wire and units[a].wire == units[b].wire):
                continue
            in_field = places[b].field.ravel()[squares[row]]
            is_preferred = shown[row] == objects[a].preferred
            for pairs, is_placed in (associative, in_field), (others, ~in_field):
                if len(own := peaks[is_placed & is_preferred]) >= _LEAST_RIPPLES:
                    pairs.append((a, b, own))
    rng = np.random.default_rng(0)

    def mapped(pairs: list[tuple[int, int, Array]]) -> _ByObject:
        by_object = defaultdict(list)
        for index in rng.permutation(len(pairs))[:_MOST_PAIRS]:
            a, b, peaks = pairs[index]
            trains = neurons.trains[a], neurons.trains[b]
            found = coactive.coactivity(*trains, peaks, neurons.observed, _STEP_S)
            by_object[objects[a].preferred].append(found)
        return by_object

    return mapped(associative), mapped(others)


def _every(by_object: _ByObject) -> list[coactive.Coactivity]:
    return list(chain.from_iterable(by_object.values()))
