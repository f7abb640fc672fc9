"""A run as it is shared: what both formats write."""

import hashlib
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

import numpy as np

from rtripple.arrays import Block
from rtripple.errors import RtrippleError
from rtripple.recordings import Recording, open_recording
from rtripple.runlog.claim import RUN, claim
from rtripple.runlog.folder import Run, run_in
from rtripple.runlog.records import LOG_NAME, OF_CANDIDATES, read_header
from rtripple.study.export.channels import shared_channels
from rtripple.study.export.events import STIMULATION, shared_events
from rtripple.study.export.options import ExportOptions
from rtripple.study.export.privacy import Privacy
from rtripple.study.signal import spans

FORMAT_VERSION = 1  # of what an export adds to the standards: its events and its settings
_BLOCK_VALUES = 2**20  # 4 MB at a time


class SharedRun:
    """`remarks` gains what the user should know. Nothing here is private, unless it was kept."""

    def __init__(
        self,
        folder: Path,
        options: ExportOptions,
        progress: Callable[[float], None],
        files: ExitStack,
    ) -> None:
        run = Run(folder, read_header(folder))
        with claim(folder, RUN) as has_ended:
            if not has_ended:
                raise RtrippleError(f"The run in {folder} is still going on. End it first.")
        self.options, self._progress, self.rate = options, progress, run.rate
        self.recording = _signal_of(run, options.recording, files)
        self.remarks = list(self.recording.warnings)
        config = run.config
        privacy = Privacy(config, options.subject, options.keep)
        rehearsal = _why_no_stimulation(run)
        self.events = shared_events(run, not rehearsal, privacy, "notes" in options.keep)
        self._check_timeline(folder)
        self.channels = shared_channels(run, self.recording, privacy)
        self._fill_in_types()
        self.settings = privacy.settings()
        self.site = ", ".join(map(privacy.cleaned, config.guard.stimulated))
        self.stimulation = self._describe_stimulation(run, rehearsal)
        self.made_by = _made_by(run)
        self.mains_hz = _mains_hz(run, self.recording)
        self.started = self._start_time(run)
        with (folder / LOG_NAME).open("rb") as log:
            self.fingerprint = hashlib.file_digest(log, "sha256").hexdigest()
        if privacy.removed:
            text, stand_in = next(iter(privacy.removed.items()))
            self.remarks.append(
                f"{len(privacy.removed)} private text(s) in markers or names were replaced, such "
                f"as {text!r} by {stand_in}. --keep leaves them in."
            )

    def blocks(self) -> Iterator[tuple[int, Block]]:
        """Yield (first sample on the timeline, block) for all that is stored."""
        done, total = 0, self.recording.stored_samples
        for first, block in self.recording.blocks(self.block_samples):
            yield first, block
            done += len(block)
            self._progress(done / total)

    @property
    def block_samples(self) -> int:
        return max(_BLOCK_VALUES // len(self.channels), 1)

    def _check_timeline(self, folder: Path) -> None:
        """The events are on the log's timeline, so the signal must be on the same."""
        events, segments = self.events, self.recording.segments
        gaps, ends = (events[events["trial_type"] == kind] for kind in ("gap", "end"))
        length = segments[-1].end
        end = round(
            self.rate * (ends if len(ends) else events)["decided"].to_numpy().max(initial=0)
        )
        logged = np.round(self.rate * np.c_[gaps["onset"], gaps["onset"] + gaps["duration"]])
        stored = spans.overlap([(s.start, s.end) for s in segments], [0, min(end, length)])
        is_whole = self.recording.format != "run" and ends["reason"].ne("stopped").any()
        if not np.array_equal(
            spans.union(stored), spans.without([0, min(end, length)], logged)
        ) or (is_whole and end != length):
            raise RtrippleError(
                f"The length or the gaps of {self.recording.path} are not those that {folder} "
                "logged, so its events would be misplaced. Name the right file with --recording, "
                "or replay this one again."
            )
        if end > length:
            self.remarks.append(
                f"The signal ends at {length / self.rate:g} s, and the events go on to "
                f"{end / self.rate:g} s. All of them are exported."
            )
        elif len(ends) and end < length:
            self.remarks.append(f"The run ended at {end / self.rate:g} s, before its signal does.")

    def _fill_in_types(self) -> None:
        kind = (self.options.contacts or "seeg").upper()
        untyped = sum(not channel.type for channel in self.channels)
        if untyped and not self.options.contacts:
            self.remarks.append(
                f"{untyped} contact(s) state no type, and are taken for depth contacts (SEEG). "
                "--contacts can say otherwise."
            )
        self.channels = [channel._replace(type=channel.type or kind) for channel in self.channels]

    def _describe_stimulation(self, run: Run, rehearsal: str | None) -> str:
        kinds = self.events["trial_type"]
        may_have_left = kinds.isin(["unconfirmed_trigger", "stray_pulse"])
        if not rehearsal:
            may_have_left |= (kinds == "unsent") & (self.events["reason"] == "output")
        if doubtful := int(may_have_left.sum()):
            self.remarks.append(
                f"{doubtful} event(s) may have stimulated, and are not exported as stimulations. "
                "See unconfirmed_trigger, stray_pulse, and unsent with the reason output."
            )
        if rehearsal:
            said = f"This run {rehearsal}, so it delivered no stimulation."
            source = run_in(self.recording.path) if self.recording.path else None
            is_of_another = source and source.folder.resolve() != run.folder.resolve()
            if source and is_of_another and not _why_no_stimulation(source):
                said += " Its signal is of a run that could stimulate, whose pulses are not listed."
                self.remarks.append(f"{said} Export that run to list them.")
            elif (kinds == "rehearsed_trigger").any():
                self.remarks.append(f"{said} Its triggers are exported as rehearsed_trigger.")
            return " ".join(filter(None, [said, self.options.stimulation]))
        if (kinds == STIMULATION).any() and not self.options.stimulation:
            self.remarks.append(
                "rtripple does not know the current or the pulses that the stimulator gave. "
                "Describe them with --stimulation."
            )
        train = f"Closed loop. Each trigger starts a train of {run.config.trigger.train_ms:g} ms."
        return " ".join(filter(None, [train, self.options.stimulation]))

    def _start_time(self, run: Run) -> datetime | None:
        if "dates" not in self.options.keep:
            return None
        if run.header["origin"] != "live":
            self.remarks.append("Only a live run knows when it was recorded, so no date is given.")
            return None
        return datetime.fromisoformat(run.header["started"])


def _signal_of(run: Run, named: Path | None, files: ExitStack) -> Recording:
    if not (named or run.signal_path):
        moved = run.header.get("recording")
        cause = f"{moved} is no longer there" if moved else "none was stored"
        raise RtrippleError(
            f"The run in {run.folder} has no signal: {cause}. Name its recording with --recording."
        )
    names = run.header["channels"]
    recording = files.enter_context(
        open_recording(named or run.folder, rate=run.rate, channels=names)
    )
    if recording.channels != names or not math.isclose(recording.rate, run.rate, rel_tol=1e-4):
        raise RtrippleError(
            f"The channels of {recording.path} are not those of the run in {run.folder}. "
            "Name the right file with --recording."
        )
    return recording


def _why_no_stimulation(run: Run) -> str | None:
    header, config = run.header, run.config
    if header["origin"] != "live":
        return "was not live"
    if config.trigger.mode != "live":
        return f"was in {config.trigger.mode} mode"
    if header.get("playback"):
        return "read a playback"
    return None if header.get("has_outputs", config.outputs) else "had no outputs"


def _made_by(run: Run) -> str:
    origin, version = run.header["origin"], run.header["software_version"]
    how = {
        "live": "Ripples were detected in real time",
        "replay": "Ripples were detected in a replay of the recording",
        "detect": f"Ripples were detected offline, with the method {run.header.get('method')},",
    }.get(origin, "The signal was simulated, and ripples were detected in it")
    return (
        f"{how} by rtripple {version}. The signal is as recorded, before its montage and filters."
    )


def _mains_hz(run: Run, recording: Recording) -> float | None:
    if isinstance(stated := run.config.mains.hz, int):
        return stated
    events = run.events(without=OF_CANDIDATES)
    found = (float(event.value) for event in events if event.kind == "mains" and event.value)
    return next(found, recording.mains_hz)
