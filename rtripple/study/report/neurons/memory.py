"""The sections on object and place cells, and on their firing together in ripples."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, product
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from rtripple.arrays import Array
from rtripple.errors import RtrippleError
from rtripple.study.analysis.clusters import Cluster, strongest
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.statistics import LEVEL, OverChance
from rtripple.study.analysis.trials import POSITIONS_NAME, read_positions
from rtripple.study.analysis.units.cells import (
    ObjectTuning,
    PlaceTuning,
    Track,
    cell_count_p,
    conjunctive_tuning,
    object_tuning,
    place_tuning,
)
from rtripple.study.analysis.units.coactive import (
    Coactivity,
    coactivity,
    coactivity_contrasts,
    mean_coactivity,
)
from rtripple.study.report import charts, clusters
from rtripple.study.report.neurons.findings import beside_the_papers, findings
from rtripple.study.report.neurons.population import Neurons, once
from rtripple.study.report.page import PageTable, Part, Picture, Text, number
from rtripple.study.signal import spans

MAPS = dict.fromkeys(("map", "first_s", "second_s", "z"), "")
_DRAWN_FIELDS, _MOST_OBJECTS = 6, 16
_STEP_S, _LEAST_RIPPLES, _MOST_PAIRS, _CHANNELS = 0.025, 8, 300, 4
# For each phase: its names in the table, and whose place makes a pair associative.
_PHASES = {"retrieval": ("retrieval", "response"), "re-encoding": ("reencoding", "target")}


class _Tuning(NamedTuple):
    """By unit; a list is empty if its table is missing. `shown` has each row's object."""

    objects: list[ObjectTuning]
    places: list[PlaceTuning]
    track: Track | None
    shown: Array


@once
def _tuning(neurons: Neurons) -> _Tuning:
    study, trials, objects = neurons.study, neurons.study.trials, []
    column = trials and trials.column("object", "item", "stimulus")
    shown = trials.texts(column) if trials and column else np.empty(0, object)
    if trials and column:
        cues = (
            trials.in_phase("cue")
            if trials.in_phase("cue").any()
            else ~trials.in_phase("retrieval", "reencoding")
        )
        cues &= shown != ""
        objects = [
            object_tuning(u.times_s, trials.starts_s[cues], shown[cues], neurons.observed_of(u))
            for u in neurons.units
        ]
    path, track = study.options.positions or study.run.folder / POSITIONS_NAME, None
    if study.options.positions or path.exists():
        times, positions = read_positions(path)
        if np.mean((times < 0) | (times > study.end_s)) > 0.5:
            raise RtrippleError(
                f"The times of {path} run from {times[0]:g} to {times[-1]:g} s, and the run lasts "
                f"{study.end_s:g} s. Count seconds from its first sample, or name the column "
                "time_ms."
            )
        inside = (times >= 0) & (times <= study.end_s)
        track = Track(times[inside], positions[inside], neurons.observed)
    places = [place_tuning(u.times_s, track, u.observed) for u in neurons.units] if track else []
    return _Tuning(objects, places, track, shown)


def cells(neurons: Neurons) -> Iterator[Part]:
    objects, places, track, shown = _tuning(neurons)
    if not objects and not places:
        raise LackingError("It needs trials with a column object, or a table of positions.")
    columns: dict[str, list[object]] = {"unit": [unit.id for unit in neurons.units]}
    kinds: dict[str, list[bool]] = {}
    p_values = {}
    if objects:
        kinds["object"] = [found.is_tuned for found in objects]
        p_values["object"] = cell_count_p(objects)
        fields = ("preferred", "t", "p", "cluster_p")
        columns |= {f"object_{f}": [getattr(o, f) for o in objects] for f in fields}
    if places:
        kinds["place"] = [found.p < LEVEL for found in places]
        p_values["place"] = cell_count_p(places)
        columns |= {"place_t": [p.t for p in places], "place_p": [p.p for p in places]}
    if objects and track and neurons.study.trials:
        trials = {
            name: neurons.study.trials.spans[shown == name] for name in dict.fromkeys(shown) if name
        }
        if 0 < len(trials) <= _MOST_OBJECTS:
            own = [conjunctive_tuning(train, track, trials) for train in neurons.trains]
            kinds["conjunctive"] = [bool(found.preferred) for found in own]
            p_values["conjunctive"] = cell_count_p(own)
            columns["conjunctive_object"] = [found.preferred for found in own]
    columns |= {f"is_{kind}_cell": list(map(int, flags)) for kind, flags in kinds.items()}
    count = len(neurons.units)
    shares = {
        f"share of {kind} cells": OverChance(sum(flags) / count, LEVEL, p_values[kind], count)
        for kind, flags in kinds.items()
    }
    yield findings(shares, "unit-cell-tests")
    binomial = (number(binom.sf(sum(flags) - 1, count, LEVEL)) for flags in kinds.values())
    yield Text(
        "Each p comes from shuffling all units alike, and is at least 0.011. The paper's binomial "
        f"test takes them as independent, and gives {', '.join(binomial)}.",
        "note",
    )
    if any(kinds.get("place", ())):
        yield _fields(neurons, places)
    yield PageTable(
        dict.fromkeys(columns, ""), list(zip(*columns.values(), strict=True)), "unit-cells", shown=0
    )


