"""XDF, as LabRecorder writes it: the main signal stream, with every marker stream."""

import logging
import math
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy.ndimage import minimum_filter1d

from rtripple.arrays import Array
from rtripple.errors import RtrippleError, listing
from rtripple.extras import require
from rtripple.limits import MIN_RATE_HZ
from rtripple.recordings.base import Recording
from rtripple.recordings.binary import cut_short
from rtripple.recordings.scaled import ScaledRecording, Signal, is_auxiliary_type
from rtripple.recordings.timeline import Timeline, by_second

_BRAIN_TYPES = {"eeg", "ieeg", "seeg", "ecog", "lfp"}
_SHORTEST_GAP_S = 0.004
_CATCH_UP_S = 2.0
_UNSURE_END_S = 0.1
Stream = dict[str, Any]


class _Spool:
    """One stream's samples in a nameless temporary file, as pyxdf would hold them all in memory."""

    def __init__(self, file: IO[bytes], width: int) -> None:
        self.file = file
        self._width = width

    def counts(self, start: int, stop: int) -> Array:
        self.file.seek(4 * start * self._width)
        raw = self.file.read(4 * (stop - start) * self._width)
        return np.frombuffer(raw, np.float32).reshape(-1, self._width)


def read(path: Path) -> Recording:
    with ExitStack() as files:
        with _complaints() as complaints:
            streams, spools = _load(path, files)
        sampled = [s for s in streams if s["info"]["stream_id"] in spools and len(s["time_stamps"])]
        if not sampled:
            raise RtrippleError(
                f"{path} holds no signal: none of its streams has numbers at a regular rate. "
                "Record the amplifier's stream too."
            )
        main = max(sampled, key=_worth)
        timeline = _timeline(main["time_stamps"], _rate(main))
        store = spools[main["info"]["stream_id"]]
        recording = ScaledRecording(
            (path, "XDF"), _rate(main), _signals(main), timeline.segments, store
        )
        timeline.annotate(recording, (m for s in streams if _is_markers(s) for m in _markers(s)))
        if others := [_text(s["info"], "name") for s in sampled if s is not main]:
            recording.warnings.append(
                f"The stream {_text(main['info'], 'name')} is read; left out: {listing(others)}."
            )
        if complaints or "footer" not in main:
            recording.warnings.append(cut_short(path, recording.duration_s))
        recording.hold(files.pop_all())
    return recording


def _load(path: Path, files: ExitStack) -> tuple[list[Stream], dict[int, _Spool]]:
    spools: dict[int, _Spool] = {}

    def divert(
        values: Any, stamps: Array, stream: Stream, number: int
    ) -> tuple[Any, Array, Stream]:
        if _is_markers(stream):
            return values, stamps, stream
        if number not in spools:
            file = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            spools[number] = _Spool(file, values.shape[1])
        spools[number].file.write(values.astype(np.float32).tobytes())
        return np.empty((len(stamps), 0)), stamps, stream

    pyxdf = require("pyxdf", "formats", "Reading XDF")
    with path.open("rb") as file:
        # Dejittering would smear a short gap over the whole recording.
        return pyxdf.load_xdf(file, on_chunk=divert, dejitter_timestamps=False)[0], spools


@contextmanager
def _complaints() -> Iterator[list[logging.LogRecord]]:
    """Collect pyxdf's errors, which it would otherwise print with a traceback."""
    logger, handler = logging.getLogger("pyxdf"), BufferingHandler(capacity=2**30)
    handler.setLevel(logging.ERROR)
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)


def _children(node: Any, *names: str) -> list[Any]:
    nodes = [node]
    for name in names:
        nodes = [child for n in nodes if isinstance(n, dict) for child in n.get(name) or ()]
    return nodes


def _text(node: Any, name: str) -> str:
    return next((text.strip() for text in _children(node, name) if isinstance(text, str)), "")


def _rate(stream: Stream) -> float:
    return float(_text(stream["info"], "nominal_srate") or 0)


def _is_markers(stream: Stream) -> bool:
    return _rate(stream) == 0 or _text(stream["info"], "channel_format") == "string"


def _worth(stream: Stream) -> tuple[bool, bool, int, float]:
    is_brain = _text(stream["info"], "type").casefold() in _BRAIN_TYPES
    width = int(_text(stream["info"], "channel_count"))
    return _rate(stream) >= MIN_RATE_HZ, is_brain, width, _rate(stream)


def _signals(stream: Stream) -> list[Signal]:
    width = int(_text(stream["info"], "channel_count"))
    described = _children(stream["info"], "desc", "channels", "channel")
    return [
        Signal(_text(c, "label"), _text(c, "unit"), auxiliary=is_auxiliary_type(_text(c, "type")))
        for c in (described + [None] * width)[:width]
    ]


def _markers(stream: Stream) -> Iterator[tuple[float, str]]:
    for stamp, values in zip(stream["time_stamps"], stream["time_series"], strict=True):
        texts = (value if isinstance(value, str) else f"{value:.10g}" for value in values)
        if text := " ".join(texts).strip():
            yield float(stamp), text


def _timeline(stamps: Array, rate: float) -> Timeline:
    timeline = Timeline(rate, tolerance_s=math.inf)
    for start, stop in pairwise([0, *_gaps(stamps, rate), len(stamps)]):
        for number, second in enumerate(by_second(stamps[start:stop], rate)):
            time_s = float(np.median(second - np.arange(len(second)) / rate))
            timeline.add(time_s, len(second), seam=number == 0)
    return timeline


def _gaps(stamps: Array, rate: float) -> list[int]:
    """Find the samples that follow a loss. Late stamps catch up; after a loss they never do."""
    tolerance_s = max(_SHORTEST_GAP_S, 0.5 / rate)
    window = max(1, round(_CATCH_UP_S * rate))
    lags = stamps - np.arange(len(stamps)) / rate
    after = minimum_filter1d(lags, window, mode="nearest", origin=-(window // 2))
    jumps = np.flatnonzero(np.diff(lags) > tolerance_s) + 1
    gaps = [0]
    for jump in jumps.tolist():
        step_s = after[jump] - lags[max(gaps[-1], jump - window) : jump].min()
        is_sure = len(stamps) - jump > _UNSURE_END_S * rate or step_s > _UNSURE_END_S
        if step_s > tolerance_s and is_sure:
            gaps.append(jump)
    return gaps[1:]
