"""A run's population bursts, and whether they go with its ripples."""

import numpy as np
from pandas import DataFrame

from rtripple.arrays import Array
from rtripple.study.analysis.correlogram import Coupling, coupling
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.once import once
from rtripple.study.analysis.run.task import trial_times
from rtripple.study.analysis.statistics import OverChance, known_mean
from rtripple.study.analysis.units.bursts import Bursts, coupled_share, population_bursts
from rtripple.study.analysis.units.run.findings import findings
from rtripple.study.analysis.units.run.neurons import Neurons
from rtripple.study.analysis.units.trains import pieces_of
from rtripple.study.signal import spans

LEAST_TRIALS = 5  # the fewest whose flipped signs can give p < 0.05
_LEAST_UNITS = 5  # two bursts must share four for their order to compare
_SHORTEST_S = 1.0  # a shorter stretch has no steady mean rate
_SHIFTS_S = (-2, -1, 1, 2)  # beyond a burst and a ripple, but within a slow change of rate


@once
def bursts_of(neurons: Neurons) -> Bursts:
    if len(neurons.units) < _LEAST_UNITS:
        raise LackingError(f"It needs {_LEAST_UNITS} units.")
    return population_bursts(neurons.trains, _searched(neurons))


@once
def with_ripples(neurons: Neurons) -> Coupling | None:
    """Of the bursts' peaks with the ripples' onsets, if there are both."""
    peaks, onsets = bursts_of(neurons).peaks_s, neurons.ripples.spans[:, 0]
    if not (len(peaks) and len(onsets)):
        return None
    return coupling(onsets, peaks, spans.union(_searched(neurons)), trial_times(neurons.study))


def burst_tests(neurons: Neurons) -> DataFrame:
    """`findings` on the rate of bursts, and on how they go with ripples."""
    peaks, rate = bursts_of(neurons)
    found = {"bursts a second": rate}
    if coupled := with_ripples(neurons):
        ripples, count = neurons.ripples.peaks_s, len(peaks)
        share, *shifted = (coupled_share(peaks + shift, ripples) for shift in (0, *_SHIFTS_S))
        synchrony, chance = OverChance(coupled.synchrony, 1, coupled.p, count), known_mean(shifted)
        found["synchrony of bursts with ripple onsets"] = synchrony
        found["share of bursts with a ripple"] = OverChance(share, float(chance), np.nan, count)
    return findings(found)


def _searched(neurons: Neurons) -> Array:
    """The observed parts of each encoding and retrieval; else of each trial, or pieces of 4 s."""
    trials, stretches = neurons.study.trials, pieces_of(neurons.observed)
    if trials:
        is_of_memory = trials.in_phase("encoding", "retrieval")
        rows = trials.spans[is_of_memory] if is_of_memory.any() else trials.spans
        cuts = np.repeat(np.unique(rows), 2)  # holes of no length part the trials that touch
        stretches = spans.without(spans.overlap(neurons.observed, rows), cuts)
    stretches = stretches[stretches[:, 1] - stretches[:, 0] >= _SHORTEST_S]
    if len(stretches) < LEAST_TRIALS:
        raise LackingError(
            f"It needs {LEAST_TRIALS} trials, or 20 s, while the units were recorded."
        )
    return np.asarray(stretches)
