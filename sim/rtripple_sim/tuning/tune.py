"""Scores each point on one part of the recordings, and the best one on the rest."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rtripple.config import Config, with_settings
from rtripple.config.writing import to_toml
from rtripple.errors import RtrippleError
from rtripple_sim.tuning.cache import Cache, claim
from rtripple_sim.tuning.goal import Goal, on_front
from rtripple_sim.tuning.jobs import Job
from rtripple_sim.tuning.sweep import Sweep, points_of
from rtripple_sim.tuning.workers import Progress, Workers
from rtripple_sim.validation.decisions import Decisions
from rtripple_sim.validation.labels import Labels
from rtripple_sim.validation.matching import Outcomes, judge
from rtripple_sim.validation.reference import Reference
from rtripple_sim.validation.rig import Rig
from rtripple_sim.validation.scores import Json, score
from rtripple_sim.validation.validate import file_header, write_json

FILE_NAME, CONFIG_NAME, FIGURE_NAME = "tuning.json", "tuned.toml", "front.png"
_MEASURES = ("recall", "precision", "f1", "false_per_min", "spike_share", "latency_ms")
_ENOUGH_RECORDINGS = 8  # to bootstrap over recordings, in place of stretches of time

Span = tuple[float, float]


@dataclass(frozen=True)
class HoldOut:
    """The last `share` of each recording's time, or that share of the recordings."""

    by: str = "time"
    share: float = 0.3

    def __post_init__(self) -> None:
        if self.by not in ("time", "recording"):
            raise RtrippleError(f"--hold-out-by is {self.by!r}; expected time or recording.")
        if not 0.05 <= self.share <= 0.95:
            raise RtrippleError(f"--hold-out is {self.share:g}; expected 0.05 to 0.95.")

    def recordings(self, count: int, seed: int) -> list[int]:
        """Those that are held out whole."""
        if self.by == "time":
            return []
        if count < 2:
            raise RtrippleError("--hold-out-by recording needs two or more. Hold out time instead.")
        held = min(max(round(self.share * count), 1), count - 1)
        return sorted(np.random.default_rng(seed).permutation(count)[:held].tolist())


@dataclass(frozen=True)
class Tuning:
    """A sweep. `against` is the reference as typed, and `rate` that of arrays which state none."""

    recordings: list[Path]
    config: Config
    sweep: Sweep
    against: str = "injected"
    goal: Goal = field(default_factory=Goal)
    hold_out: HoldOut = field(default_factory=HoldOut)
    rig: Rig = field(default_factory=Rig)
    seed: int = 0
    rate: float | None = None

    def run(self, out: Path, workers: Workers, progress: Progress = lambda _: None) -> Json:
        """Write tuning.json and, if a point keeps the limits, tuned.toml. Return the former."""
        points = points_of(self.sweep, self.config)
        held = self.hold_out.recordings(len(self.recordings), self.seed)
        caches = [Cache(out, job) for job in self._jobs()]
        claim(out)
        replayed = workers.fill(caches, points, progress)
        cohort = _Cohort(self, caches, points, held)
        rows = [_values(score(cohort.outcomes(point, held_out=False), draws=0)) for point in points]
        index = self.goal.pick(rows)
        best = None if index is None else self._best(cohort, index, points[index])
        result = {
            **file_header("rtripple-tuning"),
            "recordings": [str(cache.job.path) for cache in caches],
            "reference": caches[0].job.reference.describe(),
            "rig": asdict(self.rig),
            "sweep": self.sweep,
            "goal": asdict(self.goal),
            "hold_out": asdict(self.hold_out)
            | {"recordings": [str(caches[i].job.path) for i in held]},
            "replays": {"run": replayed, "reused": len(points) * len(caches) - replayed},
            "points": [
                {
                    "settings": point,
                    **row,
                    "on_front": front,
                    "within_limits": not self.goal.broken_by(row),
                }
                for point, row, front in zip(points, rows, on_front(rows), strict=True)
            ],
            "best": best,
            "notes": cohort.notes + (self._cautions(best) if best else []),
        }
        self._write(out, result)
        return result

    def _jobs(self) -> list[Job]:
        paths = [path.resolve() for path in self.recordings]
        if len(set(paths)) < len(paths):
            raise RtrippleError(
                "A recording is given twice, and would leak into the held-out part."
            )
        references = [Reference.parse(self.against, path, self.seed) for path in paths]
        if references[0].kind == "labels" and len(set(references)) < len(paths):
            raise RtrippleError(
                "Each recording needs its own table of labels. Name them with a pattern, such as "
                "--against '{folder}/{stem}.truth.tsv'."
            )
        pairs = zip(paths, references, strict=True)
        return [Job(path, self.rate, self.config, reference) for path, reference in pairs]

    def _best(self, cohort: "_Cohort", index: int, point: dict[str, Any]) -> Json:
        return {
            "index": index,
            "settings": point,
            "tuning": score(cohort.outcomes(point, held_out=False), seed=self.seed),
            "held_out": score(cohort.outcomes(point, held_out=True), seed=self.seed),
            "config": CONFIG_NAME,
        }

    def _cautions(self, best: Json) -> list[str]:
        notes = []
        if broken := self.goal.broken_by(_values(best["held_out"])):
            notes.append(f"On the held-out part, the best setting breaks {', '.join(broken)}.")
        if self.config.source is None:
            notes.append(
                f"{CONFIG_NAME} has no [source]; tune with your rig's --config to get one."
            )
        return notes

    def _write(self, out: Path, result: Json) -> None:
        for earlier in (CONFIG_NAME, FIGURE_NAME):
            (out / earlier).unlink(missing_ok=True)
        write_json(out / FILE_NAME, result)
        if best := result["best"]:
            comment = (
                f"Tuned against {result['reference']['name']}; see {FILE_NAME} for its scores."
            )
            text = to_toml(with_settings(self.config, best["settings"]), comment)
            (out / CONFIG_NAME).write_text(text, encoding="utf-8")


class _Cohort:
    """Each recording's labels, and its tuning and held-out time, the same for every point."""

    def __init__(
        self, tuning: Tuning, caches: list[Cache], points: list[dict[str, Any]], held: list[int]
    ) -> None:
        self._tuning, self._caches = tuning, caches
        self._labels = [Labels.from_json(cache.need(None)) for cache in caches]
        self.notes = list(dict.fromkeys(note for labels in self._labels for note in labels.notes))
        self._parts: list[tuple[Span, Span]] = []
        slowest = max(points, key=lambda point: point.get("detector.calibration_s", 0))
        for index, cache in enumerate(caches):
            start, stop = Decisions.from_json(cache.need(slowest)).extent
            if start == stop:
                raise RtrippleError(
                    f"{cache.job.path} has no good signal left after calibration. Leave it out, "
                    "or lower detector.calibration_s."
                )
            share = tuning.hold_out.share if tuning.hold_out.by == "time" else index in held
            split = stop - share * (stop - start)
            self._parts.append(((start, split), (split, stop)))

    def outcomes(self, point: dict[str, Any], held_out: bool) -> Outcomes:
        rig, seed = self._tuning.rig, self._tuning.seed
        found = []
        for cache, labels, parts in zip(self._caches, self._labels, self._parts, strict=True):
            start, stop = parts[held_out]
            if stop - start > 1e-6:
                decisions = Decisions.from_json(cache.need(point))
                found.append(judge(labels, decisions, rig, seed, within=(start, stop)))
        return Outcomes.pool(found, whole=len(found) >= _ENOUGH_RECORDINGS)


def _values(scores: Json) -> Json:
    return {name: scores[name]["value"] for name in _MEASURES}
