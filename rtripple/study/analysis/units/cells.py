"""Object, place and conjunctive cells, after Kunz et al. (2022)."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, stats

from rtripple.arrays import Array
from rtripple.study.analysis.clusters import cluster_test
from rtripple.study.analysis.statistics import LEVEL, known_mean, ratio, share_as_large
from rtripple.study.analysis.units.trains import smoothed_rate
from rtripple.study.signal import spans

_SHUFFLES = 1001  # the paper's
_BATCH = 91  # shuffles at a time, which divides them evenly
_HOPELESS_FACTOR = 2.4  # a p this many times the level will not come down to it
_HOPELESS_COUNT = 12  # of shuffles as large as the data; fewer do not tell the p that well
CUE_S = 2.0  # the paper's cue
_NEARBY_CUES = 16  # two rounds of the paper's objects; a slow change of rate is kept within them
_BASELINE_S = 1.0  # the paper's, just before the cue
_CUE_BIN_S = 0.01  # the paper's, for the rate's time course
_CUE_SD_S = 0.5 / 5  # of the paper's Gaussian window, which is 0.5 s long
GRID = 25  # the paper's squares along each side of the arena
_STEP_S = 0.1  # the paper's step along the path
_IDLE_S = 2.0  # the paper leaves out longer rests
_LONGEST_UNTRACKED_S = 1.0  # over a longer gap, a straight path is only a guess
_UNTESTED = np.full(_BATCH, np.nan)
# Joins the squares of one map that share an edge, and never those of two maps in a stack.
_BY_EDGES = np.pad(ndimage.generate_binary_structure(2, 1)[None], ((1, 1), (0, 0), (0, 0)))


class ObjectTuning(NamedTuple):
    preferred: str
    t: float
    p: float
    cluster_p: float
    shuffled_t: Array

    @property
    def is_tuned(self) -> bool:
        return self.p < LEVEL and self.cluster_p < LEVEL


class PlaceTuning(NamedTuple):
    rate_hz: Array
    field: Array
    t: float
    p: float
    shuffled_t: Array

    @property
    def is_tuned(self) -> bool:
        return self.p < LEVEL


class ConjunctiveTuning(NamedTuple):
    preferred: str
    t: float
    shuffled_t: Array

    @property
    def is_tuned(self) -> bool:
        return bool(self.preferred)


Tunings = Sequence[ObjectTuning | PlaceTuning | ConjunctiveTuning]


def object_tuning(
    spikes_s: ArrayLike, cues_s: ArrayLike, objects: ArrayLike, observed: ArrayLike, seed: int = 0
) -> ObjectTuning:
    """Test whether a unit fires more in the 2 s cue of one object than in those of the others.

    The objects are shuffled among nearby cues, with repeats in a row kept together, and the
    preferred one is chosen anew each time. A unit that passes must also show a cluster in time,
    above its rate in the second before the cue.

    Returns
    -------
    ObjectTuning
        The `preferred` object; the `t` and `p` of its rates; `cluster_p`, which is NaN unless `p`
        passed; and `is_tuned`. `shuffled_t` is (91,), from shuffles that all units share.
    """
    seen, spikes = spans.as_spans(observed), spans.as_times(spikes_s)
    spikes = spikes[spans.contains(seen, spikes)]
    edges = np.asarray(cues_s, float)[:, None] + np.arange(-_BASELINE_S, CUE_S + 1e-9, _CUE_BIN_S)
    counts, seconds = np.diff(np.searchsorted(spikes, edges)), np.diff(spans.elapsed(seen, edges))
    cue = round(_BASELINE_S / _CUE_BIN_S)
    kept = seconds[:, cue:].sum(axis=1) > CUE_S / 2
    counts, seconds = counts[kept], seconds[kept]
    rates = counts[:, cue:].sum(axis=1) / seconds[:, cue:].sum(axis=1)
    names, labels = np.unique(np.asarray(objects, str)[kept], return_inverse=True)
    if len(names) < 2:
        return ObjectTuning("", np.nan, np.nan, np.nan, _UNTESTED)
    rng, sizes = np.random.default_rng(seed), np.bincount(labels)

    def best(orders: Array) -> tuple[Array, Array]:
        sums = np.array([np.bincount(order, rates) for order in orders])
        chosen = (sums / sizes).argmax(axis=1)
        return chosen, _t_of_part(sums[np.arange(len(sums)), chosen], sizes[chosen], rates)

    (preferred,), (t,) = best(labels[None])
    p, shuffled_t = _rank(t, lambda: best(shuffled_objects(labels, _BATCH, rng))[1])
    cluster_p = np.nan
    if p < LEVEL:
        courses = smoothed_rate(counts, seconds, _CUE_SD_S / _CUE_BIN_S)
        rises = courses[:, cue:] - known_mean(courses[:, :cue], axis=1)[:, None]
        rises = rises[:, ::5]  # 50 ms apart, which loses nothing after that smoothing
        found = cluster_test(rises[labels == preferred], rises[labels != preferred], 1, seed=seed)
        cluster_p = found[0].p if found else 1.0
    return ObjectTuning(str(names[preferred]), float(t), p, cluster_p, shuffled_t)


def shuffled_objects(objects: Array, count: int, rng: np.random.Generator) -> Array:
    """(count, cues): other orders in which the task might have shown its objects."""
    row = np.r_[0, np.cumsum(objects[1:] != objects[:-1])]  # numbers the rows of one object
    nearby = max(_NEARBY_CUES, 2 * len(set(objects)))
    stretch = row * max(len(set(row)) // nearby, 1) // (row[-1] + 1)
    keys = stretch + rng.random((count, row[-1] + 1))[:, row]
    return np.asarray(objects[keys.argsort(axis=1)])


class Track:
    """Where the patient was, in steps of 0.1 s on a grid of 25 by 25.

    Left out are spells of over 2 s at rest, unobserved time, and places crossed under twice.
    `starts_s` and `cells` are (steps,): when each step begins, and its `cell_of`.
    """

    def __init__(self, times_s: ArrayLike, positions: ArrayLike, observed: ArrayLike) -> None:
        times, xy = np.asarray(times_s, float), np.asarray(positions, float)
        self.low, self.high = xy.min(axis=0), xy.max(axis=0)
        self.starts_s = starts = np.arange(times[0], times[-1] - _STEP_S, _STEP_S)
        middles = starts + _STEP_S / 2
        path = np.column_stack([np.interp(middles, times, along) for along in xy.T])
        is_still = np.r_[False, ~np.diff(path, axis=0).any(axis=1)]
        spells = ndimage.label(is_still)[0]
        is_idle = is_still & (np.bincount(spells)[spells] * _STEP_S > _IDLE_S)
        is_tracked = np.diff(times)[np.searchsorted(times, middles) - 1] <= _LONGEST_UNTRACKED_S
        self.cells = self.cell_of(path)
        is_observed = spans.contains(spans.as_spans(observed), starts, 0, _STEP_S)
        self._usable = is_tracked & is_observed & ~is_idle

    def cell_of(self, positions: Array) -> Array:
        """Return each (x, y) position's square, as an index into a flattened map."""
        shares = (positions - self.low) / np.where(self.high > self.low, self.high - self.low, 1)
        return np.asarray(np.clip((GRID * shares).astype(int), 0, GRID - 1) @ (GRID, 1))

    def steps(self, during: ArrayLike | None = None) -> Array:
        """Return the indices of the steps to use, in all or `during` some stretches."""
        kept = self._usable.copy()
        if during is not None:
            kept &= spans.contains(spans.union(during), self.starts_s)
        steps = np.flatnonzero(kept)
        cells = self.cells[steps]
        is_entry = (np.diff(cells, prepend=-1) != 0) | (np.diff(steps, prepend=-2) > 1)
        return np.asarray(steps[np.bincount(cells[is_entry], minlength=GRID**2)[cells] >= 2])


