"""Takes over the folder of a run that has ended or was killed, so that it goes on as one run."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from rtripple.channels.description import Channel, Layout
from rtripple.config import Config, with_settings
from rtripple.control.registry import find_run
from rtripple.errors import RtrippleError, listing
from rtripple.events import Event
from rtripple.live.confirmation import unconfirmed
from rtripple.live.loop import Loop
from rtripple.recordings.hints import config_for
from rtripple.runlog.claim import RUN, claim
from rtripple.runlog.folder import Run
from rtripple.runlog.inputs import apply_input
from rtripple.runlog.progress import Progress
from rtripple.runlog.records import LOG_NAME, end_on_a_whole_line, read_header
from rtripple.runlog.signal import SAMPLES_NAME
from rtripple.runlog.starting import (
    LATEST_BASELINE,
    keep_part_baseline,
    last_baseline,
    part_baseline,
)
from rtripple.runlog.yoking import with_yoked_intervals
from rtripple.sources.base import StreamLayout
from rtripple.system import monotonic

_WRITERS_S = 60.0  # a killed run's writers still empty their pipes, and build the table
_MOST_LOST_S = 60.0  # of signal; a crash loses less, so a file that lacks more has been cut
_BYTES_PER_VALUE = 4


def stored_config(folder: Path) -> Config:
    return _live_run(folder).config


def described(layout: Layout) -> list[dict[str, Any]]:
    """What a header keeps of each channel."""
    return [
        {"type": c.type, "unit": c.unit, "group": c.group, "bad": c.bad} for c in layout.described
    ]


class Resumption:
    """Making one claims the folder until `closing` is closed. Only `prepare` changes it."""

    def __init__(self, folder: Path, config: Config, closing: ExitStack) -> None:
        self.run = run = _live_run(folder)
        _check_config(config, run)
        _take_over(folder, closing)
        self.progress = progress = Progress(run)
        self._baseline = None
        if not progress.is_recalibrating:
            self._baseline = last_baseline(folder, progress.was_recalibrated)
        self._frame_bytes = _BYTES_PER_VALUE * len(run.header["channels"])
        self._position, self._lost = progress.position, 0
        if progress.has_signal:
            self._measure_signal()

    def check_layout(self, layout: StreamLayout) -> None:
        header = self.run.header
        stored = header["channels"]
        if layout.rate != header["rate"]:
            problem = f"runs at {layout.rate:g} Hz, and the run at {header['rate']:g} Hz"
        elif list(layout.channels) != stored:
            differing = sorted({*layout.channels} ^ {*stored})
            problem = f"differs in {listing(differing) or 'the order of its channels'}"
        elif described(layout) != header["described"]:
            problem = "states other units, types or groups for its channels"
        elif layout.playback != header["playback"]:
            problem = "is a playback" if layout.playback else "is no playback, and the run's was"
        else:
            return
        raise RtrippleError(
            f"Cannot resume {self.run.folder}: the stream {problem}. Restore the stream as it was, "
            "or start a new run."
        )

    def prepare(self, entered: int) -> None:
        """Make the files fit to be added to. `entered` is the ledger's count for this run."""
        folder, progress = self.run.folder, self.progress
        self._standing = progress.standing(entered)
        details = asdict(self._standing) | {
            "has_baseline": self._baseline is not None,
            "unix_minus_host_time": time.time() - monotonic(),
        }
        self._command = Event(
            "command",
            self._position,
            reason="resume",
            value=progress.ending,
            id=progress.parts + 1,
            details=details,
        )
        keep_part_baseline(folder, self._command, self._baseline)
        end_on_a_whole_line(folder)
        if progress.has_signal:
            with (folder / SAMPLES_NAME).open("r+b") as file:
                file.truncate((self._position - progress.missing - self._lost) * self._frame_bytes)
                file.seek(0, os.SEEK_END)
                unknown = np.full(len(self.run.header["channels"]), np.nan, "<f4").tobytes()
                file.writelines(unknown for _ in range(self._lost))

    def go_on(self, loop: Loop, opened: float) -> str:
        """Give a new run all that it inherits, and say what. `opened` is its stream's host time."""
        engine, progress, unix_lead = loop.engine, self.progress, time.time() - monotonic()
        events = engine.resume(self._command, part_baseline(self.run.folder, self._command))
        engine.warm_up()
        missing = progress.samples_since(engine.position, opened + unix_lead)
        events += engine.gap(missing)
        for command in progress.settings:
            events += apply_input(engine, command)
        loop.journal.tally = progress.tally
        loop.write(events)
        if loop.confirmation:
            loop.write([unconfirmed(sent, "end") for sent in progress.awaited.values()])
        loop.markers.first_sample = engine.position
        loop.count_earlier(self._standing, opened)
        for remark in self._remarks():
            loop.warn("resumed", remark)
        return (
            f"Going on after a break of {missing / engine.rate:.0f} s, with "
            f"{self._standing.triggers} triggers and shams so far."
        )

    def _measure_signal(self) -> None:
        """A crash may leave the signal ahead of the log, or behind it."""
        folder, progress = self.run.folder, self.progress
        stored = (folder / SAMPLES_NAME).stat().st_size // self._frame_bytes
        self._position = max(progress.position, stored + progress.missing)
        self._lost = self._position - progress.missing - stored
        if self._lost > _MOST_LOST_S * self.run.rate:
            raise RtrippleError(
                f"Cannot resume {folder}: its {SAMPLES_NAME} ends {self._lost / self.run.rate:.0f} "
                "s before its log. Put the whole file back, or start a new run."
            )

    def _remarks(self) -> Iterator[str]:
        if self._lost:
            yield (
                f"The last {1000 * self._lost / self.run.rate:.0f} ms of signal before the break "
                "were lost. They are stored as not a number, so a replay differs there."
            )
        if self.progress.disarmed_because not in (None, "operator", "resumed"):
            yield f"Before the break, the run had disarmed ({self.progress.disarmed_because})."
        if self._baseline is None:
            yield "The run had no baseline when it ended, so it calibrates afresh."
        if self.run.config.log.signal and not self.progress.has_signal:
            yield "The run had stopped storing its signal, and does not begin again."


