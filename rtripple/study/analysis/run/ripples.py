"""What a run's ripples are like."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from pandas import DataFrame

from rtripple.arrays import Array
from rtripple.study.analysis.attributes import ripple_attributes
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.shape import SNIPPET_REACH_S, MeanRipple, mean_ripple
from rtripple.study.analysis.statistics import (
    known_mean,
)
from rtripple.study.events import middles
from rtripple.study.signal import spans

_MOST_AVERAGED = 150  # more would hardly change the mean
_MOST_TRIED = 4 * _MOST_AVERAGED  # some events have no stored signal


def typical_ripple(run: AnalysedRun) -> DataFrame:
    """The ripples of all channels together.

    Returns
    -------
    DataFrame
        One row: `per_min` on one channel, the mean `noise_floor_per_min`, and the median
        `duration_ms`, `frequency_hz` and `amplitude_uv`.
    """
    run.need_ripples()
    medians = ripple_attributes(run.ripples, run.running, len(run.channels))
    row = {
        "per_min": run.per_min(run.channels),
        "noise_floor_per_min": float(known_mean(list(run.floor_per_min.values()))),
        "duration_ms": medians.duration_ms,
        "frequency_hz": medians.frequency_hz,
        "amplitude_uv": medians.amplitude_uv,
    }
    return DataFrame([row])


def mean_shape(run: AnalysedRun) -> tuple[MeanRipple, int]:
    """The mean of a random sample of the ripples, and their number."""
    run.need_ripples()
    sample = islice(snippets(run, run.ripples, SNIPPET_REACH_S), _MOST_AVERAGED)
    traces = np.array([trace for _, trace in sample])
    if not len(traces):
        raise LackingError(f"No ripple has {SNIPPET_REACH_S} s of stored signal on either side.")
    return mean_ripple(traces, run.traces.rate, run.band_hz), len(traces)


def snippets(run: AnalysedRun, events: Any, reach_s: float) -> Iterator[tuple[Any, Array]]:
    """Events in a seeded random order, each with its signal, passing over those without.

    Those near a trigger come only if there is no other, since its artifact would dwarf them.
    """
    calm = spans.without([-np.inf, np.inf], run.stimulated)
    is_calm = spans.contains(calm, middles(events), reach_s, reach_s)
    events = events[is_calm] if is_calm.any() else events
    sample = events.sample(min(len(events), _MOST_TRIED), random_state=0)
    for event, middle_s in zip(sample.itertuples(), middles(sample), strict=True):
        if (trace := run.traces.around(event.channel, middle_s, reach_s)) is not None:
            yield event, trace
