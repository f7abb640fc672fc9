"""The sections on object and place cells, and on their firing together in ripples."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from rtripple.arrays import Array
from rtripple.errors import RtrippleError
from rtripple_sim.analysis import spans
from rtripple_sim.analysis.cells import (
    ObjectTuning,
    PlaceTuning,
    Track,
    conjunctive_object,
    object_tuning,
    place_tuning,
)
from rtripple_sim.analysis.coactive import Coactivity, coactivity, coactivity_contrasts
from rtripple_sim.analysis.statistics import LEVEL, OverChance, known_mean
from rtripple_sim.report import charts, clusters
from rtripple_sim.report.neurons.findings import findings
from rtripple_sim.report.neurons.population import Neurons, once
from rtripple_sim.report.page import LackingError, Part, Picture, Table, Text
from rtripple_sim.trials import POSITIONS_NAME, read_positions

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
    if objects:
        kinds["object"] = [found.is_tuned for found in objects]
        columns |= {f"object_{f}": [getattr(o, f) for o in objects] for f in ObjectTuning._fields}
    if places:
        kinds["place"] = [found.p < LEVEL for found in places]
        columns |= {"place_t": [p.t for p in places], "place_p": [p.p for p in places]}
    if objects and track and neurons.study.trials:
        trials = {
            name: neurons.study.trials.spans[shown == name] for name in dict.fromkeys(shown) if name
        }
        if len(trials) <= _MOST_OBJECTS:
            own = [conjunctive_object(train, track, trials) for train in neurons.trains]
            kinds["conjunctive"], columns["conjunctive_object"] = (
                [o is not None for o in own],
                list(own),
            )
    columns |= {f"is_{kind}_cell": list(map(int, flags)) for kind, flags in kinds.items()}
    count = len(neurons.units)
    shares = {
        f"share of {kind} cells": OverChance(
            sum(flags) / count, LEVEL, float(binom.sf(sum(flags) - 1, count, LEVEL)), count
        )
        for kind, flags in kinds.items()
    }
    yield findings(shares, "unit-cell-tests")
    if any(kinds.get("place", ())):
        yield _fields(neurons, places)
    yield Table(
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
    rows, cells_of_maps, drawn = [], [], {}
    for phase, part in product(_PHASES, ("all", "early", "late")):
        associative, others = _pairs(neurons, phase, part)
        if len(associative) < 2:
            continue
        contrasts = coactivity_contrasts(associative, others)
        for contrast, found in contrasts.items():
            count, t_sum, p = clusters.strongest(found, len(associative))
            is_testable = len(others) > 1 or contrast != "against other pairs"
            p = min(p * (1 if part == "all" else 2), 1) if is_testable else np.nan
            rows.append((phase, part, contrast, count, t_sum, p))
        if part == "all":
            lags = associative[0].time_s
            drawn[f"{phase}, associative"] = (
                known_mean([p.z for p in associative]),
                contrasts["against 0"],
            )
            drawn |= (
                {f"{phase}, other pairs": (known_mean([p.z for p in others]), [])} if others else {}
            )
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
    yield clusters.cluster_table(where, rows, "unit-coactivity-clusters", "pairs")
    yield Text(
        "The p of the early and the late half is doubled. Pairs share units, so they are not "
        "independent; a group report takes the patient as the unit.",
        "note",
    )
    yield Table(MAPS, cells_of_maps, "unit-coactivity", shown=0)


def _pairs(neurons: Neurons, phase: str, part: str) -> tuple[list[Coactivity], list[Coactivity]]:
    """The maps of associative pairs and of the others. Units of one wire make no pair."""
    (objects, places, track, shown), trials = _tuning(neurons), neurons.study.trials
    word, whose = _PHASES[phase]
    if not (objects and track and trials) or (points := trials.points(whose)) is None:
        return [], []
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
    associative, others = (
        [
            coactivity(
                neurons.trains[pairs[i][0]],
                neurons.trains[pairs[i][1]],
                pairs[i][2],
                neurons.observed,
                _STEP_S,
            )
            for i in rng.permutation(len(pairs))[:_MOST_PAIRS]
        ]
        for pairs in chosen
    )
    return associative, others
