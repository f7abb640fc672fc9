"""Opens whatever a notebook has: a path, an MNE Raw, or an array that may lie either way."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from rtripple.errors import RtrippleError
from rtripple.recordings.array import ArrayRecording
from rtripple.recordings.base import Recording
from rtripple.recordings.mne_raw import RawRecording, is_from_mne
from rtripple.recordings.opening import open_recording


def is_path(source: object) -> bool:
    return isinstance(source, str | PathLike)


def is_array(source: object) -> bool:
    return not (is_path(source) or is_from_mne(source) or isinstance(source, Recording))


def open_given(source: Any, rate: float | None, names: Sequence[str] = ()) -> Recording:
    """`names` are those of an array's channels. In a file they choose among sets of channels."""
    if is_path(source):
        source = Path(source)
    elif is_from_mne(source):
        source = RawRecording(source, keeps_times=True)
    elif is_array(source):
        source = _array_recording(source, rate, names)
    return open_recording(source, rate=rate, channels=names)


def _array_recording(source: Any, rate: float | None, names: Sequence[str]) -> Recording:
    try:
        samples = np.asarray(source)
    except ValueError:  # rows of different lengths
        samples = np.asarray(None)
    if samples.ndim == 0:
        raise RtrippleError(
            f"Cannot read a signal from this {type(source).__name__}; expected a path, an MNE Raw "
            "or an array of numbers."
        )
    if rate is None:
        raise RtrippleError("An array states no sampling rate. Give it in Hz, as in rate=2000.")
    if samples.ndim == 2 and samples.shape[0] < samples.shape[1]:
        samples = samples.T  # a recording has more samples than channels
    width = samples.shape[1] if samples.ndim == 2 else 1
    if names and len(names) != width and samples.ndim <= 2:
        raise RtrippleError(
            f"The array has {width} channels of {len(samples)} samples, but {len(names)} are "
            "named. Give one name for each."
        )
    return ArrayRecording(samples, rate, names or None)
