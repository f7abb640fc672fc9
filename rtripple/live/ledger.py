"""One patient's ledger: a line for each trigger and sham, which all of their runs share."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import fsync
from pathlib import Path
from time import time as unix_time
from typing import Any, NamedTuple

from rtripple.config.runtime import LedgerConfig
from rtripple.errors import RtrippleError
from rtripple.limits import MAX_TEXT_BYTES
from rtripple.system import boot_id, lock_within, state_folder, sync_folder, unlock, uptime

DAY_S = 86_400.0
_FORMAT = "rtripple-ledger"
_VERSION = 1
_OPENING_S = 5.0  # the wait for another run's lock, when nothing is urgent yet
_MEND = "Restore it from a copy, or correct it from the runs' logs."


class LedgerEntry(NamedTuple):
    at: float  # on this computer's `uptime`
    busy_s: float  # its train and lockout
    run: str  # when its run was first started
    id: int
    is_own: bool  # whether this process wrote it


def ledger_path(config: LedgerConfig) -> Path:
    folder = config.folder or state_folder() / "ledgers"
    return folder / f"patient-{config.patient.lower()}.jsonl"


class Ledger:
    """Every trouble with the file is an RtrippleError.

    `entries` are those that were under a day old when they were read, the oldest first.
    `remarks` holds what the operator should be told; its reader empties it.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.entries: list[LedgerEntry] = []
        self.remarks: list[str] = []
        self._boot = boot_id()
        self._bytes_read = self._lines_read = 0
        with self._explained():
            path.parent.mkdir(parents=True, exist_ok=True)
            flags = os.O_RDWR | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
            self._file = os.open(path, flags, 0o666)
        self._inode = os.fstat(self._file).st_ino
        try:
            with self.locked(_OPENING_S):
                self.is_new = not self._bytes_read
                if self.is_new:
                    self._append({"format": _FORMAT, "format_version": _VERSION})
                    sync_folder(path.parent)
        except RtrippleError:
            self.close()
            raise

    def close(self) -> None:
        os.close(self._file)

    def has_changed(self) -> bool:
        """Whether there is more to read. This takes no lock."""
        with self._explained():
            found = self.path.stat()
        if found.st_ino != self._inode or found.st_size < self._bytes_read:
            raise RtrippleError(
                f"The ledger {self.path} was replaced or cut short during the run. Start again."
            )
        return found.st_size > self._bytes_read

    @contextmanager
    def locked(self, wait_s: float) -> Iterator[None]:
        """Inside, `entries` is up to date, and no other run can add to it."""
        with self._explained():
            if not lock_within(self._file, wait_s):
                raise LedgerBusyError(f"Another run does not let go of the ledger {self.path}.")
            try:
                if self.has_changed():
                    self._read()
                yield
            finally:
                unlock(self._file)

    def add(self, kind: str, busy_s: float, run: str, number: int) -> None:
        """Return once the entry would outlast a power cut. The ledger must be `locked`."""
        now = uptime()
        self._append(
            {"kind": kind, "unix_time": round(unix_time(), 4), "uptime": round(now, 4)}
            | {"boot": self._boot, "busy_s": busy_s, "run": run, "id": number}
        )
        self.entries.append(LedgerEntry(now, busy_s, run, number, is_own=True))

    def _append(self, record: dict[str, Any]) -> None:
        line = json.dumps(record).encode() + b"\n"
        try:
            if os.write(self._file, line) < len(line):
                raise OSError(0, "the disk is full")
            fsync(self._file)
        except OSError:
            with suppress(OSError):  # nothing will be sent for it
                os.ftruncate(self._file, self._bytes_read)
            raise
        self._bytes_read += len(line)
        self._lines_read += 1

    def _read(self) -> None:
        size = os.fstat(self._file).st_size
        if size > MAX_TEXT_BYTES:
            raise RtrippleError(f"{self.path} is too large for a ledger. Remove its old entries.")
        os.lseek(self._file, self._bytes_read, os.SEEK_SET)
        *lines, unfinished = os.read(self._file, size - self._bytes_read).split(b"\n")
        for line in lines:
            self._take(line)
            self._bytes_read += len(line) + 1
            self._lines_read += 1
        if unfinished:
            self._mend(unfinished)
        self.entries.sort()

    def _mend(self, unfinished: bytes) -> None:
        """Deal with a last line that has no end, as an editor or a power cut may leave it."""
        try:
            self._take(unfinished)
        except RtrippleError:
            if not self._lines_read:
                raise
            os.ftruncate(self._file, self._bytes_read)
            self.add("torn", 0.0, "", 0)
            self.remarks.append(
                f"The last entry of {self.path} was cut short. It counts as one trigger, given now."
            )
        else:
            self._bytes_read += len(unfinished) + os.write(self._file, b"\n")
            self._lines_read += 1

    def _take(self, line: bytes) -> None:
        if self._lines_read and not line.strip():
            return
        try:
            record = json.loads(line)
            if not self._lines_read:
                version = record["format_version"] if record["format"] == _FORMAT else None
            else:
                version, entry = _VERSION, self._entry(record)
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            version = None
        if version is None:
            raise RtrippleError(
                f"Line {self._lines_read + 1} of the ledger {self.path} is damaged, so the "
                f"patient's dose is unknown. {_MEND}"
            )
        if version != _VERSION:
            raise RtrippleError(
                f"{self.path} has ledger version {version}; expected {_VERSION}. Upgrade rtripple."
            )
        if self._lines_read and uptime() - entry.at < DAY_S:
            self.entries.append(entry)

    def _entry(self, record: dict[str, Any]) -> LedgerEntry:
        """The wall clock can be set, so it is believed only where `uptime` cannot be compared."""
        dated, then, busy_s = (float(record[key]) for key in ("unix_time", "uptime", "busy_s"))
        if not math.isfinite(dated + then + busy_s):
            raise ValueError("a time is not finite")
        now = uptime()
        is_same_boot = self._boot is not None and record["boot"] == self._boot and then <= now + 1
        age_s = now - then if is_same_boot else unix_time() - dated
        remark = f"{self.path} has entries from the future, which count as new. Check the clock."
        if age_s < -60 and remark not in self.remarks:
            self.remarks.append(remark)
        return LedgerEntry(
            now - max(age_s, 0), busy_s, str(record["run"]), int(record["id"]), False
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RtrippleError(
                f"Cannot keep the ledger {self.path}: {error.strerror}. Nothing is sent without it."
            ) from error


class LedgerBusyError(RtrippleError):
    """Another run holds the lock."""
