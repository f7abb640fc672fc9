"""Gathers what each point is scored on: detections, their surrogates, and the guard's holds."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rtripple.arrays import Array
from rtripple_sim.check.chance import tally
from rtripple_sim.check.ranking import Standing, contenders, ranked
from rtripple_sim.check.rehearsal import Rehearsal, forecast
from rtripple_sim.tuning.cache import Cache
from rtripple_sim.tuning.cohort import HoldOut, scored_parts
from rtripple_sim.tuning.jobs import Job
from rtripple_sim.tuning.scoring import Trial
from rtripple_sim.tuning.workers import Workers
from rtripple_sim.validation.decisions import Decisions
from rtripple_sim.validation.dose import Scored, trigger_channels
from rtripple_sim.validation.labels import Labels
from rtripple_sim.validation.reference import INJECTED
from rtripple_sim.validation.rig import Rig
from rtripple_sim.validation.scores import Json

_CONTENDERS = 8  # each one's surrogate is replayed at every point

Point = dict[str, Any]


class Trials:
    """The caches must hold every point's replay. `held` are the recordings held out whole.

    `choosing` is how many channels are to be chosen.
    """

    def __init__(
        self,
        caches: list[Cache],
        points: list[Point],
        hold_out: HoldOut,
        held: list[int],
        rig: Rig,
        workers: Workers,
        choosing: int,
    ) -> None:
        self.points, self._caches, self._rig, self._workers = points, caches, rig, workers
        job = caches[0].job
        self._seed = job.reference.seed
        # Added ripples would count toward a dose.
        self._trigger = None if job.reference.kind == INJECTED else job.config.trigger
        self._labels = [Labels.from_json(cache.need(None)) for cache in caches]
        self.notes = list(dict.fromkeys(note for found in self._labels for note in found.notes))
        slowest = max(points, key=lambda point: point.get("detector.calibration_s", 0))
        self._splits = [
            hold_out.split(cache.job.path, Decisions.from_json(cache.need(slowest)), i in held)
            for i, cache in enumerate(caches)
        ]
        self._held: list[Array] = [np.empty((0, 2))] * len(caches)
        self._real = [tally(scored_parts(self._parts(p, False)), rig, self._seed) for p in points]
        names = list(self._real[0])
        is_named = job.config.trigger.channels or job.config.trigger.groups
        count = max(_CONTENDERS, choosing)
        wanted = trigger_channels(job.config.trigger, names) if is_named else []
        self._surrogates = self._each(Job.surrogate, contenders(self._real, count, wanted), points)

    def of(self, point: Point, held_out: bool = False) -> Trial:
        parts, index = self._parts(point, held_out), self.points.index(point)
        surrogates = []
        for part, found in zip(parts, self._surrogates, strict=True):
            if found["decisions"] and scored_parts([part]):
                decisions = Decisions.from_json(found["decisions"][index])
                labels = Labels.from_json(found["labels"]) if found["labels"] else part.labels
                surrogates.append(Scored(labels, decisions, decisions.extent))
        parts = scored_parts(parts)
        real = tally(parts, self._rig, self._seed) if held_out else self._real[index]
        return Trial(parts, real, scored_parts(surrogates), self._trigger, self._rig, self._seed)

    def ranking(self) -> list[Standing]:
        barred = {name for found in self._surrogates for name in found["barred"]}
        return ranked([(trial.real, trial.noise) for trial in map(self.of, self.points)], barred)

    def rehearse(self, channels: list[str]) -> Json | None:
        """From now on, doses have the holds of a run on these channels, or on the config's own."""
        if self._trigger is None:
            return None
        rehearsals = [Rehearsal.from_json(found) for found in self._each(Job.rehearse, channels)]
        self._held = [rehearsal.held(rehearsal.end_s) for rehearsal in rehearsals]
        return forecast(rehearsals)

    def _parts(self, point: Point, held_out: bool) -> list[Scored]:
        each = zip(self._caches, self._labels, self._splits, self._held, strict=True)
        return [
            Scored(labels, Decisions.from_json(cache.need(point)), split[held_out], held)
            for cache, labels, split, held in each
        ]

    def _each(self, work: Callable[..., Json], *arguments: Any) -> list[Json]:
        """A job's work on each recording, taken from the cache if it was done before."""
        key = repr((work.__name__, arguments))
        lacking = [cache for cache in self._caches if cache.get(key) is None]
        tasks = [partial(work, cache.job, *arguments) for cache in lacking]
        for cache, found in zip(lacking, self._workers.map(tasks), strict=True):
            cache.put(key, found)
        return [cache.need(key) for cache in self._caches]
