"""The sections on population bursts, and on the replay of their sequences."""

from collections.abc import Iterator

import numpy as np

from rtripple.arrays import Array
from rtripple.study.analysis import arm_difference, coupling
from rtripple.study.analysis.clusters import cluster_test, extent, strongest
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.run.task import trial_times
from rtripple.study.analysis.statistics import OverChance, known_mean, standard_error
from rtripple.study.analysis.units import sequence_replay as replays
from rtripple.study.analysis.units.bursts import (
    REACH_S,
    Bursts,
    coupled_share,
    population_bursts,
    sequences,
)
from rtripple.study.analysis.units.trains import pieces_of
from rtripple.study.report import charts, clusters
from rtripple.study.report.neurons.findings import curve_table, findings
from rtripple.study.report.neurons.population import Neurons, once
from rtripple.study.report.page import PageTable, Part, Picture, Text, number
from rtripple.study.signal import spans

_LEAST_UNITS, _MOST_ORDERED, _LEAST_TRIALS = 5, 200, 5
_SHORTEST_S = 1.0
_CONTROLS = {
    "rank correlation": replays.rank_correlation,
    "who fired, Jaccard": replays.jaccard,
    "who fired, cosine": replays.cosine,
}


@once
def _bursts(neurons: Neurons) -> tuple[Bursts, Array]:
    """And the stretches in which they were sought."""
    if len(neurons.units) < _LEAST_UNITS:
        raise LackingError(f"It needs {_LEAST_UNITS} units.")
    trials, stretches = neurons.study.trials, pieces_of(neurons.observed)
    if trials:
        rows = trials.spans[trials.in_phase("encoding", "retrieval")]
        rows = rows if len(rows) else trials.spans
        edges = np.unique(rows)
        stretches = spans.without(
            spans.overlap(neurons.observed, rows), np.column_stack([edges, edges])
        )
    stretches = stretches[stretches[:, 1] - stretches[:, 0] >= _SHORTEST_S]
    if len(stretches) < _LEAST_TRIALS:
        raise LackingError(
            f"It needs {_LEAST_TRIALS} trials, or 20 s, while the units were recorded."
        )
    return population_bursts(neurons.trains, stretches), stretches


def bursts(neurons: Neurons) -> Iterator[Part]:
    found, stretches = _bursts(neurons)
    peaks, rate = found
    yield Text(
        f"There are {number(rate.value)} bursts a second, and {number(rate.chance)} with the "
        "units' trains shifted apart. The paper's threshold is low, so only the excess is evidence "
        "of bursts."
    )
    results = {"bursts a second": rate}
    if len(peaks) and len(neurons.ripples.spans):
        onsets, seen = neurons.ripples.spans[:, 0], spans.union(stretches)
        result = coupling(onsets, peaks, seen, trial_times(neurons.study))
        results["synchrony of bursts with ripple onsets"] = OverChance(
            result.synchrony, 1, result.p, len(peaks)
        )
        share = coupled_share(peaks, neurons.ripples.peaks_s)
        chance = known_mean(
            [coupled_share(peaks + shift, neurons.ripples.peaks_s) for shift in (-2, -1, 1, 2)]
        )
        results["share of bursts with a ripple"] = OverChance(
            share, float(chance), np.nan, len(peaks)
        )
        figure, (axes, *rest) = charts.panels(2, 2.2)
        charts.correlogram(axes, result.counts, result.predictor)
        axes.set(xlabel="Burst's peak, from the ripple's onset (ms)", ylabel="Pairs")
        charts.hide(rest)
        yield charts.picture(figure, "Orange: chance.")
    yield findings(results, "unit-burst-tests")
    yield PageTable({"peak_s": ""}, peaks[:, None].tolist(), "unit-bursts", shown=0)


