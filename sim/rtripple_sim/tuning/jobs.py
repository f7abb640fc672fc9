"""The work on one recording. It runs in any process that can read the file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtripple.arrays import Block
from rtripple.cache import digest
from rtripple.channels.montage import Montage, resolve_montage
from rtripple.config import Config, with_settings
from rtripple.errors import RtrippleError
from rtripple.recordings import Recording, open_recording
from rtripple.recordings.hints import config_for
from rtripple.recordings.view import RecordingView
from rtripple.study.driving import drive, recorded_inputs
from rtripple.study.scoring.by_chance import noise_labels
from rtripple.study.scoring.decisions import DecisionLog
from rtripple.study.scoring.labels import Labels
from rtripple.study.scoring.noise import ScoredEngine, as_derived
from rtripple.study.scoring.scores import Json
from rtripple.study.signal.montaged import BLOCK_VALUES, only
from rtripple.study.workers import Progress, in_threads, unwatched
from rtripple.version import __version__
from rtripple_sim.check.quality import measure_channels
from rtripple_sim.check.ranking import barred_channels
from rtripple_sim.check.rehearsal import rehearse, triggering_on
from rtripple_sim.check.stretch import CheckedStretch
from rtripple_sim.check.surrogate import (
    SURROGATE_S,
    calibrating_within,
    surrogate_of,
)
from rtripple_sim.validation.reference import Reference


@dataclass(frozen=True)
class Job:
    """Results are plain JSON, the same whether they come from a worker or from the cache."""

    path: Path
    rate: float | None
    config: Config
    reference: Reference
    version: str = __version__

    def fingerprint(self) -> str:
        """Return a text that changes with any sample, and with what the file says of itself."""
        with self.opened() as (r, _):
            blocks = r.blocks(max(BLOCK_VALUES // len(r.channels), 1))
            samples = digest(block for _, block in blocks)
            stated = (r.rate, r.described, r.segments, r.bad, r.auxiliary, r.mains_hz, r.markers)
        return digest([np.array(repr(stated))]) + samples

    def labels(self, progress: Progress = unwatched) -> Json:
        """Return the reference's `Labels` as JSON, with the `baselines` that a method set."""
        with self.opened() as (recording, config):
            labels = self.reference.labels(recording, config, progress)
        return labels.to_json() | {"baselines": labels.baselines}

    def replay(self, to_inject: Json | None, points: list[dict[str, Any]]) -> list[Json]:
        """Return each point's `Decisions` as JSON. The engines share one reading of the file."""
        with self.opened() as (recording, config):
            if to_inject:
                recording = self.reference.signal(recording, config, Labels.from_json(to_inject))
            # Without triggers there is no blanking, which would hide ripples from some points.
            alone: dict[str, Any] = {"trigger": {}, "markers": []}
            return _side_by_side(recording, [with_settings(config, p | alone) for p in points])

    def unfit(self) -> Json:
        """Return the channels that are `faulty`, and all that are `barred` from triggering."""
        with self.opened() as (recording, config):
            measured, _ = measure_channels(_stretch(recording, config))
            faulty = [channel.name for channel in measured if not channel.usable]
            barred = sorted(barred_channels(config, recording.channels) | {*faulty})
        return {"faulty": faulty, "barred": barred}

    def surrogate(self, names: list[str], baselines: Json, points: list[Json]) -> list[Json]:
        """Return each point's `decisions` in a surrogate of these channels, and its `labels`."""
        with self.opened() as (recording, config):
            montage = resolve_montage(config.montage, recording.channels)
            if not (names := [name for name in names if name in montage.names]):
                return [{"labels": None, "decisions": None}] * len(points)
            stretch = _stretch(recording, config, only(montage, [*map(montage.names.index, names)]))
        noise, config = surrogate_of(stretch, names, self.reference.seed), as_derived(config, names)
        labels = None
        if self.reference.kind == "method":
            labels = noise_labels(noise, self.reference.name, config, baselines).to_json()

        def replayed(point: Json) -> Json:
            own = calibrating_within(with_settings(config, point), stretch.seconds)
            return {"labels": labels, "decisions": _side_by_side(noise, [own])[0]}

        return list(in_threads(replayed, points))

    def rehearse(self, channels: list[str]) -> Json:
        """Return a `Rehearsal` as JSON, on those `channels` that it has, or else the config's."""
        with self.opened() as (recording, config):
            names = resolve_montage(config.montage, recording.channels).names
            config = triggering_on(config, [name for name in channels if name in names])
            return asdict(rehearse(recording, config)[0])

    @contextmanager
    def opened(self) -> Iterator[tuple[Recording, Config]]:
        """Yield the recording, and the config with what the recording says about itself."""
        if self.version != __version__:
            raise RtrippleError(
                f"A worker has rtripple {__version__} and this machine {self.version}. "
                "Install the same version on both."
            )
        try:
            with open_recording(
                self.path, rate=self.rate, channels=self.config.montage.named
            ) as recording:
                yield recording, config_for(recording, self.config)
        except RtrippleError as error:
            named = str(self.path) in str(error)
            raise RtrippleError(str(error) if named else f"{self.path}: {error}") from error


def jobs_for(
    recordings: list[Path], rate: float | None, config: Config, against: str, seed: int
) -> list[Job]:
    """Return a job for each recording, with its own reference."""
    paths = [path.resolve() for path in recordings]
    if len(set(paths)) < len(paths):
        raise RtrippleError("A recording is given twice, and would leak into the held-out part.")
    references = [Reference.parse(against, path, seed) for path in paths]
    if references[0].kind == "labels" and len(set(references)) < len(paths):
        raise RtrippleError(
            "Each recording needs its own table of labels. Name them with a pattern, such as "
            "--against '{folder}/{stem}.truth.tsv'."
        )
    return [Job(path, rate, config, ref) for path, ref in zip(paths, references, strict=True)]


def _stretch(
    recording: Recording, config: Config, montage: Montage | None = None
) -> CheckedStretch:
    seconds = min(SURROGATE_S, recording.duration_s)
    stretch = CheckedStretch(config, recording.rate, recording.channels, seconds, montage)
    stretch.fill(recording)
    return stretch


def _side_by_side(recording: Recording, configs: list[Config]) -> list[Json]:
    signal = _LastRead(recording)
    engines = [ScoredEngine(config, signal.rate, signal.channels) for config in configs]
    logs = [DecisionLog(signal.rate, engine.channels) for engine in engines]
    drives = [drive(e, signal, recorded_inputs(signal, e.config)) for e in engines]
    for batches in zip(*drives, strict=True):
        for log, events in zip(logs, batches, strict=True):
            log.add(events)
    return [log.decisions().to_json() for log in logs]


class _LastRead(RecordingView):
    """Reads, and injects into, each block once for all the engines."""

    _last: tuple[object, Block] | None = None

    def read(self, start: int, stop: int, picks: Sequence[int] | None = None) -> Block:
        if self._last is None or self._last[0] != (start, stop, picks):
            self._last = (start, stop, picks), self.source.read(start, stop, picks)
        return self._last[1]
