"""Whether the sequences of a run's encoding come again at retrieval, after Vaz et al. (2020)."""

from typing import NamedTuple

import numpy as np
from pandas import DataFrame, factorize

from rtripple.arrays import Array
from rtripple.study.analysis.clusters import cluster_test, extent, strongest
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.once import once
from rtripple.study.analysis.randomisation import arm_difference
from rtripple.study.analysis.statistics import OverChance
from rtripple.study.analysis.units import sequence_replay as replays
from rtripple.study.analysis.units.bursts import sequences
from rtripple.study.analysis.units.run.bursts import LEAST_TRIALS, bursts_of
from rtripple.study.analysis.units.run.findings import Curve, Curves, corrected, findings
from rtripple.study.analysis.units.run.neurons import Neurons
from rtripple.study.signal import spans

_MOST_ORDERED = 200  # the most active units; the work grows with the square of their number
_TRIAL_WINDOW_S = 1.0  # of the running mean over a retrieval, so that most windows hold a burst
_RIPPLE_WINDOW_S = 0.2  # of that around ripples, about as long as a burst
_CONTROLS = {
    "rank correlation": replays.rank_correlation,
    "who fired, Jaccard": replays.jaccard,
    "who fired, cosine": replays.cosine,
}


class _TaskPhase(NamedTuple):
    """Its rows of the trials and their spans; its bursts, with the sequence and trial of each."""

    rows: Array
    spans: Array
    peaks_s: Array
    sequences: Array
    trials: Array


class TaskReplay:
    """`numbers` gives each row of the trials its index into `names`.

    `halves` marks the trials of high and of low outcome, or else all of them.
    """

    def __init__(self, neurons: Neurons) -> None:
        trials = neurons.study.trials
        column = trials and trials.column("trial", "item", "pair")
        has_both = trials and all(trials.in_phase(p).any() for p in ("encoding", "retrieval"))
        if not (trials and column and has_both):
            raise LackingError(
                "It needs trials with the columns trial and phase: encoding and retrieval."
            )
        self.numbers, self.names = factorize(trials.texts(column))
        trains = sorted(neurons.trains, key=len)[-_MOST_ORDERED:]
        every_peak = bursts_of(neurons).peaks_s

        def task_phase(name: str) -> _TaskPhase:
            rows = np.flatnonzero(trials.in_phase(name))
            peaks = every_peak[spans.contains(trials.spans[rows], every_peak)]
            of_peaks = self.numbers[rows[np.searchsorted(trials.starts_s[rows], peaks) - 1]]
            return _TaskPhase(rows, trials.spans[rows], peaks, sequences(trains, peaks), of_peaks)

        self.encoding, self.retrieval = task_phase("encoding"), task_phase("retrieval")
        self.found = self.by(replays.matching_index)
        if self.found.overall.cases < LEAST_TRIALS or np.isnan(self.found.overall.value):
            raise LackingError(
                f"It needs {LEAST_TRIALS} trials whose bursts share four units in both phases."
            )
        self.within = replays.encoding_consistency(self.encoding.sequences, self.encoding.trials)
        onsets = neurons.ripples.spans[:, 0]
        self.ripple_onsets_s = onsets[spans.contains(self.retrieval.spans, onsets)]
        self.halves = self._halves(neurons)

    def by(self, similarity: replays.Similarity) -> replays.Replay:
        encoding, retrieval = self.encoding, self.retrieval
        return replays.replay_of_encoding(
            encoding.sequences, encoding.trials, retrieval.sequences, retrieval.trials, similarity
        )

    def course(self, anchors_s: Array, lags_s: Array, window_s: float) -> Array:
        """(anchors, lags): the running mean of the retrieval bursts' replay, as z."""
        peaks, z = self.retrieval.peaks_s, self.found.burst_z
        return replays.running_mean(peaks, z, anchors_s, lags_s, window_s)

    def best_pair(self) -> tuple[Array, Array]:
        """The sequences of the most alike encoding and retrieval bursts of one trial."""
        encoding, retrieval = self.encoding, self.retrieval
        best = np.nan_to_num(self.found.burst_z, nan=-np.inf).argmax()
        own = np.flatnonzero(encoding.trials == retrieval.trials[best])
        (indices,) = replays.matching_index(retrieval.sequences[[best]], encoding.sequences[own])
        partner = own[np.nan_to_num(indices, nan=-np.inf).argmax()] if len(own) else 0
        return encoding.sequences[partner], retrieval.sequences[best]

    def _halves(self, neurons: Neurons) -> dict[str, Array]:
        every, rows = np.arange(len(self.names)), self.retrieval.rows
        for name, outcome in neurons.study.outcomes.items():
            if not outcome.is_from_markers:
                high, low = (np.isin(every, self.numbers[rows][h[rows]]) for h in outcome.halves)
                return {f"high {name}": high, f"low {name}": low}
        return {"all": np.ones(len(every), bool)}


