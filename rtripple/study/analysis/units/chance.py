"""The chance level of the analyses of units: the same events, moved within about 2 s.

So short a move keeps the state of the brain. In a task, an event moves only to a time from the
nearest marker that another event had in its own trial, which keeps what the task evokes.

`analysis.jitter` weighs its places by the task's rate over 0.1 s. That suits pairs of ripples, but
units respond faster, and such a response would count as an effect.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtripple.arrays import Array
from rtripple.study.analysis.statistics import share_as_large
from rtripple.study.analysis.units.trains import PERIODS, ObservedTime
from rtripple.study.signal import spans

Task = Sequence[ArrayLike]  # the times of its markers, one array for each kind

PIECE_S = 2.0  # far longer than a ripple and its firing, and far shorter than a state
PLACES = 32  # for each event, its own included; they lie about one ripple apart
LEAST_TRIALS = 5  # the fewest whose flipped signs can give p < 0.05, or that show a profile
_DRAWS = 999  # for a p of 0.001
_SAME_S = 0.05  # markers this close mark one moment
_EVOKED_PIECES = 1  # either side of a marker's own; a later response is slow beside a piece
_MOST_PEERS = 64  # events that trade times; the work grows with the square of their number
_BALANCING_ROUNDS = 15  # after which each time is given about as often as it is taken
_FITTING_ROUNDS = 3  # one would do if every trade were possible


class Moved(NamedTuple):
    """`times_s` is (events, 32), and its first column has the events as they were.

    `peers` says whose time from the marker each place has: the event's own, without a task. Trials
    that trade times serve as each other's chance, so the fewer they are, the less independent.
    `independence` is Hoeffding's factor for that, by which a sum must shrink before it is tested.
    """

    times_s: Array
    peers: Array
    independence: float


def moved(events_s: ArrayLike, observed: ArrayLike, task_s: Task = ()) -> Moved:
    """Find other `observed` places for events that were observed. They may come in any order.

    Without a task, each piece of 2 s is turned round, so that bursts stay whole.
    """
    times, line = np.asarray(events_s, float), ObservedTime(observed)
    has_task = any(map(np.size, task_s))
    markers, kinds = in_one_order(task_s) if has_task else np.zeros((2, 1))
    borders = np.r_[-np.inf, (markers[1:] + markers[:-1]) / 2, np.inf]
    trial = np.searchsorted(borders, times, "right") - 1
    anchors = markers[trial]
    step = np.round((times - anchors) / PIECE_S)
    starts = np.maximum(anchors + (step - 0.5) * PIECE_S, borders[trial])
    ends = np.minimum(anchors + (step + 0.5) * PIECE_S, borders[trial + 1])

    places = _turned(times, starts, ends, line)
    peers = np.repeat(np.arange(len(times))[:, None], PLACES, axis=1)

    order, rng = np.lexsort([times, step, kinds[trial]]), np.random.default_rng(0)
    is_new = (np.diff(step[order]) != 0) | (np.diff(kinds[trial][order]) != 0)
    for alike in np.split(order, np.flatnonzero(is_new) + 1) if has_task and len(times) else ():
        if abs(step[alike[0]]) > _EVOKED_PIECES and len(np.unique(trial[alike])) < LEAST_TRIALS:
            continue  # as in a rest, which is far from any marker
        groups = -(-len(alike) // _MOST_PEERS)
        for own in (alike[group::groups] for group in range(groups)):
            own = own[np.argsort(times[own] - anchors[own], kind="stable")]
            offers = anchors[own, None] + (times[own] - anchors[own])
            fits = (offers >= starts[own, None]) & (offers < ends[own, None])
            chosen = _traded(fits & spans.contains(line.observed, offers), rng)
            places[own], peers[own] = np.take_along_axis(offers, chosen, 1), own[chosen]
    places[:, 0], peers[:, 0] = times, np.arange(len(times))
    stays = np.mean(trial[peers] == trial[:, None], axis=1)
    shared = stays[stays < 1].sum() / max(np.sum(np.ptp(places, axis=1) > 0), 1)
    return Moved(places, peers, float(np.sqrt(1 - shared)))


def in_one_order(task_s: Task) -> tuple[Array, Array]:
    """The moments that markers mark, and each one's kind. Of two at once, the first kind counts."""
    times, kinds = np.empty(0), np.empty(0, int)
    for kind, own in enumerate(map(spans.as_times, task_s)):
        is_free = spans.count_between(np.sort(times), own - _SAME_S, own + _SAME_S) == 0
        own = own[is_free & (np.diff(own, prepend=-np.inf) > _SAME_S)]
        times, kinds = np.r_[times, own], np.r_[kinds, np.full(len(own), kind)]
    order = np.argsort(times)
    return times[order], kinds[order]


def _turned(times: Array, starts: Array, ends: Array, line: ObservedTime) -> Array:
    """(times, 32): each is turned round in equal steps, through the observed part of its piece."""
    first, at, last = (spans.elapsed(line.observed, t)[:, None] for t in (starts, times, ends))
    length = np.maximum(last - first, 1e-9)
    return line.on_clock(first + (at - first + length * np.arange(PLACES) / PLACES) % length)


