"""Simulated units whose relation to ripples and to a memory task is known."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from rtripple.arrays import Array
from rtripple.study.signal import spans

PHASES_S = {"cue": (1, 3), "encoding": (3, 7), "retrieval": (7, 13), "re-encoding": (13, 19)}
ROLES = ("object", "place", "conjunctive", "plain", "plain")
RIPPLE_HZ = 90.0  # a typical human ripple's, to which spikes lock
_TRIAL_S = 20.0  # holds all the phases
_OBJECTS = 8  # each with its own place
_TRACKED_HZ = 10  # the rate at which the position is noted
_FIELD_SD = 0.13  # of a place field: half the distance between two objects' places
_REFRACTORY_S = 0.003  # no unit fires twice within it
_SHARED_BURSTS_HZ = 2.0  # the rate of the bursts of `Planted.together`
_BURSTS_IN_A_PHASE = 6  # times that a trial's sequence is played in encoding, and in retrieval
_SEQUENCE_S = 0.1  # from a sequence's first unit to its last


@dataclass(frozen=True, kw_only=True)
class Planted:
    """What is true of the units. `Planted.nothing()` gives independent ones.

    Attributes
    ----------
    gain
        The factor on the rate in a ripple of average size. It grows with the ripple's size.
    locking
        The von Mises concentration of spikes in ripples on the trough of the micro signal.
    tuning
        The factor on the rate of an object cell in its cue, and of a place cell in its field.
    coactivity
        The share of an object's retrieval ripples in which its object and place cells all fire.
    replay
        The share of units in a trial's sequence, which correct trials repeat in ripples.
    together
        The share of units that fire in each of some bursts, which have nothing to do with ripples.
    """

    gain: float = 3.0
    locking: float = 1.0
    tuning: float = 4.0
    coactivity: float = 0.5
    replay: float = 0.4
    together: float = 0.0

    @classmethod
    def nothing(cls) -> "Planted":
        """Return the settings under which units are independent of ripples and of the task."""
        return cls(gain=1, locking=0, tuning=1, coactivity=0, replay=0)


class Task(NamedTuple):
    """By trial, apart from `times_s` and `path`. Places lie in a square of side 1."""

    starts_s: Array
    objects: Array
    correct: Array
    targets: Array
    responses: Array
    times_s: Array
    path: Array

    def during(self, phase: str) -> Array:
        """Return (trials, 2): the start and end of a phase in each trial, in seconds."""
        return np.asarray(self.starts_s[:, None] + PHASES_S[phase])


def memory_task(start_s: float, end_s: float, rng: Generator) -> Task:
    """Return trials that fill the time, of which about 70% are correct, and a random walk."""
    starts = np.arange(start_s, end_s - _TRIAL_S, _TRIAL_S)
    rounds = [rng.permutation(_OBJECTS) for _ in range(len(starts) // _OBJECTS + 1)]
    objects, correct = np.concatenate(rounds)[: len(starts)], rng.random(len(starts)) < 0.7
    targets = _home(objects)
    responses = np.where(correct[:, None], targets, rng.random(targets.shape))
    times = np.arange(0, end_s, 1 / _TRACKED_HZ)
    wandering = gaussian_filter1d(rng.normal(0, 0.12, (len(times), 2)), 5, axis=0).cumsum(axis=0)
    return Task(starts, objects, correct, targets, responses, times, np.abs(wandering % 2 - 1))


def spike_trains(
    count: int, ripples: Array, sizes: Array, task: Task, planted: Planted, rng: Generator
) -> list[Array]:
    """Return each unit's (spikes,) times in seconds, in order.

    `ripples` are (count, 2) seconds, in order and apart. Units take the `ROLES` in turn, five to
    each object.
    """
    trains = [[_own_spikes(unit, ripples, sizes, task, planted, rng)] for unit in range(count)]
    for unit in range(0, count - 1, len(ROLES)):
        trials = task.during("retrieval")[task.objects == _object_of(unit)]
        peaks = ripples.mean(axis=1)[spans.contains(trials, ripples.mean(axis=1))]
        peaks = peaks[rng.random(len(peaks)) < planted.coactivity]
        for partner in range(unit, min(unit + 3, count)):
            trains[partner].append(peaks + rng.normal(0, 0.01, len(peaks)))
    for trial in range(len(task.starts_s)) if planted.replay else ():
        order = rng.permutation(count)[: round(planted.replay * count)]
        start, end = task.during("encoding")[trial]
        shuffled = rng.permutation(order)
        repeats = order if task.correct[trial] else shuffled
        retrieval = task.during("retrieval")[trial : trial + 1]
        onsets = ripples[spans.contains(retrieval, ripples[:, 0], after_s=0.3), 0]
        encoded = rng.uniform(start + 0.2, end - 0.2, _BURSTS_IN_A_PHASE)
        # It begins with the ripple. Any later, the ripple's own burst would hide it.
        replayed = onsets[:_BURSTS_IN_A_PHASE] + _SEQUENCE_S / 2
        for units, middles in (order, encoded), (repeats, replayed):
            lags = np.linspace(-0.5, 0.5, len(units)) * _SEQUENCE_S
            for unit, lag in zip(units, lags, strict=True):
                trains[unit].append(middles + lag + rng.normal(0, 0.004, len(middles)))
    if planted.together:
        end_s = task.times_s[-1]
        bursts = rng.uniform(0.1, end_s - 0.1, round(_SHARED_BURSTS_HZ * end_s))
        for parts in trains:
            joins = bursts[rng.random(len(bursts)) < planted.together]
            parts.append(joins + rng.normal(0, 0.001, len(joins)))
    joined = (np.sort(np.concatenate(parts)) for parts in trains)
    return [train[np.diff(train, prepend=-1) > _REFRACTORY_S] for train in joined]


def _own_spikes(
    unit: int, ripples: Array, sizes: Array, task: Task, planted: Planted, rng: Generator
) -> Array:
    """Poisson spikes, thinned from a faster train."""
    role, own, end_s = ROLES[unit % len(ROLES)], _object_of(unit), task.times_s[-1]
    gains = 1 + (planted.gain - 1) * sizes / sizes.mean()

    def tuning(times: Array) -> Array:
        if role == "object":
            return spans.contains(task.during("cue")[task.objects == own], times)
        away = task.path[(times * _TRACKED_HZ).astype(int)] - _home(np.array(own))
        in_field = np.exp(-0.5 * (away**2).sum(axis=1) / _FIELD_SD**2)
        trials = task.starts_s[task.objects == own, None] + np.array([0, _TRIAL_S])
        strength = {"place": 1, "plain": 0, "conjunctive": 3 * spans.contains(trials, times)}
        return np.asarray(in_field * strength[role])

    def in_ripples(times: Array) -> Array:
        ripple = np.searchsorted(ripples[:, 0], times, "right") - 1
        phase = 2 * np.pi * RIPPLE_HZ * (times - ripples[ripple].mean(axis=1))
        return np.asarray(
            gains[ripple] * np.exp(-planted.locking * np.cos(phase)) / np.i0(planted.locking)
        )

    def drawn(during: Array, most: float, factor: Callable[[Array], Array | float]) -> Array:
        most *= 3 * planted.tuning
        counts = rng.poisson(rate_hz * most * (during[:, 1] - during[:, 0]))
        times = rng.uniform(*np.repeat(during, counts, axis=0).T)
        chance = factor(times) * (1 + (planted.tuning - 1) * tuning(times)) / most
        return np.asarray(times[rng.random(len(times)) < chance])

    rate_hz = rng.lognormal(np.log(2.2), 0.4)
    between = drawn(spans.without([0, end_s], ripples), 1, lambda _: 1.0)
    return np.append(between, drawn(ripples, gains.max() * np.exp(planted.locking), in_ripples))


def _object_of(unit: int) -> int:
    return unit // len(ROLES) % _OBJECTS


def _home(objects: Array) -> Array:
    angle = 2 * np.pi * objects / _OBJECTS
    return np.asarray(0.5 + 0.33 * np.stack([np.cos(angle), np.sin(angle)], axis=-1))
