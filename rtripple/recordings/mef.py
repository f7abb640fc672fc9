"""MEF 3, through pymef. Its channels are compressed one by one, each with its own timing."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtripple.arrays import Array
from rtripple.channels.description import Channel
from rtripple.errors import RtrippleError
from rtripple.extras import require
from rtripple.recordings.base import Recording
from rtripple.recordings.binary import field_text
from rtripple.recordings.choosing import Offer, Request, choose, passed_over
from rtripple.recordings.scaled import ScaledRecording
from rtripple.recordings.timeline import Timeline

_JITTER_S = 0.002
_READ_AHEAD_VALUES = 2**22


class _Timing(NamedTuple):
    rate: float
    stretches: tuple[tuple[int, int], ...]  # the start in microseconds, and the length


class _Samples:
    """Reads far ahead, as each call has to unpack whole blocks of every channel."""

    def __init__(self, session: Any, names: list[str], length: int) -> None:
        self._session, self._names, self._length = session, names, length
        self._held = (0, np.empty((0, len(names)), np.float32))

    def counts(self, start: int, stop: int) -> Array:
        first, held = self._held
        if not first <= start <= stop <= first + len(held):
            end = min(self._length, max(stop, start + _READ_AHEAD_VALUES // len(self._names)))
            columns = self._session.read_ts_channels_sample(self._names, [start, end])
            first, held = self._held = start, np.array(columns, np.float32).T
        return held[start - first : stop - first]


def read(path: Path, request: Request) -> Recording:
    with ExitStack() as files:
        session = _session(path)
        files.callback(session.close)
        sets: dict[_Timing, list[Channel]] = {}
        for info in sorted(session.read_ts_channel_basic_info(), key=_input_number(session)):
            channel = Channel(info["name"], field_text(info["unit"][0]), float(info["ufact"][0]))
            sets.setdefault(_timing(session, info), []).append(channel)
        offers = [Offer(timing.rate, channels) for timing, channels in sets.items()]
        timing, channels = list(sets.items())[choose(offers, request)]
        origin_us = timing.stretches[0][0]
        timeline = Timeline(timing.rate, _JITTER_S)
        for start_us, length in timing.stretches:
            timeline.add((start_us - origin_us) / 1e6, length)
        stored = sum(length for _, length in timing.stretches)
        store = _Samples(session, [channel.name for channel in channels], stored)
        recording = ScaledRecording((path, "MEF3"), timing.rate, channels, timeline.segments, store)
        timeline.annotate(recording, _notes(session, origin_us))
        if others := [c.name for other in sets.values() if other is not channels for c in other]:
            recording.warnings.append(passed_over(others))
        recording.hold(files.pop_all())
    return recording


def _session(path: Path) -> Any:
    pymef = require("pymef.mef_session", "formats", "Reading MEF3")
    if not any(path.glob("*.timd/*.segd/*.tdat")):
        raise RtrippleError(f"{path} holds no channel with samples. Copy the whole folder again.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return pymef.MefSession(str(path), None)
    except RuntimeError as error:
        if "password" not in str(error).casefold():
            raise
        raise RtrippleError(f"{path} is encrypted. Export it without a password.") from None


def _input_number(session: Any) -> Any:
    channels = session.session_md["time_series_channels"]
    return lambda info: int(channels[info["name"]]["section_2"]["acquisition_channel_number"][0])


def _timing(session: Any, info: dict[str, Any]) -> _Timing:
    stretches: list[tuple[int, int]] = []
    segments = session.session_md["time_series_channels"][info["name"]]["segments"]
    for _, segment in sorted(segments.items()):
        is_break, _, samples, times_us = segment["TOC"]
        firsts = np.union1d([0], np.flatnonzero(is_break))
        end = samples[0] + int(segment["section_2"]["number_of_samples"][0])
        lengths = np.diff(samples[firsts], append=end)
        stretches += zip(times_us[firsts].tolist(), lengths.tolist(), strict=True)
    return _Timing(float(info["fsamp"][0]), tuple(stretches))


def _notes(session: Any, origin_us: int) -> Iterator[tuple[float, str]]:
    for record in session.read_records() if "records_info" in session.session_md else ():
        yield (int(record["time"]) - origin_us) / 1e6, str(record.get("text") or record["type"])
