"""A free-recall run that is made in memory, for the analyses of ripples to read as a real one."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from rtripple.arrays import Array
from rtripple.recordings import Marker
from rtripple.study.analysis.broadband import TrialPower
from rtripple.study.analysis.recalls import Recall
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.even_blanking import Loop
from rtripple.study.analysis.run.options import ReportOptions
from rtripple.study.analysis.run.task_floor import NO_FLOOR, Counted, TaskFloor
from rtripple.study.analysis.splitting import Split
from rtripple.study.analysis.transitions import Transition, WordLists
from rtripple.study.signal import spans
from rtripple_sim.nulls import trains

_BLANK_S = 0.43  # of the default config
_LOCKOUT_S = 1.1
_WORDS = 8
_WORD_EVERY_S = 2.6
_DISTRACT_S = 6
_RECALL_S = 30
_HOLD_S = (3, 15)
TRIALS = 80  # of `trial_power`
RIPPLE_HZ = 0.3  # as in Sakon and Kahana's hippocampus
NOISE_HZ = 0.2  # of false ripples, before any swell
PEAKED_SHARE = 0.1  # of the false ripples, which have a spectral peak


class Task(NamedTuple):
    """`phases` are by name; `words` and `recalls` are times. A rest follows, until `end_s`."""

    markers: list[Marker]
    phases: dict[str, Array]
    words: Array
    recalls: Array
    end_s: float


def free_recall(rng: np.random.Generator, lists: int, rest_s: float = 200) -> Task:
    """Recalls slow down through their period, and the late ones are more often wrong."""
    markers, now = [], 10.0
    phases: dict[str, list[tuple[float, float]]] = {"encode": [], "distract": [], "retrieve": []}
    for _ in range(lists):
        words = now + np.cumsum(rng.uniform(0.9, 1.1, _WORDS) * _WORD_EVERY_S) - 1.5
        bounds = [now, *(words[-1] + 1.5 + np.array([0, _DISTRACT_S, _DISTRACT_S + _RECALL_S]))]
        for place, (name, own) in enumerate(phases.items()):
            own.append((bounds[place], bounds[place + 1]))
            markers.append(Marker(bounds[place], name))
        markers += [Marker(time_s, "word") for time_s in words]
        since = np.cumsum(0.8 + rng.exponential(1 + 0.5 * np.arange(10)))
        for delay in since[since < _RECALL_S]:
            is_wrong = rng.random() < 0.05 + 0.6 * delay / _RECALL_S
            markers.append(
                Marker(bounds[2] + delay, "recall/wrong" if is_wrong else "recall/correct")
            )
        now = bounds[-1]
    markers = sorted([*markers, Marker(now, "rest")])
    words, recalls = (
        np.array([time_s for time_s, text in markers if text.startswith(kind)])
        for kind in ("word", "recall")
    )
    stretches = {name: spans.as_spans(own) for name, own in phases.items()}
    return Task(markers, stretches, words, recalls, now + rest_s)


def no_task(seconds: float) -> Task:
    return Task([], {}, np.empty(0), np.empty(0), seconds)


def evoked(markers: Array, factor: float, lag_s: float = 0.4, sd_s: float = 0.15) -> trains.Rate:
    """1, with a bump of up to `factor` around each marker."""

    def rate(times: Array) -> Array:
        peaks = markers + lag_s
        nearest = peaks[np.searchsorted((peaks[1:] + peaks[:-1]) / 2, times)]
        return np.asarray(1 + (factor - 1) * np.exp(-0.5 * ((times - nearest) / sd_s) ** 2))

    return rate


def _drift(rng: np.random.Generator) -> Array:
    return np.asarray(gaussian_filter1d(rng.normal(size=TRIALS), 6) * np.sqrt(21))


def _jumps(rng: np.random.Generator) -> Array:
    return np.log(trains.states(rng, TRIALS, 12, 1)(np.arange(TRIALS))) + 0.5


# Random courses over a run's trials, with an SD of about 1.
COURSES = {"drift": _drift, "jump between states": _jumps}


def trial_power(
    rng: np.random.Generator, course: Callable[[np.random.Generator], Array]
) -> TrialPower:
    """The rate and the power each follow a course, in part the same one.

    Leaving out the ripples' samples only makes the power a little less sure.
    """
    shared, own, other = (course(rng) for _ in range(3))
    rate = rng.poisson(3 * np.exp(0.4 * (shared + own))) / 5
    power = shared + other + rng.normal(0, 1, TRIALS)
    return TrialPower(rate, power, power + rng.normal(0, 0.2, TRIALS))


def holds(rng: np.random.Generator, seconds: float, every_s: float) -> Array:
    """Stretches in which nothing is searched, or nothing triggers."""
    starts = rng.uniform(0, seconds, rng.poisson(seconds / every_s))
    return spans.union(np.column_stack([starts, starts + rng.uniform(*_HOLD_S, len(starts))]))


def triggers_of(ripples: list[Array], armed: Array) -> Array:
    """Of a loop that triggers on any of these ripples while it is `armed`."""
    every = np.sort(np.concatenate(ripples))
    return trains.blanked(every[spans.contains(armed, every)], _BLANK_S, _LOCKOUT_S)[1]


class FadingClusters(WordLists):
    """Without a file: a period's first recalls lead to near and like words, and its last do not."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def transitions(self, recalls: Sequence[Recall]) -> list[Transition]:
        began = {recall.list_number: recall.time_s for recall in reversed(recalls)}
        fading = np.exp([(began[one.list_number] - one.time_s) / 15 for one in recalls])
        is_near, is_like = self._rng.random((2, len(recalls))) < fading
        return list(map(Transition, np.where(is_near, 1, 5), is_like.astype(float)))