def _fields(neurons: Neurons, places: list[PlaceTuning]) -> Picture:
    best = sorted(
        (u for u, found in enumerate(places) if found.p < LEVEL), key=lambda u: -places[u].t
    )
    figure, axes = charts.panels(_DRAWN_FIELDS, 1.9)
    for panel, unit in zip(axes, best, strict=False):
        found = places[unit]
        panel.imshow(found.rate_hz.T, "magma", origin="lower")
        panel.contour(found.field.T, [0.5], colors="white", linewidths=0.8)
        title = f"{charts.label(neurons.units[unit].id, 10)}: to {np.nanmax(found.rate_hz):.1f} /s"
        panel.set(title=title, xticks=[], yticks=[])
    charts.hide(axes[len(best) :])
    return charts.picture(figure, "The rate maps of the strongest place cells. White: the field.")


def coactive_pairs(neurons: Neurons) -> Iterator[Part]:
    neurons.need_ripples()
    rows, over_pairs, cells_of_maps, drawn = [], [], [], {}
    for phase, part in product(_PHASES, ("all", "early", "late")):
        by_object = _pairs(neurons, phase, part)
        associative, others = (list(chain(*own.values())) for own in by_object)
        if len(associative) < 2:
            continue
        first, second = (list(map(mean_coactivity, own.values())) for own in by_object)
        contrasts = coactivity_contrasts(first, second)
        rows += [(phase, part, *test) for test in _strongest(contrasts, first, second, part)]
        as_published = coactivity_contrasts(associative, others)
        over_pairs += [test[1:] for test in _strongest(as_published, associative, others, part)]
        if part == "all":
            lags, mean = mean_coactivity(associative)[:2]
            drawn[f"{phase}, associative"] = (mean, contrasts["against 0"])
            if others:
                drawn[f"{phase}, other pairs"] = (mean_coactivity(others).z, [])
    if not rows:
        raise LackingError(
            "It needs object cells and place cells, and ripples in trials with the phase retrieval "
            "or re-encoding whose response or target lies in a place field."
        )
    figure, axes = charts.panels(4, 2.5, sharey=True)
    limit = charts.colour_limit([mean for mean, _ in drawn.values()])
    for panel, (title, (mean, found)) in zip(axes, drawn.items(), strict=False):
        image = charts.heat_map(panel, lags, lags, mean, limit)
        clusters.outline(panel, lags, lags, found)
        panel.set(title=title, xlabel="Place cell (s from peak)")
        cells_of_maps += [(title, lags[a], lags[b], z) for (a, b), z in np.ndenumerate(mean)]
    charts.hide(axes[len(drawn) :])
    axes[0].set_ylabel("Object cell (s from peak)")
    figure.colorbar(image, ax=axes, pad=0.01, label="z")
    yield charts.picture(figure, "Mean over pairs. Outlined: clusters above 0, with p < 0.05.")
    where = {"phase": "Phase", "ripples": "Ripples", "contrast": "Contrast"}
    table = clusters.cluster_table(where, rows, "unit-coactivity-clusters", "objects")
    yield from beside_the_papers(table, over_pairs, "pairs")
    yield Text(
        "The first p is over objects, whose trials share no ripple. It takes five to reach 0.05. "
        "Both are doubled for the early and the late half.",
        "note",
    )
    yield PageTable(MAPS, cells_of_maps, "unit-coactivity", shown=0)


def _strongest(
    contrasts: dict[str, list[Cluster]],
    associative: list[Coactivity],
    others: list[Coactivity],
    part: str,
) -> Iterator[tuple[str, int, float, float]]:
    for contrast, found in contrasts.items():
        count, t_sum, p = strongest(found, len(associative))
        is_testable = len(others) > 1 or contrast != "against other pairs"
        yield (
            contrast,
            count,
            t_sum,
            min(p * (1 if part == "all" else 2), 1) if is_testable else np.nan,
        )


def _pairs(neurons: Neurons, phase: str, part: str) -> list[dict[str, list[Coactivity]]]:
    """By object, the maps of associative pairs and of others. Units of one wire make no pair."""
    (objects, places, track, shown), trials = _tuning(neurons), neurons.study.trials
    word, whose = _PHASES[phase]
    if not (objects and track and trials) or (points := trials.points(whose)) is None:
        return [{}, {}]
    rows = trials.in_phase(word) & np.isfinite(points).all(axis=1)
    cell, units = track.cell_of(np.nan_to_num(points)), neurons.units
    firsts = [u for u, found in enumerate(objects) if found.is_tuned]
    seconds = [u for u, found in enumerate(places) if found.p < LEVEL]
    chosen: tuple[list[tuple[int, int, Array]], ...] = ([], [])
    for peaks in neurons.ripple_channels(_CHANNELS).values():
        peaks = peaks[spans.contains(spans.union(trials.spans[rows]), peaks)]
        peaks = {"all": peaks, "early": peaks[: len(peaks) // 2], "late": peaks[len(peaks) // 2 :]}[
            part
        ]
        row = np.flatnonzero(rows)[np.searchsorted(trials.starts_s[rows], peaks, "right") - 1]
        for a, b in product(firsts, seconds):
            if a != b and not (units[a].wire and units[a].wire == units[b].wire):
                in_field, is_preferred = (
                    places[b].field.ravel()[cell[row]],
                    shown[row] == objects[a].preferred,
                )
                for pairs, own in zip(chosen, (in_field, ~in_field), strict=True):
                    pairs += [(a, b, peaks[own & is_preferred])] * int(
                        np.sum(own & is_preferred) >= _LEAST_RIPPLES
                    )
    rng = np.random.default_rng(0)
    maps: list[dict[str, list[Coactivity]]] = [defaultdict(list), defaultdict(list)]
    for pairs, by_object in zip(chosen, maps, strict=True):
        for a, b, peaks in (pairs[i] for i in rng.permutation(len(pairs))[:_MOST_PAIRS]):
            by_object[objects[a].preferred].append(
                coactivity(neurons.trains[a], neurons.trains[b], peaks, neurons.observed, _STEP_S)
            )
    return maps
