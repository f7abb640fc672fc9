"""Whether a run's ripple rate differs between its task phases."""

import numpy as np
from pandas import DataFrame

from rtripple.arrays import Array
from rtripple.study.analysis.beyond_floor import p_beyond_floor
from rtripple.study.analysis.over_trials import p_by_swapping, p_by_turning
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.task import phases_of
from rtripple.study.analysis.run.task_floor import Tally
from rtripple.study.analysis.statistics import ratio, with_holm
from rtripple.study.signal import spans

LEAST_CYCLES = 6  # with fewer, no two-sided p can be under 0.05
_TURNS = 32  # places for a phase in its cycle; finer than a trial's phases
_LONGEST_CYCLE = 2  # times the median; what lasts longer holds a break


def phase_tests(run: AnalysedRun) -> DataFrame:
    """Compare each stretch of a phase with the other phases that follow, until it begins again.

    A phase that seldom comes back cannot be told from a change of state, and has no p-value. A
    lone phase is compared with the time outside it.

    Returns
    -------
    DataFrame
        A row for each `phase`: its number of such `cycles`, `p` and `p_beyond_floor`. Those with
        `_holm` are corrected over the phases.
    """
    phases, rows = phases_of(run), []
    compared = spans.union(np.vstack([*phases.values()])) if len(phases) > 1 else run.whole
    tally, rest = (side.joined(compared).tally for side in (run.counted, run.peak_floor))
    for name, during in phases.items():
        starts, ends = spans.union(spans.elapsed(compared, during)).T
        lengths = np.diff(starts, append=spans.total(compared))
        lengths = np.minimum(lengths, _LONGEST_CYCLE * np.median(lengths) if len(lengths) else 0)
        cycles = np.column_stack([starts, np.minimum(ends - starts, lengths), lengths])
        (count, effect, p), (_, *less) = (_test(own, cycles) for own in (tally, rest))
        rows.append((name, count, p, p_beyond_floor(effect, p, *less)))
    return with_holm(DataFrame(rows, columns=["phase", "cycles", "p", "p_beyond_floor"]))


def _test(tally: Tally, cycles: Array) -> tuple[int, float, float]:
    """`cycles` holds the start, the phase's length and the whole length of each."""
    start, own, whole = cycles.T[..., None]
    begins = np.arange(_TURNS) / _TURNS * whole
    counts, seconds = np.add(
        tally(start + begins, start + np.minimum(begins + own, whole)),
        tally(start, start + np.maximum(begins + own - whole, 0)),
    )
    all_counts, all_seconds = tally(start, start + whole)
    has_both = (seconds[:, 0] > 0) & (seconds[:, 0] < all_seconds[:, 0] - 1e-6)
    excesses = (counts - seconds * ratio(all_counts, all_seconds))[has_both]
    if len(excesses) < LEAST_CYCLES:
        return len(excesses), np.nan, np.nan
    # Swapping errs where ripples are few and the phase is brief; turning, where one cycle is odd.
    p = max(p_by_swapping(excesses[:, 0]), p_by_turning(excesses))
    return len(excesses), float(excesses[:, 0].sum()), p