def _traded(fits: Array, rng: np.random.Generator) -> Array:
    """(events, 32): whose time each event takes, given which `fits` into its trial.

    Short trials and blanking rule some trades out. Sinkhorn's scaling makes up for that, so that
    the moved events have the same profile as the real ones.
    """
    count = len(fits)
    weights = np.maximum(fits, np.eye(count))
    given = np.ones(count)
    for _ in range(_BALANCING_ROUNDS):
        given = 1 / (1 / (weights @ given) @ weights)
    weights *= given / (weights @ given)[:, None]
    running, rows = np.cumsum(weights, axis=1), np.arange(count)[:, None]
    own = np.diag(running) - rng.random(count) * np.diag(weights)
    shares = (own[:, None] + np.arange(PLACES) / PLACES) % 1
    chosen = np.searchsorted((running + rows).ravel(), shares + rows) - count * rows
    return np.asarray(np.clip(chosen, 0, count - 1))


def by_chance(values: Array, peers: Array) -> Array:
    """What each of (events, 32) values owes to its piece of time and to its time in the trial.

    The rest is the effect, and noise. Left in, a strong task would make a test too strict.
    """
    if np.iscomplexobj(values):
        return by_chance(values.real, peers) + 1j * by_chance(values.imag, peers)
    uses, of_task = np.bincount(peers.ravel()), np.zeros(values.shape)
    for _ in range(_FITTING_ROUNDS):
        of_piece = (values - of_task).mean(axis=1, keepdims=True)
        of_task = (np.bincount(peers.ravel(), (values - of_piece).ravel()) / uses)[peers]
    return np.asarray(of_piece + of_task)


class MovedWindows:
    """Windows such as ripples, and their `moved` places, along the observed time alone.

    `is_seen` says which windows have an observed part. The rest is about those: `starts` and
    `ends` are (windows, 32) on the `line`, and `periods` numbers the period of each.
    """

    def __init__(self, windows: ArrayLike, observed: ArrayLike, task_s: Task = ()) -> None:
        self.line = line = ObservedTime(observed)
        own = line.windows(windows)
        self.is_seen = own[:, 1] > own[:, 0]
        own = own[self.is_seen]
        self.lengths_s = own[:, 1] - own[:, 0]
        middles, self.peers, self.independence = moved(
            line.on_clock(own.mean(axis=1)), observed, task_s
        )
        self.periods, lengths = period_of(middles[:, 0]), self.lengths_s[:, None]
        starts = spans.elapsed(line.observed, middles) - lengths / 2
        self.starts = np.clip(starts, 0, line.length_s - lengths)
        self.ends = self.starts + lengths
        self.starts[:, 0], self.ends[:, 0] = own.T

    def counts(self, times: Array) -> Array:
        """(windows, 32): how many of the sorted times on the `line` each place holds."""
        return spans.count_between(times, self.starts, self.ends)

    def by_chance(self, counts: Array) -> Array:
        """`by_chance` of what grows with a window's length, which may itself follow the task."""
        lengths = self.lengths_s[:, None]
        return np.asarray(by_chance(counts / lengths, self.peers) * lengths)


def period_of(times_s: Array) -> Array:
    """Number up to 20 successive periods with about as many of the times each.

    Events close in time are not independent, and neither are units. Periods are.
    """
    pieces = np.floor(times_s / PIECE_S)
    if not len(pieces):
        return np.empty(0, int)
    firsts = np.sort(pieces)[np.arange(PERIODS) * len(pieces) // PERIODS]
    return np.asarray(np.searchsorted(np.unique(firsts), pieces, "right") - 1)


def summed(values: Array, labels: Array) -> Array:
    """Along the first axis: the sum for each label that occurs, in their order."""
    order = np.argsort(labels, kind="stable")
    firsts = np.unique(labels[order], return_index=True)[1]
    return np.asarray(np.add.reduceat(values[order], firsts) if len(firsts) else values)


def drawn(by_period: Array, seed: int = 0) -> Array:
    """(1000, ...) totals of (periods, 32, ...): the real one, and then with each period moved."""
    count = len(by_period)
    choices = np.random.default_rng(seed).integers(PLACES, size=(1 + _DRAWS, count))
    choices[0] = 0
    return np.asarray(by_period[np.arange(count), choices].sum(axis=1))


def count_p(by_period: Array, shrink: float = 1.0) -> float:
    """The two-sided mid-p of the real total of (periods, 32) counts, among all ways to move them.

    Unlike a rank among draws, it can be small enough to survive a correction for many units.
    `shrink` is their `independence`.
    """
    by_period = np.column_stack([by_period[:, 0], by_period[:, 1:] / shrink])
    counts = np.round(by_period - by_period.min(axis=1, keepdims=True)).astype(int)
    if not counts.any():
        return np.nan
    chances, found = np.ones(1), counts[:, 0].sum()
    for own in counts:
        chances = np.convolve(chances, np.bincount(own) / PLACES)
    nearer_tail = min(chances[:found].sum(), chances[found + 1 :].sum()) + chances[found] / 2
    return float(min(2 * nearer_tail, 1))


def flips(count: int, seed: int = 0) -> Array:
    """(1000, count) signs. The first row flips none."""
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (1 + _DRAWS, count))
    signs[0] = 1
    return signs


def excess_p(excesses: Array, seed: int = 0, shrink: float = 1.0) -> float:
    """The one-sided p of independent excesses over chance, by flipping their signs."""
    known = excesses[np.isfinite(excesses)]
    if len(known) < LEAST_TRIALS:
        return np.nan
    totals = flips(len(known), seed) @ known / (np.abs(known).sum() or 1)
    return share_as_large(shrink * totals[0], totals[1:])
