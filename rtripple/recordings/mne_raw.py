"""An MNE Raw object, or a FIF, EEGLAB or Persyst file, which MNE reads."""

import math
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from rtripple.arrays import Array
from rtripple.channels.description import Channel, passband
from rtripple.errors import RtrippleError
from rtripple.extras import require
from rtripple.recordings.base import Marker, Recording, Segment
from rtripple.recordings.binary import overlaps
from rtripple.recordings.choosing import Request
from rtripple.recordings.scaled import ScaledRecording

_VOLTAGE_TYPES = ("seeg", "ecog", "dbs", "eeg", "ecg", "emg", "eog", "bio")
_FILLED_PAUSE, _JOINS = "BAD_ACQ_SKIP", ("EDGE boundary", "BAD boundary")
_EEGLAB_JOIN = "boundary"
_READERS = {".fif": "fif", ".set": "eeglab", ".lay": "persyst"}
_FORMATS = {".set": "EEGLAB", ".lay": "Persyst"}


def read(path: Path, request: Request) -> Recording:
    suffix = path.suffix.lower()
    mne = require("mne", "formats", f"Reading {_FORMATS.get(suffix, 'FIF')}")
    try:
        raw = getattr(mne.io, f"read_raw_{_READERS[suffix]}")(path, verbose="error")
    except TypeError as error:
        if "trials" not in str(error):
            raise
        raise RtrippleError(f"{path} is cut into epochs. Give the continuous recording.") from None
    return from_raw(raw, path)


def from_raw(raw: Any, path: Path | None = None) -> Recording:
    rate, name = float(raw.info["sfreq"]), _FORMATS.get(path.suffix.lower() if path else "", "MNE")
    corners = passband(raw.info["highpass"], raw.info["lowpass"])
    channels = [
        Channel(
            label,
            "V" if kind in _VOLTAGE_TYPES else "",
            type=kind,
            bad=label in raw.info["bads"],
            passband_hz=corners,
        )
        for label, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
    ]
    notes = [
        (float(note["onset"]) - raw.first_time, float(note["duration"]), str(note["description"]))
        for note in raw.annotations
    ]
    breaks: tuple[str, ...] = (_FILLED_PAUSE, *_JOINS)
    pauses = [(round(at * rate), round(s * rate)) for at, s, text in notes if text in breaks]
    if name == "EEGLAB":  # its duration is that of what was cut out, and is no longer there
        breaks += (_EEGLAB_JOIN,)
        pauses += [(math.ceil(at * rate), 0) for at, _, text in notes if text == _EEGLAB_JOIN]
    segments, first = _unpaused(sorted(pauses), int(raw.n_times))
    store = _Samples(raw, segments, first)
    recording = ScaledRecording((path, name), rate, channels, segments, store)
    recording.markers = [
        Marker(at - first / rate, text) for at, _, text in notes if text not in breaks
    ]
    recording.mains_hz = raw.info["line_freq"]
    return recording


def _unpaused(pauses: list[tuple[int, int]], length: int) -> tuple[list[Segment], int]:
    """Return the segments between pauses, and the Raw's sample at which the first one starts."""
    stretches, start = [], 0
    for onset, missing in [*pauses, (length, 0)]:
        if min(onset, length) > start:
            stretches.append((start, min(onset, length) - start))
        start = max(start, onset + missing)
    first = stretches[0][0] if stretches else 0
    return [Segment(start - first, count) for start, count in stretches], first


class _Samples:
    def __init__(self, raw: Any, segments: list[Segment], first: int) -> None:
        self._raw = raw
        self._places = [first + segment.start for segment in segments]
        self._starts = [0, *accumulate(segment.length for segment in segments)]

    def counts(self, start: int, stop: int) -> Array:
        parts = []
        for index, skip, count in overlaps(self._starts, start, stop):
            at = self._places[index] + skip
            parts.append(self._raw.get_data(start=at, stop=at + count, verbose="error"))
        return np.hstack(parts).T