replay_of = once(TaskReplay)


def replay_by_trial(neurons: Neurons) -> DataFrame:
    """Each `trial`'s mean matching index: for its `replay`, and `within_encoding`."""
    task = replay_of(neurons)
    replay, within = (result.by_trial(len(task.names)) for result in (task.found, task.within))
    return DataFrame({"trial": task.names, "replay": replay, "within_encoding": within})


def replay_tests(neurons: Neurons) -> DataFrame:
    """`findings` on replay, its controls, its link to ripples and to the trials' outcome."""
    task = replay_of(neurons)
    found = {"replay: matching index": task.found.overall}
    found |= {f"control: {name}": task.by(how).overall for name, how in _CONTROLS.items()}
    found["matching index within encoding"] = task.within.overall
    found["replay (z) within 175 ms after ripples"] = replays.replay_after_ripples(
        task.retrieval.peaks_s, task.found.burst_z, task.ripple_onsets_s
    )
    return findings(found | _by_outcome(task) if len(task.halves) == 2 else found)


def around_ripples(neurons: Neurons) -> Curves:
    """Replay as z, with a row for each ripple in a retrieval."""
    task, lags = replay_of(neurons), np.linspace(-1, 1, 81)
    curve = Curve(task.course(task.ripple_onsets_s, lags, _RIPPLE_WINDOW_S))
    return Curves("Time from a ripple's onset (s)", lags, {"replay around ripples": curve})


def before_answers(neurons: Neurons) -> Curves:
    """Replay as z for each of the `halves`, with a row for each of its retrievals."""
    task = replay_of(neurons)
    starts, ends = task.retrieval.spans.T
    lags = np.linspace(-float(np.median(ends - starts)), 0, 101)
    courses, trials = task.course(ends, lags, _TRIAL_WINDOW_S), task.numbers[task.retrieval.rows]
    curves = {title: Curve(courses[half[trials]]) for title, half in task.halves.items()}
    return Curves("Time from the end of retrieval (s)", lags, curves)


def course_tests(neurons: Neurons) -> DataFrame:
    """The strongest cluster in which high and low `trials` differ `before_answers`.

    Its one `curve` has `from` and `to` in seconds, `t_sum`, `p` and `p_fdr`. No outcome, no row.
    """
    curves, rows = before_answers(neurons), []
    if len(curves.by_title) == 2:
        high, low = (curve.rows for curve in curves.by_title.values())
        found, title = cluster_test(high, low), " less ".join(curves.by_title)
        rows.append((title, *extent(found, curves.x), *strongest(found, len(high) + len(low))))
    return corrected(DataFrame(rows, columns=["curve", "from", "to", "trials", "t_sum", "p"]))


def _by_outcome(task: TaskReplay) -> dict[str, OverChance]:
    (name, high), (_, low) = task.halves.items()
    found = {}
    for title, result in ("replay", task.found), ("within encoding", task.within):
        values = result.by_trial(len(task.names))
        kept = (high | low) & np.isfinite(values)
        test = arm_difference(values[kept], np.ones(kept.sum()), high[kept])
        measure = f"{title}, {name} less low"
        found[measure] = OverChance(test.difference, 0, test.p, test.assignments)
    pairs = task.found.to_frame()
    pairs = pairs[high[pairs["retrieval_trial"]] & high[pairs["encoding_trial"]]]
    apart = (pairs["retrieval_trial"] - pairs["encoding_trial"]).abs()
    own = pairs["similarity"][apart == 0].mean()
    for title, is_other in ("other", apart > 0), ("adjacent", apart == 1):
        chance = pairs["similarity"][is_other].mean()
        measure = f"replay if {name}, beside {title} such trials"
        found[measure] = OverChance(own, chance, np.nan, int(high.sum()))
    return found
