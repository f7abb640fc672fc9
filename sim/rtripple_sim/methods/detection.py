"""Runs a method over a recording."""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from rtripple.config import Config
from rtripple.config.detection import MontageConfig
from rtripple.dsp.montage import Montage, resolve_montage
from rtripple.errors import RtrippleError
from rtripple.events import Event
from rtripple.limits import check_band, check_stream
from rtripple.recordings import Recording, open_recording
from rtripple.recordings.hints import config_for
from rtripple.recordings.remarks import remarks_on
from rtripple.runlog.offline import OfflineLog
from rtripple.runlog.records import header_line
from rtripple_sim.methods.loading import Channel, Loader
from rtripple_sim.methods.mains import mains_of
from rtripple_sim.methods.method import Findings, Method
from rtripple_sim.methods.papers import CONSENSUS, method_named

_LEAST_S = 1.0
_FAULTS = {
    "non-finite": "It has samples that are not finite",
    "flat": "It stays constant for 100 ms or more",
}


@dataclass(frozen=True)
class Detection:
    """What a paper's method found in a recording.

    Attributes
    ----------
    config
        As given, with the recording's own bad channels and mains frequency added.
    mains_hz
        The hum that was removed, if any.
    channels
        One entry for each detection channel, flagged or not.
    """

    recording: Recording
    method: str
    config: Config
    mains_hz: int | None
    channels: list[Findings]
    warnings: list[str]

    def events(self) -> Iterator[Event]:
        """Yield the run log's events in order: ripples, rejections, flags, markers and gaps."""
        recording, end = self.recording, sum(self.recording.segments[-1])
        yield from (Event("warning", 0, reason="recording", value=text) for text in self.warnings)
        if self.mains_hz:
            yield Event("mains", 0, value=str(self.mains_hz))
        for found in self.channels:
            for reason, text in found.flags.items():
                yield Event("channel", 0, found.channel, reason, text)
        markers = [(round(time_s * recording.rate), text) for time_s, text in recording.markers]
        streams = [
            [Event("marker", at, value=text, onset=at) for at, text in sorted(markers)],
            [
                Event("gap", sum(a), onset=sum(a), length=b.start - sum(a))
                for a, b in pairwise(recording.segments)
            ],
            *(_candidate_events(found, recording.rate) for found in self.channels),
        ]
        count = 0
        for event in heapq.merge(*streams, key=lambda event: event.onset or 0):
            if event.channel is not None:
                event.id = count = count + 1
            yield event
        yield Event("end", end)

    def write(self, folder: str | Path) -> None:
        """Write a run folder, which must not exist yet."""
        recording = self.recording
        header = header_line(
            origin="detect",
            rate=recording.rate,
            channels=recording.channels,
            detection_channels=[found.channel for found in self.channels],
            config=self.config.model_dump(mode="json"),
            recording=str(recording.path.resolve()) if recording.path else None,
            method=self.method,
        )
        with OfflineLog(Path(folder), header, recording.rate) as log:
            log.write(self.events())


def detect_ripples(
    recording: Recording | str | Path,
    method: str,
    config: Config | None = None,
    progress: Callable[[float], None] | None = None,
) -> Detection:
    """Find ripples offline, as a paper did.

    Parameters
    ----------
    recording
        An open recording, or the path of one.
    method
        One of `METHODS`.
    config
        Only its montage and mains settings apply; the method fixes the rest. `consensus` also
        takes `detector.band_hz`.
    progress
        Called with the share done.
    """
    paper = method_named(method, (config or Config()).detector.band_hz)
    if not isinstance(recording, Recording):
        with open_recording(recording, channels=(config or Config()).montage.named) as opened:
            return detect_ripples(opened, method, config, progress)
    config = config_for(recording, config or Config())
    montage = resolve_montage(config.montage, recording.channels)
    check_stream(recording.rate, len(montage.names))
    if method == CONSENSUS:
        check_band(config.detector.band_hz, recording.rate)
    if (seconds := recording.stored_samples / recording.rate) < _LEAST_S:
        raise RtrippleError(
            f"The recording holds {seconds:.3g} s; a baseline needs at least {_LEAST_S:g} s."
        )
    mains_hz = mains_of(recording, montage, config.mains)
    loader = Loader(recording, montage, paper.rate)
    averaged = _good_contacts(recording, config, montage) if paper.uses_grand_average else None
    channels = []
    for channel in loader.channels(averaged):
        channels.append(_search(paper, channel, loader, mains_hz))
        if progress:
            progress(len(channels) / len(montage.names))
    if searched := [found for found in channels if found.seconds]:
        paper.flag(searched)
    warnings = [*remarks_on(recording, config), *paper.caveats(loader.rate)]
    return Detection(recording, method, config, mains_hz, channels, warnings)


def _good_contacts(recording: Recording, config: Config, montage: Montage) -> list[int]:
    try:
        return resolve_montage(MontageConfig(bad=config.montage.bad), recording.channels).contacts
    except RtrippleError:  # only auxiliary channels, named outright
        return montage.contacts


def _search(paper: Method, channel: Channel, loader: Loader, mains_hz: int | None) -> Findings:
    usable = sum(core.stop - core.start for *_, core in channel.trace.stretches(0)) / loader.rate
    found = Findings(channel.name, seconds=usable if usable >= _LEAST_S else 0.0)
    for fault in channel.faults:
        found.flags[fault] = f"{_FAULTS[fault]}; {found.seconds:.1f} s could be searched."
    if not found.seconds:
        found.flags = found.flags or {"too-short": "No stretch between gaps is long enough."}
        return found
    candidates = paper.search(channel, mains_hz)
    found.spans = loader.on_timeline(candidates.spans)
    found.broken, found.measures = candidates.broken, candidates.measures()
    found.clear = candidates.clear
    found.spikes = None if candidates.spikes is None else loader.on_timeline(candidates.spikes)
    found.statistics = paper.statistics(channel)
    return found


def _candidate_events(found: Findings, rate: float) -> Iterator[Event]:
    for index, (rule, (amplitude, hz)) in enumerate(zip(found.broken, found.measures, strict=True)):
        start, stop = map(int, found.spans[index])
        is_clear = found.clear is not None and found.clear[index]
        details: dict[str, float | str] = {"amplitude_uv": float(f"{amplitude:.5g}")}
        if np.isfinite(hz):
            details["frequency_hz"] = round(float(hz), 1)
            details["cycles"] = round(float(hz) * (stop - start) / rate, 1)
        details["verdict"] = rule.verdict if rule else "confirmed"
        yield Event(
            kind="rejected" if rule else "ripple",
            sample=stop - 1,
            channel=found.channel,
            reason=rule and rule.reason,
            value=rule.text if rule else "clear" if is_clear else None,
            onset=start,
            length=stop - start,
            details=details,
        )
