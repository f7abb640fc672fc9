"""Chooses the reader for a source."""

import math
from importlib import import_module
from pathlib import Path
from typing import Any

from rtripple.errors import RtrippleError, suggestion
from rtripple.recordings.base import Recording
from rtripple.runlog.folder import Run
from rtripple.runlog.records import read_header

_READERS = {".edf": "edf", ".bdf": "edf", ".rec": "edf", ".vhdr": "brainvision"}


def open_recording(source: str | Path | Any, *, rate: float | None = None) -> Recording:
    """Open a recording, reading none of its samples yet."""
    if isinstance(source, Recording):
        return source
    path = Path(source)
    if not path.exists():
        raise RtrippleError(f"There is no file {path}.{suggestion(path.name, [])} Check the path.")
    if path.is_dir():
        run = Run(path, read_header(path))
        if run.signal_path is None:
            raise RtrippleError(f"The run in {path} has no signal.")
        if run.signal_path != path:
            return open_recording(run.signal_path, rate=run.rate)
        return import_module("rtripple.recordings.run").read(run)  # type: ignore[no-any-return]
    if path.suffix.lower() not in _READERS:
        raise RtrippleError(f"{path} is not a recording in a known format.")
    recording: Recording = import_module(
        f"rtripple.recordings.{_READERS[path.suffix.lower()]}"
    ).read(path)
    if rate is not None and not math.isclose(rate, recording.rate, rel_tol=1e-4):
        raise RtrippleError(
            f"{path} is at {recording.rate:g} Hz, not {rate:g} Hz. Leave out --rate."
        )
    return recording
