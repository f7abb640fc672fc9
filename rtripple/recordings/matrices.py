"""NumPy (.npy, .npz) and MATLAB (.mat) arrays. They state no unit, and seldom a rate."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from rtripple.errors import RtrippleError, listing
from rtripple.extras import require
from rtripple.recordings.base import Recording, Segment
from rtripple.recordings.binary import BinaryFile, Extent, Frames, Planes, cut_short, unreadable
from rtripple.recordings.scaled import ScaledRecording, Signal, Sliced, Store

_RATE_NAMES = ("rate", "fs", "srate", "sfreq", "fsample", "sr", "sampling_rate", "samplingrate")
_SIGNAL_NAMES = ("data", "signal", "samples", "eeg", "ieeg", "lfp")
_LABEL_NAMES = ("channels", "labels", "label", "ch_names", "channel_names")
_TIME_NAMES = ("t", "time", "times", "timestamps")
_HDF5_MARK = b"\x89HDF"
Variables = dict[str, Any]


def read(path: Path, rate: float | None) -> Recording:
    if path.suffix.lower() == ".npy":
        return _read_npy(path, rate)
    with ExitStack() as files:
        variables = dict(_flattened(_load(path, files)))
        array = _main_array(variables, path)
        transposed = _is_transposed(path, array.shape, array.dtype)
        shape = array.shape[::-1] if transposed else array.shape
        rate = _stated_rate(variables) or rate
        labels = _labels(variables, shape[1] if len(shape) > 1 else 1)
        recording = _recording(path, rate, shape[0], labels, Sliced(array, transposed))
        if transposed and isinstance(array, np.ndarray):  # MATLAB itself transposes its HDF5
            recording.warnings.append(_taken_as_transposed(array.shape))
        recording.hold(files.pop_all())
    return recording


def _read_npy(path: Path, rate: float | None) -> Recording:
    with path.open("rb") as opened:
        is_first = np.lib.format.read_magic(opened) == (1, 0)
        parse = (
            np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
        )
        shape, by_column, dtype = parse(opened)
        offset = opened.tell()
    transposed = _is_transposed(path, shape, dtype)
    stated, width = shape[::-1] if transposed else (*shape, 1)[:2]
    file = BinaryFile(path)
    length = min(stated, (file.size - offset) // (width * dtype.itemsize))
    store: Store = Frames(file, dtype, width, [Extent(offset, length)])
    if by_column != transposed and width > 1:
        if length < stated:
            raise unreadable(path, "it is cut short, and its last channels are lost")
        store = Planes(file, dtype, width, Extent(offset, length))
    recording = _recording(path, rate, length, [""] * width, store)
    if transposed:
        recording.warnings.append(_taken_as_transposed(shape))
    if length < stated:
        recording.warnings.append(cut_short(path, recording.duration_s))
    return recording


def _recording(
    path: Path, rate: float | None, length: int, labels: list[str], store: Store
) -> ScaledRecording:
    if rate is None:
        raise RtrippleError(f"{path} states no sampling rate. Give it in Hz, as in --rate 2000.")
    origin = (path, "MATLAB" if path.suffix.lower() == ".mat" else "NumPy")
    signals = [Signal(label, None) for label in labels]
    return ScaledRecording(origin, rate, signals, [Segment(0, length)], store)


def _is_transposed(path: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> bool:
    """A recording has more samples than channels."""
    if len(shape) not in (1, 2) or 0 in shape or dtype.kind not in "iuf":
        raise RtrippleError(
            f"{path} holds {dtype.name} with shape {shape}; expected real numbers with shape "
            "(samples, channels). Save the signal that way."
        )
    return shape[0] < shape[-1]


def _taken_as_transposed(shape: tuple[int, ...]) -> str:
    return f"The array has shape {shape}, and is taken as (channels, samples)."


def _load(path: Path, files: ExitStack) -> Mapping[str, Any]:
    if path.suffix.lower() == ".npz":
        return dict(_unpickled(files.enter_context(np.load(files.enter_context(path.open("rb"))))))
    file = BinaryFile(path)
    if _HDF5_MARK in (file.read(0, 4), file.read(512, 4)):
        h5py = require("h5py", "formats", "Reading a MATLAB 7.3 file")
        groups: Mapping[str, Any] = files.enter_context(h5py.File(path, "r"))
        return groups
    from scipy.io import loadmat

    return dict(loadmat(path, simplify_cells=True))


def _unpickled(archive: Any) -> Iterator[tuple[str, Any]]:
    """Pass over arrays of Python objects: loading one could run any code."""
    for name in archive:
        try:
            yield name, archive[name]
        except ValueError:
            continue


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if name.startswith(("__", "#")):
            continue
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value if hasattr(value, "dtype") else np.array(value, object)


def _named(variables: Variables, names: tuple[str, ...]) -> Variables:
    return {key: v for key, v in variables.items() if key.rpartition(".")[2].lower() in names}


def _main_array(variables: Variables, path: Path) -> Any:
    """The array with a signal's name, or else the one that is far the largest."""
    times = _named(variables, _TIME_NAMES)
    arrays = {
        name: value
        for name, value in variables.items()
        if value.dtype.kind in "iuf" and value.size > 1 and name not in times
    }
    candidates = _named(arrays, _SIGNAL_NAMES) or arrays
    largest = max((value.size for value in candidates.values()), default=0)
    rivals = [name for name, value in candidates.items() if 2 * value.size > largest]
    if len(rivals) != 1:
        found = (
            f"several arrays that could be the signal: {listing(rivals)}" if rivals else "no array"
        )
        raise RtrippleError(f"{path} holds {found}. Save the signal under the name 'data'.")
    return candidates[rivals[0]]


def _stated_rate(variables: Variables) -> float | None:
    rates = (value for value in _named(variables, _RATE_NAMES).values() if value.size == 1)
    return next((float(np.asarray(value).item()) for value in rates), None)


def _labels(variables: Variables, width: int) -> list[str]:
    for value in _named(variables, _LABEL_NAMES).values():
        labels = np.ravel(value).tolist() if value.size == width else [None]
        if all(isinstance(label, str) for label in labels):
            return list(map(str, labels))
    return [""] * width
