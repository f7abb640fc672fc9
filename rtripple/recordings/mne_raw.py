"""An MNE Raw object, or a FIF file."""

from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from rtripple.arrays import Array
from rtripple.extras import require
from rtripple.recordings.base import Marker, Recording, Segment
from rtripple.recordings.binary import overlaps
from rtripple.recordings.scaled import ScaledRecording, Signal

_BRAIN_TYPES = ("seeg", "ecog", "dbs", "eeg")
_VOLTAGE_TYPES = (*_BRAIN_TYPES, "ecg", "emg", "eog", "bio")
_FILLED_PAUSE, _JOINS = "BAD_ACQ_SKIP", ("EDGE boundary", "BAD boundary")


def read(path: Path) -> Recording:
    mne = require("mne", "formats", "Reading FIF")
    return from_raw(mne.io.read_raw_fif(path, verbose="error"), path)


def from_raw(raw: Any, path: Path | None = None) -> Recording:
    rate = float(raw.info["sfreq"])
    types = raw.get_channel_types()
    # `create_info` types every channel `misc` unless it is told otherwise.
    untyped = () if set(types) & set(_BRAIN_TYPES) else ("misc",)
    signals = [
        Signal(
            name,
            "V" if kind in _VOLTAGE_TYPES else None,
            auxiliary=kind not in (*_BRAIN_TYPES, *untyped),
        )
        for name, kind in zip(raw.ch_names, types, strict=True)
    ]
    notes = [
        (float(note["onset"]) - raw.first_time, float(note["duration"]), str(note["description"]))
        for note in raw.annotations
    ]
    breaks = (_FILLED_PAUSE, *_JOINS)
    pauses = [(round(at * rate), round(s * rate)) for at, s, text in notes if text in breaks]
    segments, first = _unpaused(sorted(pauses), int(raw.n_times))
    store = _Samples(raw, segments, first)
    recording = ScaledRecording((path, "MNE"), rate, signals, segments, store)
    recording.markers = [
        Marker(at - first / rate, text) for at, _, text in notes if text not in breaks
    ]
    recording.bad = [name for name in raw.ch_names if name in raw.info["bads"]]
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
