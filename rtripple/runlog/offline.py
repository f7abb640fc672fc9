"""Writes the run folder of a replay or an offline detection."""

from collections.abc import Iterable
from pathlib import Path
from typing import Self

from rtripple.events import Event
from rtripple.runlog.folder import create_run_folder
from rtripple.runlog.records import LOG_NAME, event_line
from rtripple.runlog.table import write_table
from rtripple.system import monotonic


class OfflineLog:
    """A context manager; events.tsv is built on leaving it. The last event should be `end`."""

    def __init__(self, folder: Path, header: bytes, rate: float) -> None:
        create_run_folder(folder, header)
        self._folder = folder
        self._rate = rate
        self._file = (folder / LOG_NAME).open("ab")

    def write(self, events: Iterable[Event]) -> None:
        now = monotonic()
        self._file.writelines(event_line(e, e.sample / self._rate, now) for e in events)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
        write_table(self._folder)
