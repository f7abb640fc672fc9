"""A run's population bursts, and whether they go with its ripples."""

from functools import partial

import numpy as np
from pandas import DataFrame

from rtripple.arrays import Array
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.once import once
from rtripple.study.analysis.statistics import OverChance
from rtripple.study.analysis.units.bursts import Bursts, bursts_and_share, coupled_share
from rtripple.study.analysis.units.chance import LEAST_TRIALS, Moved, moved
from rtripple.study.analysis.units.run.findings import findings
from rtripple.study.analysis.units.run.neurons import Neurons
from rtripple.study.analysis.units.run.task_parts import in_parts, parts_of
from rtripple.study.analysis.units.run.together import Correlogram, correlogram, synchrony
from rtripple.study.analysis.units.trains import pieces_of
from rtripple.study.signal import spans

_LEAST_UNITS = 5  # two bursts must share four for their order to compare
_LEAST_RIPPLES = 5  # fewer have too few bursts near them
SHORTEST_S = 1.0  # a shorter stretch has no steady mean rate


def bursts_of(neurons: Neurons) -> Bursts:
    return _bursts_and_share(neurons)[0]


@once
def _bursts_and_share(neurons: Neurons) -> tuple[Bursts, OverChance]:
    if len(neurons.units) < _LEAST_UNITS:
        raise LackingError(f"It needs {_LEAST_UNITS} units.")
    return bursts_and_share(neurons.trains_by_wire(), _searched(neurons), task_s=neurons.task_s)


def with_ripples(neurons: Neurons) -> Correlogram | None:
    """Of the bursts' peaks with the ripples' onsets, if there are both."""
    peaks, onsets = bursts_of(neurons).peaks_s, _moved(neurons, neurons.ripples.spans[:, 0])
    return correlogram(onsets, peaks) if len(peaks) and len(onsets.times_s) else None


def burst_tests(neurons: Neurons) -> DataFrame:
    """`findings` on the rate of bursts, and on how they go with ripples."""
    ((peaks, rate), share), onsets = _bursts_and_share(neurons), neurons.ripples.spans[:, 0]
    found = {"bursts a second": rate, "share of spikes that bursts add": share}
    name, searched = "synchrony of bursts with ripple onsets", spans.union(_searched(neurons))
    if len(peaks) and spans.contains(searched, onsets).any():
        measure = partial(synchrony, peaks, observed=searched, task_s=neurons.task_s)
        found[name] = measure(onsets).result
        ripples = _moved(neurons, neurons.ripples.peaks_s)
        found["share of bursts with a ripple"] = coupled_share(peaks, ripples)
        parts = parts_of(neurons.study, onsets)
        found |= in_parts(name, parts, lambda own: measure(onsets[own]), _LEAST_RIPPLES)
    return findings(found)


def _moved(neurons: Neurons, times_s: Array) -> Moved:
    searched = spans.union(_searched(neurons))
    return moved(times_s[spans.contains(searched, times_s)], searched, neurons.task_s)


@once
def _searched(neurons: Neurons) -> Array:
    """The observed parts of each encoding and retrieval; else of each trial, or pieces of 4 s."""
    trials, stretches = neurons.study.trials, pieces_of(neurons.calm)
    if trials:
        is_of_memory = trials.in_phase("encoding", "retrieval")
        rows = trials.spans[is_of_memory] if is_of_memory.any() else trials.spans
        cuts = np.repeat(np.unique(rows), 2)  # holes of no length part the trials that touch
        stretches = spans.without(spans.overlap(neurons.calm, rows), cuts)
    stretches = stretches[stretches[:, 1] - stretches[:, 0] >= SHORTEST_S]
    if len(stretches) < LEAST_TRIALS:
        raise LackingError(
            f"It needs {LEAST_TRIALS} trials, or 20 s, while the units were recorded."
        )
    return np.asarray(stretches)
