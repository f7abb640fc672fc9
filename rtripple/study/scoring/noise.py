"""A recording's noise alone, and what a detector finds in it."""

import heapq
import math
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtripple.arrays import Array, Block
from rtripple.channels.montage import as_recorded
from rtripple.config import Config, with_settings
from rtripple.detect.baseline import Baseline
from rtripple.detect.model import Model
from rtripple.engine import Engine
from rtripple.events import Event
from rtripple.recordings import Recording, Segment
from rtripple.recordings.view import RecordingView
from rtripple.study.driving import drive, recorded_inputs
from rtripple.study.scoring.decisions import DecisionLog, Decisions
from rtripple.study.signal.loading import LoadedChannel, Loader
from rtripple.study.signal.long_trace import LongTrace
from rtripple.study.signal.surrogates import broadband_surrogate
from rtripple.study.workers import Progress, unwatched

_MOST_RATE_HZ = 2048  # no method works faster
_PIECE_S = 300  # made at once; this bounds the memory, and is ample for a spectrum
_SEAM_S = 0.25  # over which one piece fades into the next, since a step would look like a ripple
_COMMANDS = ("threshold", "chance", "recalibrate")  # those that bear on what is detected
DETECTION_SECTIONS = ("rules", "mains", "detector", "baseline", "gates")


class ScoredEngine(Engine):
    """Makes the same decisions, but spends no time on listing the learned detector's rejections."""

    def _start(self, baseline: Baseline | None) -> None:
        super()._start(baseline)
        self._pipeline.state.candidates.hopeless_share = math.inf


def as_derived(config: Config, names: Sequence[str]) -> Config:
    """Return the detector's settings alone, for channels that have been through the montage.

    The other sections may name contacts that these channels no longer have.
    """
    kept = Config(**{name: getattr(config, name) for name in DETECTION_SECTIONS})
    return with_settings(kept, {"montage.channels": list(names), "baseline.file": None})


def affordable(recording: Recording, most_channels: int, most_channel_hours: float) -> int:
    """Return how many channels can be worked on over the whole recording; at least one."""
    hours = max(recording.stored_samples / recording.rate, 1) / 3600
    return int(np.clip(most_channel_hours / hours, 1, most_channels))


class SurrogateRecording(RecordingView):
    """A `broadband_surrogate` of each channel of `signal`, whose montage is already applied.

    It has the same timeline and gaps, and is NaN where the signal is unusable. `progress` may be
    called from other threads.
    """

    def __init__(self, signal: Recording, seed: int = 0, progress: Progress = unwatched) -> None:
        super().__init__(signal)
        step = math.ceil(signal.rate / _MOST_RATE_HZ)
        loader = Loader(signal, as_recorded(signal.channels), signal.rate / step)
        self.rate, self.markers = loader.rate, []
        self.segments = [
            Segment(start // step, length // step) for start, length in signal.segments
        ]
        lengths = np.array([length for _, length in self.segments])
        self._firsts, self._in_trace = np.cumsum(lengths) - lengths, loader.starts
        shares = dict.fromkeys(signal.channels, 0.0)  # a long recording has few, slow channels

        def made(channel: LoadedChannel) -> LongTrace:
            def tell(share: float) -> None:
                shares[channel.name] = share
                progress(sum(shares.values()) / len(shares))

            return _surrogate(channel.trace, seed, tell)

        self._traces = loader.each(made)

    def read(self, start: int, stop: int, picks: Sequence[int] | None = None) -> Block:
        traces = self._traces if picks is None else [self._traces[pick] for pick in picks]
        stored = np.arange(start, stop)
        segment = np.searchsorted(self._firsts, stored, "right") - 1
        places = stored + (self._in_trace - self._firsts)[segment]
        columns = [trace.read(places[0], places[-1] + 1)[places - places[0]] for trace in traces]
        return np.column_stack(columns).astype(np.float32)


def _surrogate(trace: LongTrace, seed: int, progress: Progress) -> LongTrace:
    count = math.ceil(len(trace) / (_PIECE_S * trace.rate))
    edges = np.linspace(0, len(trace), count + 1).astype(int)
    seam = trace.samples(1000 * _SEAM_S)
    result, overhang = LongTrace(trace.rate), np.empty(0)
    for start, stop in pairwise(edges):
        real = trace.read(start, min(stop + seam, len(trace)))
        # The signal seeds its own noise, so that no two channels or patients share theirs.
        rng = np.random.default_rng([seed, zlib.crc32(np.nan_to_num(real).tobytes())])
        piece = broadband_surrogate(real, trace.rate, rng)
        fading = np.linspace(1, 0, len(overhang))
        piece[: len(overhang)] += fading * (overhang - piece[: len(overhang)])
        result.append(piece[: stop - start])
        overhang = piece[stop - start :]
        progress(stop / len(trace))
    return result


class FalseRipples(NamedTuple):
    """What the engine found in a surrogate: its decisions, and by channel their peaks in s."""

    decisions: Decisions
    peaks: dict[str, Array]
    confirmed_peaks: dict[str, Array]


def run_detector(
    surrogate: Recording,
    config: Config,
    model: Model | None,
    logged: Iterable[Event] = (),
    logged_rate: float = 1.0,
    progress: Progress = unwatched,
) -> FalseRipples:
    """Return what the engine finds in a surrogate, on which it calibrates.

    It follows the changes of setting that a run `logged`, whose samples are at `logged_rate`.
    """
    # Plain names, since the engine would leave out a channel whose name looks auxiliary.
    names = {f"ch{index + 1}": name for index, name in enumerate(surrogate.channels)}
    rate, config = surrogate.rate, as_derived(config, list(names))
    commands = [
        replace(event, sample=round(event.sample * rate / logged_rate))
        for event in logged
        if event.kind == "command" and event.reason in _COMMANDS
    ]
    inputs = heapq.merge(recorded_inputs(surrogate, config), commands, key=lambda e: e.sample)
    log = DecisionLog(rate, surrogate.channels)
    peaks: dict[str, list[tuple[float, bool]]] = {name: [] for name in surrogate.channels}
    engine = ScoredEngine(config, rate, list(names), model=model)
    for news in drive(engine, surrogate, inputs):
        progress(engine.position / max(surrogate.segments[-1].end, 1))
        events = [replace(event, channel=names.get(event.channel or "")) for event in news]
        for event in events:
            if event.kind == "verdict" and (verdict := event.details["verdict"]) != "rejected":
                time_s = event.details["peak_sample"] / rate
                peaks[event.channel or ""].append((time_s, verdict == "confirmed"))
        log.add(events)
    return FalseRipples(
        log.decisions(),
        {name: np.sort([time_s for time_s, _ in own]) for name, own in peaks.items()},
        {name: np.sort([time_s for time_s, sure in own if sure]) for name, own in peaks.items()},
    )