def place_tuning(
    spikes_s: ArrayLike, track: Track, during: ArrayLike | None = None, seed: int = 0
) -> PlaceTuning:
    """Test whether a unit fires more inside its place field than outside.

    The field is the connected part of the smoothed map above its 75th percentile with the largest
    sum. The rate is shifted circularly against the path, and the field found anew each time.

    Returns
    -------
    PlaceTuning
        `rate_hz` and the mask `field` are (25, 25), with x along the first axis. `t`, `p`,
        `is_tuned` and `shuffled_t` are as for `object_tuning`.
    """
    return _place_tuning(spikes_s, track, track.steps(during), seed, LEVEL)


def _place_tuning(
    spikes_s: ArrayLike, track: Track, steps: Array, seed: int, level: float
) -> PlaceTuning:
    starts, cells = track.starts_s[steps], track.cells[steps]
    counts = spans.count_between(spans.as_times(spikes_s), starts, starts + _STEP_S)
    if not counts.any():
        no_rate, no_field = np.full((GRID, GRID), np.nan), np.zeros((GRID, GRID), bool)
        return PlaceTuning(no_rate, no_field, np.nan, np.nan, _UNTESTED)
    fired, two_laps = np.repeat(np.arange(len(steps)), counts), np.tile(cells, 2)
    visits = np.bincount(cells, minlength=GRID**2).reshape(GRID, GRID)

    def tuned(shifts: Array) -> tuple[Array, Array, Array]:
        flat = [np.bincount(two_laps[fired + shift], minlength=GRID**2) for shift in shifts]
        sums = np.reshape(flat, (-1, GRID, GRID))
        maps = _smoothed_maps(sums / _STEP_S, visits)
        fields = _fields(maps, visits > 0)
        spikes_in, steps_in = (np.sum(values * fields, axis=(1, 2)) for values in (sums, visits))
        return maps, fields, _t_of_part(spikes_in, steps_in, counts)

    (rate,), (field,), (t,) = tuned(np.zeros(1, int))
    rng = np.random.default_rng(seed)
    p, shuffled_t = _rank(t, lambda: tuned(rng.integers(len(steps), size=_BATCH))[2], level)
    return PlaceTuning(rate, field, float(t), p, shuffled_t)


