"""A run as the report's sections see it."""

from contextlib import ExitStack
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rtripple.arrays import Array
from rtripple.config.detection import DetectorConfig
from rtripple.config.trigger import TriggerConfig
from rtripple.dsp.names import find_channels
from rtripple.errors import RtrippleError
from rtripple.events import Event
from rtripple.recordings import Marker, open_recording
from rtripple.runlog.folder import Run
from rtripple.runlog.searched import SearchedTime
from rtripple.runlog.starting import model_for
from rtripple_sim.analysis import noise_floor, spans
from rtripple_sim.analysis.attributes import middles
from rtripple_sim.methods.papers import method_named
from rtripple_sim.report.options import ReportOptions
from rtripple_sim.report.page import LackingError
from rtripple_sim.report.traces import Traces
from rtripple_sim.review import load_events

_EXCERPT_S = 900.0
_EXCERPT_CHANNELS = 8
_FLOOR_CHANNELS = 4
_LEAST_FLOOR_S = 5.0


class Excerpt(NamedTuple):
    """One unbroken stretch of some channels, (samples, channels), all finite."""

    channels: list[str]
    start_s: float
    rate: float
    samples: Array


class Study:
    """Each property is worked out once, when a section first asks. Times are in seconds."""

    def __init__(self, run: Run, options: ReportOptions, files: ExitStack) -> None:
        self.run, self.options, self.config = run, options, run.config
        self.method: str | None = run.header.get("method")
        self.events = load_events(run.folder)
        every = run.header["detection_channels"]
        picks = find_channels(options.channels, every, "--channel") or range(len(every))
        self.channels: list[str] = [every[i] for i in picks]
        end = self.of_kind("end")
        self.finished = not end.empty
        last = (end if self.finished else self.events)["decided"]
        self.end_s = float(np.max(last.to_numpy(), initial=0))
        self._signal = self._open_signal(files)
        if not self.finished:
            self.end_s = max(self.end_s, self._stored_end_s())

    def of_kind(self, *kinds: str) -> Any:
        return self.events[self.events["trial_type"].isin(kinds)]

    @cached_property
    def ripples(self) -> Any:
        found = self.of_kind("ripple")
        if self.options.confirmed_only:
            found = found[found["verdict"] == "confirmed"]
        return found[found["channel"].isin(self.channels)]

    @cached_property
    def rejected(self) -> Any:
        found = self.of_kind("rejected")
        return found[found["channel"].isin(self.channels)]

    def need_ripples(self) -> None:
        if self.ripples.empty:
            raise LackingError("No ripple was detected.")

    @cached_property
    def peaks(self) -> dict[str, Array]:
        """Each channel's ripple times."""
        found = {name: np.sort(middles(rows)) for name, rows in self.ripples.groupby("channel")}
        return {name: found.get(name, np.empty(0)) for name in self.channels}

    def busiest(self, most: int) -> list[str]:
        """The channels with the most ripples, in their usual order."""
        chosen = set(sorted(self.channels, key=lambda name: -len(self.peaks[name]))[:most])
        return [name for name in self.channels if name in chosen]

    @cached_property
    def markers(self) -> list[Marker]:
        rows = self.of_kind("marker")
        return [Marker(t, text or "") for t, text in zip(rows["onset"], rows["value"], strict=True)]

    @cached_property
    def running(self) -> Array:
        """When the detector was calibrated and had signal."""
        return self._in_seconds(self._searched_time(None).spans(self._end))

    @cached_property
    def watched(self) -> Array:
        """`running`, less the blanking after each trigger and sham."""
        return self._in_seconds(self._searched.spans(self._end))

    @cached_property
    def stimulated(self) -> Array:
        """Where the signal may hold a stimulation artifact; these stretches can overlap."""
        trigger = self.config.trigger
        # The sample of a decision was still watched, so blanking starts just after it.
        starts = self.of_kind("trigger")["decided"].to_numpy() + 0.5 / self.run.rate
        return np.column_stack([starts, starts + (trigger.train_ms + trigger.blank_ms) / 1000])

    @cached_property
    def watched_s(self) -> dict[str, float]:
        """Each channel's share of `watched`: not while it was flat, railed or not a number."""
        whole = spans.total(self.watched)
        outages = {name: self._in_seconds(self._searched.outages(name)) for name in self.channels}
        return {
            name: spans.total(spans.without(self.watched, holes)) if len(holes) else whole
            for name, holes in outages.items()
        }

    def per_min(self, channels: list[str]) -> float:
        """Ripples for each channel and searched minute."""
        seconds = sum(self.watched_s[name] for name in channels)
        return 60 * sum(len(self.peaks[name]) for name in channels) / (seconds or np.nan)

    @property
    def band_hz(self) -> tuple[float, float]:
        """The detector's band, or for a method that names none, the usual human one."""
        own = self.config.detector
        detector = method_named(self.method, own.band_hz) if self.method else own
        low, high = getattr(detector, "band_hz", DetectorConfig().band_hz)
        return low, high

    @property
    def traces(self) -> Traces:
        if isinstance(self._signal, str):
            raise LackingError(self._signal)
        return self._signal

    @cached_property
    def excerpt(self) -> Excerpt:
        """The start of the longest unbroken stretch, on the channels with the most ripples."""
        traces, channels = self.traces, self.busiest(_EXCERPT_CHANNELS)
        stored = traces.stored
        start, end = stored[np.argmax(stored[:, 1] - stored[:, 0])] if len(stored) else (0, 0)
        count = int(min(end - start, _EXCERPT_S, traces.longest_read_s) * traces.rate) - 1
        samples = traces.read(channels, start, count) if count > 0 else None
        if samples is not None:
            good = np.isfinite(samples).all(axis=0) & (samples != samples[0]).any(axis=0)
            if good.any():
                names = [name for name, keep in zip(channels, good, strict=True) if keep]
                return Excerpt(names, float(start), traces.rate, samples[:, good])
        raise LackingError("The signal has no stretch that is unbroken, finite and not flat.")

    @cached_property
    def floor(self) -> tuple[dict[str, int], float] | str:
        """Ripples in the surrogates of the busiest channels and their seconds, or why not."""
        if not self.options.noise_floor_s:
            return "The noise floor was not asked for."
        try:
            names, start_s, rate, samples = self.excerpt
            if len(samples) < _LEAST_FLOOR_S * rate:
                return f"A noise floor needs {_LEAST_FLOOR_S:g} s of unbroken signal."
            chosen = sorted(names, key=lambda name: -len(self.peaks[name]))[:_FLOOR_CHANNELS]
            picks = sorted(map(names.index, chosen))
            length = round(max(self.options.noise_floor_s, _LEAST_FLOOR_S) * rate)
            clean = _bridged(samples[:, picks], (self.stimulated - start_s) * rate)
            model = model_for(self.config, self.run)
            found = noise_floor(clean[-length:], rate, self.config, self.method, model=model)
        except (LackingError, RtrippleError) as error:
            return str(error)
        counts = found.confirmed if self.options.confirmed_only else found.ripples
        return {names[i]: int(n) for i, n in zip(picks, counts, strict=True)}, found.seconds

    @property
    def floor_per_min(self) -> dict[str, float]:
        if isinstance(self.floor, str):
            return {}
        counts, seconds = self.floor
        return {name: 60 * count / seconds for name, count in counts.items()}

    def _open_signal(self, files: ExitStack) -> Traces | str:
        """The signal, or why there is none."""
        source = self.options.recording or (self.run.signal_path and self.run.folder)
        if source is None:
            return "The run's signal was not stored, or has moved; --recording can name it."
        try:
            recording = files.enter_context(
                open_recording(source, rate=self.run.rate, channels=self.run.header["channels"])
            )
            return Traces(self.run, recording)
        except (RtrippleError, OSError) as error:
            if self.options.recording:
                raise
            return f"The run's signal cannot be read: {error}"

    @cached_property
    def _searched(self) -> SearchedTime:
        return self._searched_time(self.config.trigger)

    def _searched_time(self, trigger: TriggerConfig | None) -> SearchedTime:
        # An offline method flags a channel as a whole, without saying when.
        kinds = ["gap"] if self.method else ["gap", "calibrated", "command", "channel"]
        kinds += ["blind", "trigger", "sham"] if trigger else []
        rate = self.run.rate
        events = (
            Event(
                row.trial_type,
                round(row.decided * rate),
                row.channel,
                row.reason,
                onset=round(row.onset * rate),
                length=round(row.duration * rate),
            )
            for row in self.of_kind(*kinds).itertuples()
        )
        return SearchedTime(rate, trigger, calibrated=bool(self.method)).add(events)

    @property
    def _end(self) -> int:
        return round(self.end_s * self.run.rate)

    def _in_seconds(self, samples: list[tuple[int, int]]) -> Array:
        return spans.as_spans(samples) / self.run.rate

    def _stored_end_s(self) -> float:
        """A killed live run watched until its signal ends, which is after its last event."""
        if self.run.header["origin"] != "live" or isinstance(self._signal, str):
            return 0.0
        return float(self._signal.stored.max(initial=0))


def _bridged(samples: Array, holes: Array) -> Array:
    """Draw straight lines across stretches, in place, lest a surrogate spread their artifacts."""
    for first, last in np.clip(holes, 0, len(samples) - 1).astype(int):
        samples[first:last] = np.linspace(samples[first], samples[last], last - first)
    return samples
