"""Finished work on disk, so that a sweep resumes, and grows, without repeating any."""

import hashlib
import json
import math
from functools import partial
from pathlib import Path
from typing import Any

from rtripple.config import with_settings
from rtripple.errors import RtrippleError
from rtripple.recordings import open_recording
from rtripple.study.scoring.noise import DETECTION_SECTIONS
from rtripple.study.scoring.scores import Json
from rtripple.study.workers import Progress, Workers
from rtripple_sim.tuning.jobs import Job
from rtripple_sim.validation.json_files import write_json
from rtripple_sim.validation.reference import INJECTED

_FOLDER = "cache-v1"
_SAMPLES_HASHED = 1024  # from the middle of a recording; enough to tell it from any other
_MOST_ENGINES = 16  # in one job, and so the most that an interruption loses for each worker

Key = dict[str, Any] | str | None


def claim(out: Path) -> None:
    """Take a new folder, or one of an earlier tuning."""
    if out.exists() and not (out / _FOLDER).is_dir() and (out.is_file() or any(out.iterdir())):
        raise RtrippleError(f"{out} exists and is no tuning folder. Choose another --out.")
    (out / _FOLDER).mkdir(parents=True, exist_ok=True)


class Cache:
    """One recording's labels (for the point None), and its decisions at each point.

    A text stands for other work on it, which may depend on the whole config.
    """

    def __init__(self, out: Path, job: Job) -> None:
        self.job, self._folder = job, out / _FOLDER
        reference, baseline = job.reference, job.config.baseline.file
        table = Path(reference.name) if reference.kind == "labels" else None
        self._signal = [
            job.version,
            _fingerprint(job),
            _stamp(job.path),
            baseline and _stamp(baseline),
        ]
        self._labels = [*self._signal, repr(reference), table and _stamp(table), self._config({})]

    def get(self, point: Key) -> Json | None:
        """Return what is stored for a point, or None."""
        try:
            stored: Json = json.loads(self._path(point).read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        return stored

    def need(self, point: Key) -> Json:
        """Return what must by now be stored for a point."""
        if (stored := self.get(point)) is None:
            raise RtrippleError(f"A file vanished from {self._folder}. Run the command again.")
        return stored

    def labels_to_inject(self) -> Json | None:
        """Return the stored labels if their ripples are to be added to the signal, else None."""
        return self.need(None) if self.job.reference.kind == INJECTED else None

    def put(self, point: Key, result: Json) -> None:
        write_json(self._path(point), result, strict=False)

    def _path(self, point: Key) -> Path:
        key: list[Any] = self._labels
        if isinstance(point, str):
            key = [key, point, self.job.config.model_dump_json()]
        elif point is not None:
            # Only injection makes the decisions depend on the reference.
            source = self._labels if self.job.reference.kind == INJECTED else self._signal
            key = [source, self._config(point)]
        return self._folder / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}.json"

    def _config(self, point: dict[str, Any]) -> str:
        config = with_settings(self.job.config, point)
        model = config.detector.model and _stamp(config.detector.model)
        return f"{config.model_dump_json(include={'montage', *DETECTION_SECTIONS})} {model}"


def _stamp(path: Path) -> tuple[str, int, int]:
    """A run's folder changes whenever it is analysed, but its signal does not."""
    status = path.stat()
    return (str(path), 0, 0) if path.is_dir() else (str(path), status.st_size, status.st_mtime_ns)


def _fingerprint(job: Job) -> str:
    """The samples and sidecars may live in other files than the one that is named."""
    with open_recording(job.path, rate=job.rate, channels=job.config.montage.named) as r:
        described = repr((r.rate, r.described, r.segments, r.bad, r.auxiliary, r.mains_hz))
        middle = r.stored_samples // 2
        samples = r.read(middle, min(middle + _SAMPLES_HASHED, r.stored_samples))
    return hashlib.sha256(described.encode() + samples.tobytes()).hexdigest()


def fill(
    workers: Workers, caches: list[Cache], points: list[dict[str, Any]], progress: Progress
) -> int:
    """Compute whatever the caches lack. Return how many replays that took."""
    unlabelled = [cache for cache in caches if cache.get(None) is None]
    labelling = workers.as_finished([cache.job.labels for cache in unlabelled])
    for done, (index, labels) in enumerate(labelling, 1):
        unlabelled[index].put(None, labels)
        progress(done / len(unlabelled) / 2)
    missing = [[point for point in points if cache.get(point) is None] for cache in caches]
    total = sum(map(len, missing))
    size = min(max(math.ceil(total / workers.count), 1), _MOST_ENGINES)
    batches = [
        (cache, lacking[first : first + size])
        for cache, lacking in zip(caches, missing, strict=True)
        for first in range(0, len(lacking), size)
    ]
    tasks = [partial(c.job.replay, c.labels_to_inject(), batch) for c, batch in batches]
    for done, (index, results) in enumerate(workers.as_finished(tasks), 1):
        cache, batch = batches[index]
        for point, decisions in zip(batch, results, strict=True):
            cache.put(point, decisions)
        progress(0.5 + done / len(batches) / 2)
    return total
