"""Whether sequences of firing come again at retrieval, after Vaz et al. (2020).

A set of sequences is (bursts, units), as `sequences` gives it.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from rtripple.arrays import Array
from rtripple.study.analysis.statistics import OverChance, against_shuffles, known_mean, ratio
from rtripple.study.analysis.units.trains import frame
from rtripple.study.signal import spans

if TYPE_CHECKING:
    from pandas import DataFrame

Similarity = Callable[[Array, Array], Array]
_LEAST_COMMON = 4  # units; three fall in the same order by chance once in six
_BLOCK_TRIALS = 12  # near enough in time for the units not to have changed
_SHUFFLES = 1000  # for a p of 0.001
_AFTER_RIPPLE_S = 0.175  # the paper found replay above chance for this long
_MOST_SHIFT_S = 1.0  # the paper's, of a ripple's onset


class Replay(NamedTuple):
    overall: OverChance
    burst_z: Array
    pairs: Array

    def by_trial(self, count: int) -> Array:
        """(count,): each trial's similarity to its own encoding, or NaN."""
        own = self.pairs[self.pairs[:, 0] == self.pairs[:, 1]]
        values = np.full(count, np.nan)
        values[own[:, 0].astype(int)] = own[:, 2]
        return values

    def to_frame(self) -> "DataFrame":
        """`pairs`, as `retrieval_trial`, `encoding_trial` and `similarity`."""
        retrieval, encoding = self.pairs[:, :2].astype(int).T
        similarity = self.pairs[:, 2]
        return frame(retrieval_trial=retrieval, encoding_trial=encoding, similarity=similarity)


def matching_index(first: Array, second: Array) -> Array:
    """Of the pairs of units that two sequences hold, m keep their order and n reverse it.

    The index is (m - n) / (m + n). Ties count for neither, and it needs four common units. It
    does not depend on their number, so drawing them down to equal counts gives the same mean.

    Returns
    -------
    ndarray
        (bursts of `first`, bursts of `second`), from -1 to 1; NaN with too few common units.
    """
    upper = np.triu_indices(first.shape[1], 1)
    a, b = (np.nan_to_num(np.sign(t[:, upper[0]] - t[:, upper[1]])) for t in (first, second))
    index = ratio(a @ b.T, np.abs(a) @ np.abs(b).T)
    return np.where(_common(first, second) >= _LEAST_COMMON, index, np.nan)


def matching_p(first: Array, second: Array, seed: int = 0) -> float:
    """Test the `matching_index` of two single sequences, each (units,).

    Returns
    -------
    float
        The one-sided p among 1,000 shuffles of the order; NaN with too few common units.
    """
    both = np.isfinite(first + second)
    orders = np.random.default_rng(seed).permuted(np.tile(second[both], (_SHUFFLES, 1)), axis=1)
    (found,) = matching_index(first[None, both], np.vstack([second[both], orders]))
    return against_shuffles(found[0], found[1:], int(both.sum())).p


def rank_correlation(first: Array, second: Array) -> Array:
    """Spearman's, among the common units: a control for the choice of index."""

    def ranks(times: Array, among: Array) -> Array:
        """(times, among, units), centred."""
        signs = np.nan_to_num(np.sign(times[:, None, :] - times[:, :, None]))
        fired = np.isfinite(among).astype(signs.dtype)
        return np.asarray((fired @ signs) * fired)

    a, b = ranks(first, second), ranks(second, first).transpose(1, 0, 2)
    rho = ratio((a * b).sum(axis=2), np.sqrt((a * a).sum(axis=2) * (b * b).sum(axis=2)))
    return np.where(_common(first, second) >= _LEAST_COMMON, rho, np.nan)


def jaccard(first: Array, second: Array) -> Array:
    """Of who fired, whatever the order: a control."""
    a, b = np.isfinite(first), np.isfinite(second)
    any_fired = np.logical_or.outer(a.any(axis=1), b.any(axis=1))
    return np.where(any_fired, 1 - cdist(a, b, "jaccard"), np.nan)


def cosine(first: Array, second: Array) -> Array:
    """Of who fired, whatever the order: another control."""
    return np.asarray(1 - cdist(np.isfinite(first), np.isfinite(second), "cosine"))


