"""The work on one recording. It runs in any process that can read the file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtripple.arrays import Block
from rtripple.config import Config, with_settings
from rtripple.engine import Engine
from rtripple.errors import RtrippleError
from rtripple.recordings import Recording, open_recording
from rtripple.recordings.hints import config_for
from rtripple.version import __version__
from rtripple_sim.replay import drive, recorded_inputs
from rtripple_sim.validation.decisions import DecisionLog
from rtripple_sim.validation.injection import RecordingView
from rtripple_sim.validation.labels import Labels
from rtripple_sim.validation.reference import Reference
from rtripple_sim.validation.scores import Json


@dataclass(frozen=True)
class Job:
    """Results are plain JSON, the same whether they come from a worker or from the cache."""

    path: Path
    rate: float | None
    config: Config
    reference: Reference
    version: str = __version__

    def labels(self) -> Json:
        with self.opened() as (recording, config):
            return self.reference.labels(recording, config).to_json()

    def replay(self, to_inject: Json | None, points: list[dict[str, Any]]) -> list[Json]:
        """Run one engine for each point, side by side on the same blocks."""
        with self.opened() as (recording, config):
            if to_inject:
                recording = self.reference.signal(recording, config, Labels.from_json(to_inject))
            signal = _LastRead(recording)
            # Without triggers there is no blanking, which would hide ripples from some points.
            configs = [
                with_settings(config, point | {"trigger": {}, "markers": []}) for point in points
            ]
            engines = [Engine(c, signal.rate, signal.channels) for c in configs]
            logs = [DecisionLog(signal.rate, engine.channels) for engine in engines]
            drives = [drive(e, signal, recorded_inputs(signal, e.config)) for e in engines]
            for batches in zip(*drives, strict=True):
                for log, events in zip(logs, batches, strict=True):
                    log.add(events)
        return [log.decisions().to_json() for log in logs]

    @contextmanager
    def opened(self) -> Iterator[tuple[Recording, Config]]:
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


class _LastRead(RecordingView):
    """Reads, and injects into, each block once for all the engines."""

    _last: tuple[object, Block] | None = None

    def read(self, start: int, stop: int, picks: Sequence[int] | None = None) -> Block:
        if self._last is None or self._last[0] != (start, stop, picks):
            self._last = (start, stop, picks), self.source.read(start, stop, picks)
        return self._last[1]
