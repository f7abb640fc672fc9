"""Chooses the reader for a source. Optional packages are imported only when they are needed."""

import math
from importlib import import_module
from pathlib import Path
from typing import Any

from rtripple.errors import RtrippleError, listing, suggestion
from rtripple.recordings import bids, neuralynx, nihon_kohden, run
from rtripple.recordings.base import Recording
from rtripple.recordings.binary import plain_errors
from rtripple.recordings.companions import companion
from rtripple.runlog.folder import Run
from rtripple.runlog.records import LOG_NAME, read_header

_NSX = tuple(f".ns{number}" for number in range(1, 10))
_ARRAYS = (".npy", ".npz", ".mat")
_READERS = {
    **dict.fromkeys((".edf", ".bdf", ".rec"), "edf"),
    **dict.fromkeys(_NSX, "blackrock"),
    **dict.fromkeys(_ARRAYS, "matrices"),
    ".vhdr": "brainvision",
    ".eeg": "nihon_kohden",
    ".ncs": "neuralynx",
    ".xdf": "xdf",
    ".nwb": "nwb",
    ".fif": "mne_raw",
}
# Any file of a set stands for the one that is read first.
_LEADS = {
    **dict.fromkeys((".vmrk", ".dat", ".eeg"), (".vhdr",)),
    **dict.fromkeys((".21e", ".log", ".pnt"), (".eeg",)),
    ".nev": _NSX,
}
_KNOWN = (
    "EDF or BDF, BrainVision (.vhdr), Blackrock (.ns1 to .ns9), Nihon Kohden (.EEG), "
    "Neuralynx (.ncs), XDF, NWB, FIF, NumPy, MATLAB, or a run's folder"
)


def open_recording(source: str | Path | Any, *, rate: float | None = None) -> Recording:
    """Open a recording, to read it a piece at a time.

    Parameters
    ----------
    source
        A file in one of the formats of docs/recordings.md, a run's folder, a folder that holds one
        recording, or an MNE `Raw`.
    rate
        The sampling rate in Hz of a NumPy or MATLAB array. Any other source must agree with it.

    Returns
    -------
    Recording
        Show its `warnings` to the user, and close it, or use it in a `with` statement.
    """
    recording = _open(source, rate)
    name = recording.path or "The recording"
    if not (recording.stored_samples and recording.channels):
        problem = f"{name} holds no samples. Give a recording that is not empty."
    elif rate is not None and not math.isclose(rate, recording.rate, rel_tol=1e-4):
        problem = f"{name} states {recording.rate:g} Hz, not {rate:g} Hz. Leave out --rate."
    else:
        recording.markers.sort(key=lambda marker: marker.time_s)
        return recording
    recording.close()
    raise RtrippleError(problem)


def _open(source: Any, rate: float | None) -> Recording:
    if isinstance(source, Recording):
        return source
    if hasattr(source, "get_data") and hasattr(source, "annotations"):
        from rtripple.recordings.mne_raw import from_raw

        return from_raw(source)
    if not isinstance(source, str | Path):
        raise RtrippleError(
            f"Cannot open a {type(source).__name__}; expected a path or an MNE Raw. "
            "For an array, use ArrayRecording(samples, rate)."
        )
    path = Path(source).expanduser()
    if not path.exists():
        beside = (other.name for other in path.parent.glob("*"))
        raise RtrippleError(
            f"There is no file {path}.{suggestion(path.name, beside) or ' Check the path.'}"
        )
    if (path / LOG_NAME).is_file():
        return _open_run(Run(path, read_header(path)))
    if path.is_dir() and neuralynx.channel_files(path):
        return _read("neuralynx", path, rate)
    path = _lead(_only_recording(path) if path.is_dir() else path)
    return _read(_READERS[path.suffix.lower()], path, rate)


def _open_run(folder: Run) -> Recording:
    signal = folder.signal_path
    if signal is None:
        cause = folder.header.get("recording")
        cause = f"its recording, {cause}, is no longer there" if cause else "none was stored"
        raise RtrippleError(
            f"The run in {folder.folder} has no signal: {cause}. Give the recording."
        )
    return run.read(folder) if signal == folder.folder else _open(signal, folder.rate)


def _only_recording(folder: Path) -> Path:
    patterns = ("*", "ieeg/*", "*/ieeg/*", "sub-*/ses-*/ieeg/*")
    files = [path for pattern in patterns for path in folder.glob(pattern) if path.is_file()]
    found = sorted(
        path
        for path in files
        if path.suffix.lower() in _READERS
        and not (path.suffix.lower() == ".eeg" and companion(path, ".vhdr"))
    )
    if len(found) == 1:
        return found[0]
    if found:
        names = listing(str(path.relative_to(folder)) for path in found)
        raise RtrippleError(f"{folder} holds several recordings: {names}. Give one of them.")
    raise RtrippleError(f"{folder} holds no recording and no {LOG_NAME}; expected {_KNOWN}.")


def _lead(path: Path) -> Path:
    suffix = path.suffix.lower()
    if suffix == ".eeg" and nihon_kohden.is_nihon_kohden(path):
        return path
    leads = [lead for ending in _LEADS.get(suffix, ()) if (lead := companion(path, ending))]
    if len(leads) == 1:
        return _lead(leads[0])
    if suffix == ".nev":
        raise RtrippleError(
            f"{path} holds events but no signal. Give the NSx or NCS file; a Blackrock NEV with "
            "the same name, or a Neuralynx Events.nev, is read with it."
        )
    if suffix == ".eeg":
        raise RtrippleError(
            f"{path} has no Nihon Kohden header, and no BrainVision header beside it. "
            f"Put {path.stem}.vhdr in the same folder, or export the recording as EDF."
        )
    if suffix not in _READERS:
        raise RtrippleError(f"{path} is in no known format; expected {_KNOWN}. Export it as EDF.")
    return path


def _read(reader: str, path: Path, rate: float | None) -> Recording:
    read = import_module(f"rtripple.recordings.{reader}").read
    with plain_errors(path):
        recording: Recording = read(path, rate) if reader == "matrices" else read(path)
    try:
        bids.add_sidecars(recording, path)
    except RtrippleError:
        recording.close()
        raise
    return recording