def replay_of_encoding(
    encoding: Array,
    encoding_trials: ArrayLike,
    retrieval: Array,
    retrieval_trials: ArrayLike,
    similarity: Similarity = matching_index,
    seed: int = 0,
) -> Replay:
    """Compare each retrieval burst with the encoding bursts of its own trial, numbered from 0.

    For chance, encodings are shuffled among blocks of 12 successive trials, so that a slow change
    in the units is not taken for replay.

    Returns
    -------
    Replay
        `overall` has the mean similarity over trials as `value`, `chance`, `p`, and the trials as
        `cases`. `burst_z` is (retrieval bursts,): the similarity to the own trial, z-scored over
        the run. `pairs` is (count, 3): a retrieval's trial, an encoding's trial in its block, and
        their mean similarity, or NaN. `to_frame()` gives the pairs as a table.
    """
    of_encoding, of_retrieval = np.asarray(encoding_trials), np.asarray(retrieval_trials)
    trials, rng = np.intersect1d(of_encoding, of_retrieval), np.random.default_rng(seed)
    by_burst, pairs, drawn = np.full(len(retrieval), np.nan), [np.empty((0, 3))], []
    blocks = np.array_split(trials, max(len(trials) // _BLOCK_TRIALS, 1))
    for block in filter(len, blocks):
        rows, columns = np.isin(of_retrieval, block), np.isin(of_encoding, block)
        by_bursts = _in_parts(similarity, retrieval[rows], encoding[columns])
        with_trials = _means(by_bursts, of_encoding[columns], block)
        own_trial = np.searchsorted(block, of_retrieval[rows])
        by_burst[rows] = with_trials[np.arange(rows.sum()), own_trial]
        by_trials = _means(with_trials.T, of_retrieval[rows], block).T  # (retrieval, encoding)
        first, second = np.meshgrid(block, block, indexing="ij")
        pairs.append(np.column_stack([first.ravel(), second.ravel(), by_trials.ravel()]))
        places = np.arange(len(block))
        shuffles = rng.permuted(np.tile(places, (_SHUFFLES, 1)), axis=1)
        drawn.append(by_trials[places, np.vstack([places, shuffles])])
    means = known_mean(np.hstack([np.empty((1 + _SHUFFLES, 0)), *drawn]), axis=1)
    centred = by_burst - known_mean(by_burst)
    z = ratio(centred, np.sqrt(known_mean(centred**2)))
    return Replay(against_shuffles(means[0], means[1:], len(trials)), z, np.vstack(pairs))


def encoding_consistency(encoding: Array, trials: ArrayLike, seed: int = 0) -> Replay:
    """Whether a trial's encoding bursts resemble each other: its odd ones against its even ones."""
    numbers = np.asarray(trials)
    return replay_of_encoding(encoding[::2], numbers[::2], encoding[1::2], numbers[1::2], seed=seed)


def running_mean(
    times_s: Array, values: Array, anchors_s: Array, lags_s: Array, window_s: float
) -> Array:
    """(anchors, lags): the mean value of the bursts in a window at each lag from each anchor."""
    known = np.isfinite(values)
    times, sums = times_s[known], np.r_[0, np.cumsum(values[known])]
    centres = anchors_s[:, None] + lags_s
    first, last = np.searchsorted(times, [centres - window_s / 2, centres + window_s / 2])
    return ratio(sums[last] - sums[first], last - first)


def replay_after_ripples(
    peaks_s: Array, burst_z: Array, onsets_s: ArrayLike, seed: int = 0
) -> OverChance:
    """The mean replay of bursts up to 175 ms after a ripple's onset.

    For chance, each onset is shifted by up to a second either way.

    Returns
    -------
    OverChance
        The mean `burst_z` as `value`, `chance`, `p`, and the bursts after ripples as `cases`.
    """
    onsets, known = spans.as_times(onsets_s), np.isfinite(burst_z)
    peaks, z = peaks_s[known], burst_z[known]

    def coupled(times: Array) -> Array:
        ripples_before = spans.count_between(np.sort(times), peaks - _AFTER_RIPPLE_S, peaks)
        return np.asarray(z[ripples_before > 0])

    rng = np.random.default_rng(seed)
    shifts = (rng.uniform(-_MOST_SHIFT_S, _MOST_SHIFT_S, len(onsets)) for _ in range(_SHUFFLES))
    shuffled = np.array([known_mean(coupled(onsets + shift)) for shift in shifts])
    return against_shuffles(float(known_mean(coupled(onsets))), shuffled, len(coupled(onsets)))


def _common(first: Array, second: Array) -> Array:
    return np.asarray(np.isfinite(first).astype(float) @ np.isfinite(second).T)


def _in_parts(similarity: Similarity, first: Array, second: Array, size: int = 128) -> Array:
    """In bounded memory, however long the trials are."""
    rows, columns = (np.array_split(t, math.ceil(len(t) / size)) for t in (first, second))
    return np.block([[similarity(a, b) for b in columns] for a in rows])


def _means(values: Array, labels: Array, names: Array) -> Array:
    """(rows, names): the mean of the columns that have each label, without the NaNs."""
    members = (labels[:, None] == names).astype(float)
    return ratio(np.nan_to_num(values) @ members, np.isfinite(values) @ members)
