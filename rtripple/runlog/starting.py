"""The baselines and the model that a run folder keeps, so that it replays by itself."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rtripple.config import Config
from rtripple.detect.baseline import Baseline
from rtripple.detect.model import Model, model_at
from rtripple.engine import Engine
from rtripple.errors import RtrippleError
from rtripple.events import Event
from rtripple.runlog.checkpoint import save_whole
from rtripple.runlog.folder import Run

LATEST_BASELINE = "baseline-latest.json"  # of a live run that has not reached its end
_AT_START = "baseline-start.json"
_AT_END = "baseline.json"
_MODEL = "model.json"


class StartingPoint(NamedTuple):
    """What an engine starts from, besides its config."""

    baseline: Baseline | None
    model: Model | None

    def keep(self, folder: Path) -> None:
        if self.baseline is not None:
            self.baseline.save(folder / _AT_START)
        if self.model is not None:
            self.model.save(folder / _MODEL)


def starting_point(config: Config, source: Run | None = None) -> StartingPoint:
    """What the config names. A replayed run brings its own copies, as files may have changed."""
    file = config.baseline.file
    if file is not None and source is not None and file == source.config.baseline.file:
        file = source.folder / _AT_START
    baseline = None if file is None else Baseline.load(file)
    return StartingPoint(baseline, model_for(config, source))


def model_for(config: Config, source: Run | None = None) -> Model | None:
    detector = config.detector
    if detector.kind != "learned":
        return None
    theirs = source.config.detector if source and source.header["origin"] != "detect" else None
    if source and theirs and (theirs.kind, theirs.model) == (detector.kind, detector.model):
        return Model.load(source.folder / _MODEL)
    return model_at(detector.model)


def part_baseline_path(folder: Path, resume: Event) -> Path:
    """Where the baseline is kept that a run went on from at this `resume` command."""
    return folder / f"baseline-part-{resume.id:d}.json"


def part_baseline(folder: Path, resume: Event) -> Baseline | None:
    is_kept = resume.details["has_baseline"]
    return Baseline.load(part_baseline_path(folder, resume)) if is_kept else None


def keep_final_baseline(folder: Path, engine: Engine) -> None:
    """Raises OSError if it cannot be written, and then leaves no part of it."""
    if engine.calibrated:
        save_whole(engine.baseline(), folder / _AT_END)
        (folder / LATEST_BASELINE).unlink(missing_ok=True)


def keep_part_baseline(folder: Path, resume: Event, baseline: Baseline | None) -> None:
    """Keep what a resumed run goes on from. It is also the latest, since the run has not ended."""
    if baseline is None:
        (folder / LATEST_BASELINE).unlink(missing_ok=True)
    else:
        save_whole(baseline, part_baseline_path(folder, resume))
        save_whole(baseline, folder / LATEST_BASELINE)
    (folder / _AT_END).unlink(missing_ok=True)


def last_baseline(folder: Path, was_recalibrated: bool) -> Baseline | None:
    """The newest baseline that a run has left, if one can be read."""
    names = [LATEST_BASELINE, _AT_END]
    for name in names if was_recalibrated else [*names, _AT_START]:
        with suppress(RtrippleError, OSError):
            return Baseline.load(folder / name)
    return None
