"""NWB: the main ElectricalSeries, with annotations and the starts of trials as markers."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from rtripple.errors import RtrippleError, listing
from rtripple.extras import require
from rtripple.limits import MIN_RATE_HZ
from rtripple.recordings.base import Recording
from rtripple.recordings.scaled import ScaledRecording, Signal, Sliced
from rtripple.recordings.timeline import Timeline

_STAMPS_AT_ONCE = 2**16
_JITTER_S = 0.002
_LABEL_COLUMNS = ("label", "channel_name", "name", "origchannel_name")
_TEXT_COLUMNS = ("trial_type", "label", "condition")


def read(path: Path) -> Recording:
    pynwb = require("pynwb", "formats", "Reading NWB")
    with ExitStack() as files, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they can quote any field, the subject's included
        nwb = files.enter_context(pynwb.NWBHDF5IO(str(path), "r")).read()
        every = [item for item in nwb.objects.values() if _is_signal(item, pynwb.ecephys)]
        if not every:
            raise RtrippleError(
                f"{path} holds no ElectricalSeries with samples. Give the file with the raw signal."
            )
        series = max(every, key=lambda s: (_rate(s) >= MIN_RATE_HZ, s.parent is nwb, s.data.size))
        timeline, signals = _timeline(series), _signals(series)
        recording = ScaledRecording(
            (path, "NWB"), _rate(series), signals, timeline.segments, Sliced(series.data)
        )
        timeline.annotate(recording, _events(nwb, pynwb.misc.AnnotationSeries))
        flags = _column(series, "bad") or [not good for good in _column(series, "good")]
        recording.bad = [name for name, bad in zip(recording.channels, flags, strict=False) if bad]
        if others := [item.name for item in every if item is not series]:
            recording.warnings.append(f"{series.name} is read; left out: {listing(others)}.")
        recording.hold(files.pop_all())
    return recording


def _is_signal(item: Any, ecephys: Any) -> bool:
    return (
        isinstance(item, ecephys.ElectricalSeries)
        and not isinstance(item, ecephys.SpikeEventSeries)
        and item.data.ndim <= 2
        and len(item.data) > 1
    )


def _rate(series: Any) -> float:
    if series.rate:
        return float(series.rate)
    steps = np.diff(series.timestamps[:_STAMPS_AT_ONCE])
    rate = 1 / float(steps[steps < np.median(steps) + _JITTER_S].mean())
    return float(round(rate)) if abs(rate - round(rate)) < 1e-4 * rate else rate


def _timeline(series: Any) -> Timeline:
    timeline = Timeline(_rate(series), _JITTER_S)
    if series.rate:
        timeline.add(float(series.starting_time or 0), len(series.data))
        return timeline
    length = min(len(series.data), len(series.timestamps))
    for first in range(0, length, _STAMPS_AT_ONCE):
        timeline.add_stamped(series.timestamps[first : min(length, first + _STAMPS_AT_ONCE)])
    return timeline


def _column(series: Any, name: str) -> list[Any]:
    """A column of the electrode table, for this series' channels."""
    table = series.electrodes.table
    values = table[name][:] if name in table.colnames else None
    return [] if values is None else [values[row] for row in series.electrodes.data[:]]


def _signals(series: Any) -> list[Signal]:
    width = series.data.size // len(series.data)
    if len(series.electrodes.data) != width:
        raise RtrippleError(
            f"The series {series.name} has shape {series.data.shape} and "
            f"{len(series.electrodes.data)} electrodes. Write it as (samples, channels)."
        )
    labels = next(filter(None, (_column(series, name) for name in _LABEL_COLUMNS)), [""] * width)
    factors = np.ones(width) if series.channel_conversion is None else series.channel_conversion[:]
    return [
        Signal(_text(label), "V", series.conversion * float(factor), series.offset)
        for label, factor in zip(labels, factors, strict=True)
    ]


def _events(nwb: Any, annotations: type) -> Iterator[tuple[float, str]]:
    for item in nwb.objects.values():
        if isinstance(item, annotations):
            series: Any = item
            yield from zip(
                series.get_timestamps()[:].tolist(), map(_text, series.data[:]), strict=False
            )
    for name, table in nwb.intervals.items():
        column = next((column for column in _TEXT_COLUMNS if column in table.colnames), None)
        texts = table[column][:] if column else [name] * len(table)
        yield from zip(map(float, table["start_time"][:]), map(_text, texts), strict=True)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