class _Phase:
    """The bursts of one phase of the task, and the trial of each."""

    def __init__(self, neurons: Neurons, name: str, numbers: Array, trains: list[Array]) -> None:
        assert neurons.study.trials is not None
        self.rows = rows = np.flatnonzero(neurons.study.trials.in_phase(name))
        self.spans, peaks = neurons.study.trials.spans[rows], _bursts(neurons)[0].peaks_s
        self.peaks_s = peaks[spans.contains(self.spans, peaks)]
        self.trials = numbers[rows[np.searchsorted(self.spans[:, 0], self.peaks_s) - 1]]
        self.sequences = sequences(trains, self.peaks_s)


def replay(neurons: Neurons) -> Iterator[Part]:
    trials = neurons.study.trials
    column = trials and trials.column("trial", "item", "pair")
    if not (
        trials
        and column
        and trials.in_phase("encoding").any()
        and trials.in_phase("retrieval").any()
    ):
        raise LackingError(
            "It needs trials with the columns trial and phase: encoding and retrieval."
        )
    order = {name: n for n, name in enumerate(dict.fromkeys(trials.texts(column)))}
    numbers = np.array([order[name] for name in trials.texts(column)])
    trains = sorted(neurons.trains, key=len)[-_MOST_ORDERED:]
    encoding, retrieval = (
        _Phase(neurons, name, numbers, trains) for name in ("encoding", "retrieval")
    )
    inputs = encoding.sequences, encoding.trials, retrieval.sequences, retrieval.trials
    found = replays.replay_of_encoding(*inputs)
    if found.overall.cases < _LEAST_TRIALS or np.isnan(found.overall.value):
        raise LackingError(
            f"It needs {_LEAST_TRIALS} trials whose bursts share four units in both phases."
        )
    consistency = replays.encoding_consistency(*inputs[:2])
    onsets = neurons.ripples.spans[spans.contains(retrieval.spans, neurons.ripples.spans[:, 0]), 0]
    results = {
        "replay: matching index": found.overall,
        **{
            f"control: {name}": replays.replay_of_encoding(*inputs, how).overall
            for name, how in _CONTROLS.items()
        },
        "matching index within encoding": consistency.overall,
        "replay (z) within 175 ms after ripples": replays.replay_after_ripples(
            retrieval.peaks_s, found.burst_z, onsets
        ),
    }
    halves = {"all": np.ones(len(order), bool)}
    for name, outcome in [
        item for item in neurons.study.outcomes.items() if not item[1].is_from_markers
    ][:1]:
        halves = {
            f"{side} {name}": np.isin(
                np.arange(len(order)), numbers[retrieval.rows][half[retrieval.rows]]
            )
            for side, half in zip(("high", "low"), outcome.halves, strict=True)
        }
        results |= _by_outcome(found, consistency, halves)
    yield _example(encoding, retrieval, found)
    yield findings(results, "unit-replay-tests")
    yield Text(
        "Chance is the same with the encoding of other trials nearby, or with ripples shifted by "
        "up to a second. If order carries the effect, the controls on who fired stay near chance.",
        "note",
    )
    yield from _courses(
        retrieval, found, onsets, {t: h[numbers[retrieval.rows]] for t, h in halves.items()}
    )
    by_trial = zip(order, found.by_trial(len(order)), consistency.by_trial(len(order)), strict=True)
    yield PageTable(
        dict.fromkeys(("trial", "replay", "within_encoding"), ""),
        list(by_trial),
        "unit-replay",
        shown=0,
    )


def _by_outcome(
    found: replays.Replay, consistency: replays.Replay, halves: dict[str, Array]
) -> dict[str, OverChance]:
    (name, high), (_, low) = halves.items()
    results = {}
    for title, result in ("replay", found), ("within encoding", consistency):
        values = result.by_trial(len(high))
        kept = (high | low) & np.isfinite(values)
        test = arm_difference(values[kept], np.ones(kept.sum()), high[kept])
        results[f"{title}, {name} less low"] = OverChance(
            test.difference, 0, test.p, test.assignments
        )
    first, second = found.pairs[:, :2].astype(int).T
    own = float(known_mean(found.pairs[high[first] & (first == second), 2]))
    others = {"other": first != second, "adjacent": np.abs(first - second) == 1}
    for title, is_other in others.items():
        chance = float(known_mean(found.pairs[high[first] & high[second] & is_other, 2]))
        results[f"replay if {name}, beside {title} such trials"] = OverChance(
            own, chance, np.nan, int(high.sum())
        )
    return results