class MadeRun(AnalysedRun):
    """Sets what `AnalysedRun` would read from a folder, and leaves it to work out the rest."""

    def __init__(
        self,
        task: Task,
        ripples: list[Array],
        triggers: Array | None = None,
        options: ReportOptions | None = None,
    ) -> None:
        self.options, self.results, self.end_s = options or ReportOptions(), {}, task.end_s
        self.markers, self.trials, self.outcomes, self.word_lists = task.markers, None, {}, None
        self.split = Split(self.options.split, markers=task.markers)
        self.channels = [f"C{number}" for number in range(len(ripples))]
        self.running = spans.as_spans([0, task.end_s])
        blanked = np.add.outer([] if triggers is None else triggers, [1e-6, _BLANK_S])
        self.watched = spans.without(self.running, blanked)
        self.outages = {name: spans.as_spans([]) for name in self.channels}
        self.peaks = self.seen = self.decided = {
            name: own[spans.contains(self.watched, own)]
            for name, own in zip(self.channels, ripples, strict=True)
        }
        every = np.concatenate(list(self.peaks.values()))
        self.loop = None if triggers is None else Loop(triggers, every, _BLANK_S, _LOCKOUT_S)
        self.task_floor = self.peak_floor = NO_FLOOR
        self.artifacts, self._signal = spans.as_spans([]), "It is made without a signal."
        self._contacts = {name: {name} for name in self.channels}

    def need_ripples(self) -> None:
        """It always has some."""


def noisy_run(
    rng: np.random.Generator,
    task: Task,
    swells: Sequence[Sequence[trains.Rate]],
    options: ReportOptions | None = None,
) -> MadeRun:
    """Steady ripples, and noise that is taken for them and follows each channel's `swells`.

    The floor is only half as high as the noise, which is the most that the tests allow for.
    """
    found, floors, peaked, peaked_floors = [], [], [], []
    for swell in swells:
        ripples = trains.train(rng, task.end_s, RIPPLE_HZ)
        noise, floor = (trains.train(rng, task.end_s, NOISE_HZ / by, *swell) for by in (1, 2))
        found.append(np.sort(np.r_[ripples, noise]))
        floors.append(floor)
        peaked.append(np.sort(np.r_[ripples, noise[rng.random(len(noise)) < PEAKED_SHARE]]))
        peaked_floors.append(floor[rng.random(len(floor)) < PEAKED_SHARE])
    run = MadeRun(task, found, None, options)

    def counted(times: list[Array]) -> Counted:
        return Counted(dict(zip(run.channels, times, strict=True)), run.watched_on)

    run.task_floor = TaskFloor(run.counted, counted(floors))
    run.peak_floor = TaskFloor(counted(peaked), counted(peaked_floors))
    return run


def swell_in_recall(task: Task) -> list[trains.Rate]:
    """High gamma is up throughout the recall period, and most just before each recall."""
    return [evoked(task.recalls, 8, -0.35), trains.during(task.phases["retrieve"], 3)]
