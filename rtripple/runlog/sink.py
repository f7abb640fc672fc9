"""A process that appends its input to one file of a run folder.

It outlives a run that is killed, so whatever reached its pipe reaches the disk. On its output it
says `written BYTES` or `problem TEXT`. Arguments: the file, and the bytes to leave free.
"""

import contextlib
import os
import shutil
import signal
import sys
import threading
import time
from pathlib import Path

from rtripple.errors import RtrippleError
from rtripple.runlog.claim import claim
from rtripple.runlog.folder import rebuild
from rtripple.runlog.records import LOG_NAME
from rtripple.system import HAS_LARGE_PIPES, ending_signals, stay_out_of_the_way

_REPORT_S = 0.2
_READ_BYTES = 2**16  # more would map fresh memory for every read
_POLL_S = 0.003
_SYNC_S = 1.0
_MOST_HELD = 2**26


class _Sink:
    def __init__(self, path: Path, reserve: int) -> None:
        self._path, self._reserve = path, reserve
        self._file = path.open("ab", buffering=0)
        self._held = bytearray()  # kept through a full disk, in case room is made
        self._written = 0
        self._problem = ""
        self._lock = threading.Lock()

    def drain(self) -> bool:
        """Copy until the input ends. Return whether everything was written."""
        threading.Thread(target=self._report, daemon=True).start()
        threading.Thread(target=self._sync, daemon=True).start()
        while data := self._read():
            with self._lock:
                self._held += data
                self._write()
                if len(self._held) > _MOST_HELD:
                    break
        self._lock.acquire()  # for good: the other threads have no more to do
        self._write()
        return not self._held

    def _read(self) -> bytes:
        """The pipe is polled, since waking its reader would cost a trigger tens of us."""
        while True:
            try:
                return os.read(0, _READ_BYTES)
            except BlockingIOError:
                time.sleep(_POLL_S)

    def _write(self) -> None:
        try:
            if self._reserve and shutil.disk_usage(self._path).free < self._reserve:
                raise OSError(0, "the disk is nearly full")
            while self._held:
                count = self._file.write(self._held)
                self._written += count
                del self._held[:count]
            self._problem = ""
        except OSError as error:
            self._problem = error.strerror or str(error)

    def _report(self) -> None:
        while True:
            time.sleep(_REPORT_S)
            with self._lock:
                if self._held:
                    self._write()
                news = f"problem {self._problem}" if self._problem else f"written {self._written}"
            with contextlib.suppress(OSError):  # the run may have been killed
                os.write(1, news.encode() + b"\n")

    def _sync(self) -> None:
        while True:
            time.sleep(_SYNC_S)
            with contextlib.suppress(OSError):
                os.fsync(self._file.fileno())


def main() -> int:
    for number in ending_signals():
        signal.signal(number, signal.SIG_IGN)  # the end of the input is what stops it
    path = Path(sys.argv[1])
    stay_out_of_the_way(poll_input=HAS_LARGE_PIPES or path.name == LOG_NAME)
    try:
        with claim(path.parent, path.name):
            complete = _Sink(path, int(sys.argv[2])).drain()
            if path.name == LOG_NAME:
                rebuild(path.parent)
    except (OSError, RtrippleError):
        return 1
    return 0 if complete else 1


if __name__ == "__main__":
    sys.exit(main())