def _live_run(folder: Path) -> Run:
    run = Run(folder, read_header(folder))
    if run.header["origin"] != "live":
        raise RtrippleError(
            f"Cannot resume {folder}: it comes from {run.header['origin']}, not from a live run."
        )
    if run.predates_channel_types:
        raise RtrippleError(f"Cannot resume {folder}: release 0.1 wrote it. Start a new run.")
    return run


def _take_over(folder: Path, closing: ExitStack) -> None:
    if not closing.enter_context(claim(folder, RUN)) or _is_listed(folder):
        raise RtrippleError(f"Cannot resume {folder}: its run is still going on. End that first.")
    for name in LOG_NAME, SAMPLES_NAME, LATEST_BASELINE:
        with claim(folder, name, _WRITERS_S) as is_free:
            if not is_free:
                raise RtrippleError(
                    f"Cannot resume {folder}: its {name} is still being written. Check the disk."
                )


def _is_listed(folder: Path) -> bool:
    """For a run of release 0.2, which made no claim, and for a disk without locks."""
    try:
        find_run(folder)
    except RtrippleError:
        return False
    return True


def _check_config(given: Config, run: Run) -> None:
    """The stored config also holds a drawn seed, a yoke's intervals and what the stream stated."""
    stored, header, given = run.config, run.header, with_yoked_intervals(given)
    if given.trigger.seed is None:
        given = with_settings(given, {"trigger.seed": stored.trigger.seed})
    if given.montage != stored.montage or given.mains != stored.mains:
        mains_hz = None if stored.mains.hz in ("auto", "off") else float(stored.mains.hz)
        layout = Layout(rate=run.rate, channels=header["channels"], mains_hz=mains_hz)
        stated = zip(header["channels"], header["described"], strict=True)
        layout.describe([Channel(name, **told) for name, told in stated])
        given = config_for(layout, given)
    if changed := list(_changes(stored.model_dump(mode="json"), given.model_dump(mode="json"))):
        raise RtrippleError(
            f"Cannot resume {run.folder} with other settings: {listing(changed, 4)}. Give no "
            "config to go on with the run's own, or start a new run."
        )


def _changes(stored: dict[str, Any], given: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in given.items():
        if isinstance(value, dict) and isinstance(stored.get(key), dict):
            yield from _changes(stored[key], value, f"{prefix}{key}.")
        elif value != stored.get(key):
            yield f"{prefix}{key}"