def _example(encoding: _Phase, retrieval: _Phase, found: replays.Replay) -> Picture:
    best = int(np.argmax(np.nan_to_num(found.burst_z, nan=-np.inf)))
    own = np.flatnonzero(encoding.trials == retrieval.trials[best])
    indices = replays.matching_index(retrieval.sequences[[best]], encoding.sequences[own])[0]
    partner = own[np.argmax(np.nan_to_num(indices, nan=-np.inf))] if len(own) else 0
    pair = encoding.sequences[partner], retrieval.sequences[best]
    order = np.argsort(pair[0] + 0 * pair[1])[: np.isfinite(pair[0] + pair[1]).sum()]
    figure, axes = charts.panels(3, 2.3)
    for panel, times, title in zip(axes, pair, ("Encoding", "Retrieval"), strict=False):
        panel.scatter(
            1000 * times[order],
            np.arange(len(order)) + 1,
            14,
            np.arange(len(order)),
            cmap="viridis",
        )
        panel.set(
            title=title,
            xlabel="Time from the burst's peak (ms)",
            xlim=(-1100 * REACH_S, 1100 * REACH_S),
        )
    axes[0].set_ylabel("Unit, in its order at encoding")
    is_own = found.pairs[:, 0] == found.pairs[:, 1]
    for values, colour, name in (
        (found.pairs[~is_own, 2], charts.GREY, "other trials"),
        (found.pairs[is_own, 2], charts.BLUE, "own trial"),
    ):
        if np.isfinite(values).any():
            axes[2].hist(
                values[np.isfinite(values)], 20, density=True, color=colour, alpha=0.6, label=name
            )
    axes[2].set(title="Every trial", xlabel="Mean matching index", yticks=[])
    axes[2].legend()
    return charts.picture(
        figure, "Left: the best pair of bursts. Being the best, it would look alike even by chance."
    )


def _courses(
    retrieval: _Phase, found: replays.Replay, onsets: Array, halves: dict[str, Array]
) -> Iterator[Part]:
    figure, (ending, rippling) = charts.panels(2, 2.4)
    before = np.linspace(-float(np.median(np.diff(retrieval.spans))), 0, 101)
    courses = replays.running_mean(
        retrieval.peaks_s, found.burst_z, retrieval.spans[:, 1], before, 1.0
    )
    for (title, own), colour in zip(halves.items(), charts.SERIES, strict=False):
        charts.band(
            ending,
            before,
            known_mean(courses[own]),
            standard_error(courses[own]),
            colour,
            charts.label(title),
        )
    ending.set(xlabel="Time from the end of retrieval (s)", ylabel="Replay (z)")
    ending.legend()
    lags = np.linspace(-1, 1, 81)
    around = replays.running_mean(retrieval.peaks_s, found.burst_z, onsets, lags, 0.2)
    charts.band(rippling, lags, known_mean(around), standard_error(around), charts.BLUE)
    rippling.set_xlabel("Time from a ripple's onset (s)")
    yield charts.picture(figure, "Running means over 1 s and 200 ms, with their standard errors.")
    yield curve_table(
        {"replay around ripples": around},
        lags,
        "Time from a ripple's onset (s)",
        "unit-replay-courses",
    )
    if len(halves) == 2:
        high, low = (courses[own] for own in halves.values())
        tested = cluster_test(high, low)
        row = (
            " less ".join(halves),
            *extent(tested, before),
            *strongest(tested, len(high) + len(low)),
        )
        where = {"curve": "Replay over time", "from": "From (s)", "to": "to"}
        yield clusters.cluster_table(where, [row], "unit-replay-clusters", "trials")
