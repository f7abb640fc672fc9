"""The baselines that a run folder keeps."""

from pathlib import Path

from rtripple.config import Config
from rtripple.detect.baseline import Baseline
from rtripple.engine import Engine
from rtripple.runlog.folder import Run

_AT_START, _AT_END = "baseline-start.json", "baseline.json"


def starting_baseline(config: Config, source: Run | None = None) -> Baseline | None:
    """The config's baseline. A replayed run brings its own copy, as the file may have changed."""
    file = config.baseline.file
    if file is not None and source is not None and file == source.config.baseline.file:
        file = source.folder / _AT_START
    return None if file is None else Baseline.load(file)


def keep_starting_baseline(folder: Path, baseline: Baseline | None) -> None:
    if baseline is not None:
        baseline.save(folder / _AT_START)


def keep_final_baseline(folder: Path, engine: Engine) -> None:
    """Raises OSError if it cannot be written, and then leaves no part of it."""
    if engine.calibrated:
        try:
            engine.baseline().save(folder / _AT_END)
        except OSError:
            (folder / _AT_END).unlink(missing_ok=True)
            raise