def conjunctive_tuning(
    spikes_s: ArrayLike, track: Track, trials: Mapping[str, ArrayLike], seed: int = 0
) -> ConjunctiveTuning:
    """Find the one object in whose `trials` alone a unit has a place field.

    Returns
    -------
    ConjunctiveTuning
        `preferred` is empty unless exactly one object passed, as `is_tuned` says. `t` and each of
        the (91,) `shuffled_t` are the largest of the objects'.
    """
    level = LEVEL / len(trials)
    found = {
        name: _place_tuning(spikes_s, track, track.steps(own), seed, level)
        for name, own in trials.items()
    }
    passing = [name for name, own in found.items() if own.p < level]
    t, *shuffled_t = np.fmax.reduce([np.r_[own.t, own.shuffled_t] for own in found.values()])
    return ConjunctiveTuning(passing[0] if len(passing) == 1 else "", t, np.array(shuffled_t))


def cell_count_p(units: Tunings) -> float:
    """Test whether more units are tuned than by chance, with all of them shuffled alike.

    The binomial test passes too often when units fire together. Here a unit counts in the data, or
    in a shuffle, whose t is among its highest 5%; the sum of the t's ranks breaks a tie.

    Returns
    -------
    float
        The one-sided p, which is at least 1/92.
    """
    t = np.nan_to_num([np.r_[unit.t, unit.shuffled_t] for unit in units])
    p = stats.rankdata(-t, "max", axis=1) / t.shape[1]
    counts = np.sum(p < LEVEL, axis=0) - p.mean(axis=0)
    return share_as_large(counts[0], counts[1:])


def _smoothed_maps(sums: Array, visits: Array) -> Array:
    """A 5 by 5 Gaussian of SD 1.5, over the visited places."""
    is_visited = visits > 0
    above, below = (
        ndimage.gaussian_filter(values, 1.5, mode="constant", radius=2, axes=(-2, -1))
        for values in (sums / np.maximum(visits, 1), is_visited.astype(float))
    )
    return np.where(is_visited, ratio(above, below), np.nan)


def _fields(maps: Array, is_visited: Array) -> Array:
    above = maps > np.percentile(maps[:, is_visited], 75, axis=1)[:, None, None]
    parts = ndimage.label(above, _BY_EDGES)[0]
    sums = np.bincount(parts[above], maps[above], minlength=1)[parts]
    return np.asarray(above & (sums == sums.max(axis=(1, 2), keepdims=True)))


def _t_of_part(sums: Array, sizes: Array, values: Array) -> Array:
    """Student's t of some of the values against the rest, given their sum and their number."""
    rest = len(values) - sizes
    difference = ratio(sums, sizes) - ratio(values.sum() - sums, rest)
    between = difference**2 * sizes * rest / len(values)
    variance = np.maximum(values.var() * len(values) - between, 1e-12) / max(len(values) - 2, 1)
    error = np.sqrt(variance * (ratio(1, sizes) + ratio(1, rest)))
    return np.asarray(np.nan_to_num(difference / error))


def _rank(
    found: float, next_batch: Callable[[], Array], level: float = LEVEL
) -> tuple[float, Array]:
    """Its p among 1001 shuffles, or fewer once it plainly will not pass; and the first of those."""
    drawn = np.empty(0)
    while len(drawn) < _SHUFFLES:
        drawn = np.r_[drawn, next_batch()]
        if np.sum(drawn >= found) >= max(_HOPELESS_COUNT, _HOPELESS_FACTOR * level * len(drawn)):
            break
    return share_as_large(found, drawn), drawn[:_BATCH]
