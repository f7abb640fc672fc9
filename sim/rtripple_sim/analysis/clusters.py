"""Cluster permutation tests over time, frequency or both, through mne."""

import inspect
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from rtripple.arrays import Array
from rtripple.extras import require
from rtripple_sim.analysis.statistics import LEVEL, ratio


class Cluster(NamedTuple):
    """`bins` is a mask with the shape of one observation."""

    bins: Array
    t_sum: float
    p: float


def cluster_test(
    observations: ArrayLike,
    others: ArrayLike | None = None,
    tail: int = 0,
    permutations: int = 1001,
    seed: int = 0,
) -> list[Cluster]:
    """Find where observations differ from 0, or from `others`. The strongest cluster comes first.

    Neighbouring bins with p < 0.05 are joined and their t is summed. Each sum is ranked among the
    largest ones after whole observations are flipped in sign, or reassigned between the groups.

    Parameters
    ----------
    observations, others
        (observations, bins...), where NaN marks a missing bin.
    tail
        0 tests both ways, and 1 only for values above.
    """
    tests = require("mne.stats", "report", "A cluster test")
    groups = [np.array(g, dtype=float) for g in (observations, others) if g is not None]
    if min(map(len, groups)) < 2:
        return []
    freedom = sum(map(len, groups)) - len(groups)
    test = (
        tests.permutation_cluster_1samp_test if others is None else tests.permutation_cluster_test
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No clusters found")
        t, masks, p_values, _ = test(
            groups[0] if others is None else groups,
            threshold=stats.t.isf(LEVEL if tail else LEVEL / 2, freedom),
            n_permutations=permutations,
            tail=tail,
            stat_fun=t_values,
            **{_seed_argument(test): seed},
            buffer_size=None,
            verbose="error",
        )
    found = []
    for indices, p in zip(masks, p_values, strict=True):
        bins = np.zeros(t.shape, bool)
        bins[indices] = True
        found.append(Cluster(bins, float(t[bins].sum()), float(p)))
    return sorted(found, key=lambda cluster: (cluster.p, -abs(cluster.t_sum)))


def _seed_argument(test: Callable[..., object]) -> str:
    return "rng" if "rng" in inspect.signature(test).parameters else "seed"  # by mne's version


def t_values(first: Array, second: Array | None = None) -> Array:
    """Student's t along the first axis, without the NaNs. It is 0 where it is not defined."""
    groups = [first] if second is None else [first, second]
    known = [np.isfinite(group) for group in groups]
    counts = [own.sum(axis=0) for own in known]
    groups = [g if own.all() else np.where(own, g, 0) for g, own in zip(groups, known, strict=True)]
    means = [ratio(group.sum(axis=0), count) for group, count in zip(groups, counts, strict=True)]
    squares = np.maximum(
        sum(
            np.einsum("i...,i...", g, g) - n * m**2
            for g, n, m in zip(groups, counts, means, strict=True)
        ),
        0,
    )
    variance = ratio(squares, np.maximum(sum(counts) - len(groups), 0))
    error = np.sqrt(variance * sum(ratio(1, count) for count in counts))
    return np.nan_to_num(ratio(means[0] - sum(means[1:]), error))
