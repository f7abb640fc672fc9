"""A run's ripples around its markers and in its task phases."""

from collections import defaultdict

import numpy as np

from rtripple.arrays import Array
from rtripple.study.analysis.markers import kind_of, matches
from rtripple.study.analysis.run.analysed import AnalysedRun

_LEAST_SHIFTED_TRIALS = 5


def trial_times(run: AnalysedRun) -> list[Array]:
    """The markers by which trials are shifted, one array for each kind."""
    if run.trials and not run.options.markers:
        kinds = [run.trials.starts_s]
    else:
        by_kind = defaultdict(list)
        for time_s, text in run.markers:
            named = [pattern for pattern in run.options.markers if matches(text, [pattern])]
            for kind in named[:1] if run.options.markers else [kind_of(text)]:
                by_kind[kind].append(time_s)
        kinds = list(map(np.array, by_kind.values()))
    return [times for times in kinds if len(times) >= _LEAST_SHIFTED_TRIALS]
