"""Tests within one run, whose cases are whole trials and never single ripples.

They take an *excess*: a count, less what its searched time would hold at a common rate. A rate
for each trial would not do, since a ripple that is blanked after shortens its own denominator.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, stats

from rtripple.arrays import Array
from rtripple.study.analysis.clusters import Cluster
from rtripple.study.analysis.statistics import LEVEL, ratio, residuals, share_as_large

_FIRST_DRAWS = 199  # a quick look, which settles most tests
_DRAWS = 4999  # enough for a p that survives its correction
_HOPELESS_P = 0.12  # after that look; more draws would not bring it under 0.05
_BATCH_VALUES = 2**21  # of draws by trials at once; a day's task has thousands of trials
_CLUSTER_Z = stats.norm.isf(LEVEL / 2)


def excess(counts: Array, seconds: Array) -> Array:
    """Each count, less its share of them all by its seconds."""
    return np.asarray(counts - seconds * np.nan_to_num(ratio(counts.sum(), seconds.sum())))


def p_by_swapping(excesses: Array, permutations: int = 9999, seed: int = 0) -> float:
    """Two-sided, for a sum that is not 0, where each trial's sign is as likely to be the other."""
    excesses = excesses.round(6)
    # Trials with the same excess are swapped together, by drawing how many keep their sign.
    sizes, repeats = np.unique(np.abs(excesses), return_counts=True)

    def p_of(draws: int) -> float:
        rng = np.random.default_rng(seed)
        kept = (rng.binomial(repeats, 0.5, shape) for shape in _batches(draws, len(sizes)))
        sums = np.concatenate([(2 * own - repeats) @ sizes for own in kept])
        return share_as_large(abs(excesses.sum()) - 1e-9, np.abs(sums))

    return _refined(p_of, permutations)


def p_by_turning(excesses: Array) -> float:
    """Two-sided, for the sum of the first column of (trials, turns), where any is as likely."""
    centred = excesses - excesses.mean(axis=1, keepdims=True)

    def p_of(draws: int) -> float:
        rng, (trials, count) = np.random.default_rng(0), centred.shape
        turns = (rng.integers(count, size=shape) for shape in _batches(draws, trials))
        sums = np.concatenate([centred[np.arange(trials), own].sum(axis=1) for own in turns])
        return share_as_large(abs(centred[:, 0].sum()) - 1e-9, np.abs(sums))

    return _refined(p_of)


def slope(counts: Array, seconds: Array, x: Array, given: Array) -> float:
    """How the rate grows with `x`, beside the columns of `given`. Trials weigh by their seconds."""
    root = np.sqrt(seconds)
    rest = residuals(given * root[:, None], x * root)
    if rest @ rest < 1e-9:
        return np.nan
    return float(rest @ np.nan_to_num(ratio(counts, root)) / (rest @ rest))


def p_of_slope(excesses: Array, x: Array, given: Array) -> float:
    """Two-sided, by shuffling what `given` leaves of the excesses (Freedman and Lane).

    The statistic is over its own error, so that trials may differ in their spread.
    """
    rest, left = residuals(given, x), residuals(given, excesses)
    if rest @ rest < 1e-9:
        return np.nan

    def z_of(shuffles: Array) -> Array:
        shuffled = residuals(given, shuffles.T)
        return ratio(rest @ shuffled, np.sqrt(rest**2 @ shuffled**2))

    def p_of(draws: int) -> float:
        z = np.concatenate([z_of(shuffles) for shuffles in _with_shuffles(left, draws)])
        z = np.abs(np.nan_to_num(z))
        return share_as_large(z[0] - 1e-9, z[1:])

    return _refined(p_of)


def locked_excess(curves: Array, smooth: Callable[[Array], Array]) -> list[Cluster]:
    """Where the sum of (trials, lags) is not flat. For chance, each curve is turned round."""
    lags = curves.shape[1]
    centred = (curves - curves.mean(axis=1, keepdims=True)).astype(np.float32)
    turned = sliding_window_view(np.hstack([centred, centred]), lags, axis=1)

    def z_of(draws: int) -> Array:
        rng, sums = np.random.default_rng(0), np.zeros((1 + draws, lags), np.float32)
        for own in turned:
            sums += own[np.r_[0, rng.integers(lags, size=draws)]]
        smoothed = smooth(sums)
        return ratio(smoothed, np.sqrt(np.mean(smoothed**2, axis=0)))

    return _clusters(z_of)


def differing_excess(curves: Array, is_first: Array) -> list[Cluster]:
    """Where the curves (trials, lags) of two sets differ in shape. The sets are dealt anew."""
    centred = curves - curves.mean(axis=1, keepdims=True)
    centred -= centred.mean(axis=0)

    def z_of(draws: int) -> Array:
        dealt = _with_shuffles(is_first - is_first.mean(), draws)
        return np.vstack([ratio(sets @ centred, np.sqrt(sets**2 @ centred**2)) for sets in dealt])

    return _clusters(z_of)


def _clusters(z_of: Callable[[int], Array]) -> list[Cluster]:
    """`z_of` gives (the data and then each draw, lags). The strongest cluster comes first."""
    for draws in _FIRST_DRAWS, _DRAWS:
        z = np.nan_to_num(z_of(draws))
        found, largest = [], np.zeros(len(z))
        for is_beyond in z > _CLUSTER_Z, z < -_CLUSTER_Z:
            labels, count = ndimage.label(is_beyond, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])
            sums = np.bincount(labels.ravel(), (z * is_beyond).ravel(), count + 1)
            largest = np.maximum(largest, np.abs(sums)[labels].max(axis=1))
            found += [(labels[0] == n, float(sums[n])) for n in range(1, labels[0].max() + 1)]
        clusters = [
            Cluster(bins, size, share_as_large(abs(size) - 1e-4, largest[1:]))
            for bins, size in sorted(found, key=lambda cluster: -abs(cluster[1]))
        ]
        if not clusters or clusters[0].p > _HOPELESS_P:
            break
    return clusters


def _refined(p_of: Callable[[int], float], draws: int = _DRAWS) -> float:
    first = p_of(min(_FIRST_DRAWS, draws))
    return first if first > _HOPELESS_P else p_of(draws)


def _with_shuffles(values: Array, draws: int) -> Iterator[Array]:
    """The values and then each shuffle of them, as rows, some at a time."""
    yield values[None]
    rng = np.random.default_rng(0)
    for rows, _ in _batches(draws, len(values)):
        yield rng.permuted(np.tile(values, (rows, 1)), axis=1)


def _batches(draws: int, trials: int) -> list[tuple[int, int]]:
    """The shapes that (draws, trials) is cut into. The random numbers are those of the whole."""
    most = max(_BATCH_VALUES // max(trials, 1), 1)
    return [(min(most, draws - done), trials) for done in range(0, max(draws, 1), most)]
