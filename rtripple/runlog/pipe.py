"""The run's end of a pipe to a sink process. Writing to it never waits for the disk."""

import os
import subprocess
import sys
import threading
from collections import deque
from pathlib import Path
from time import sleep
from typing import Any

from rtripple.system import Pipe, monotonic, start_apart

_SLOW_S = 2.0
_CLOSING_S = 10.0  # without progress


def helper_environment() -> dict[str, str]:
    """One in which a child process finds this very package."""
    search = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")]
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, search))}


def start_helper(module: str, *arguments: str, **options: Any) -> subprocess.Popen[bytes]:
    """Run a module of this package apart. Without site-packages it starts at once."""
    return start_apart(
        [sys.executable, "-SPm", f"rtripple.runlog.{module}", *arguments],
        env=helper_environment(),
        **options,
    )


class DiskPipe:
    def __init__(self, path: Path, reserve_bytes: int = 0) -> None:
        self.name = path.name
        self.backlog = 0  # bytes that have not yet entered the pipe
        self._pipe = Pipe()
        self._process = start_helper(
            "sink", str(path), str(reserve_bytes), stdin=self._pipe.reader, stdout=subprocess.PIPE
        )
        os.close(self._pipe.reader)
        self._is_open = True
        self._queue: deque[bytes | memoryview] = deque()
        self._given = self._written = 0
        self._awaited = (0, monotonic())  # a count of bytes, and since when it has been due
        self._failure, self._slow = "", False
        self._listener = threading.Thread(target=self._listen, name="disk-pipe", daemon=True)
        self._listener.start()

    def write(self, data: bytes) -> bool:
        """Queue `data`. Return whether it has left this process, and so would survive a kill."""
        self._queue.append(data)
        self._given += len(data)
        self.backlog += len(data)
        return self.flush()

    def flush(self) -> bool:
        queue = self._queue
        while queue and self._is_open:
            try:
                count = self._pipe.write(queue[0])
            except OSError:  # full, or its reader has gone, which `_listen` reports
                return False
            self.backlog -= count
            if count < len(queue[0]):
                queue[0] = memoryview(queue[0])[count:]
            else:
                queue.popleft()
        return not queue

    def problem(self, now: float) -> tuple[str, str] | None:
        """The (reason, message) of what is wrong now, if anything."""
        if self._failure:
            return "disk-full", f"Cannot write {self.name}: {self._failure}."
        if self._written >= self._awaited[0]:
            self._awaited = (self._given, now)
        self._slow = now - self._awaited[1] > _SLOW_S
        if self._slow:
            return "disk-slow", f"The disk is over {_SLOW_S:g} s behind with {self.name}."
        return None

    def end_input(self) -> None:
        """Hand over the backlog, for as long as the sink goes on taking it."""
        deadline, left = monotonic() + _CLOSING_S, self.backlog
        while not self.flush() and monotonic() < deadline and self._process.poll() is None:
            if self.backlog < left:
                deadline, left = monotonic() + _CLOSING_S, self.backlog
            sleep(0.002)
        if self._is_open:
            self._is_open = False
            self._pipe.close()

    def wait(self) -> bool:
        """Wait for the sink to finish. Return whether it wrote everything."""
        written = self._written
        self._listener.join(_CLOSING_S)
        if not self._slow or self._written > written:  # building the table can take a while
            self._listener.join(5 * _CLOSING_S)
        return not self._listener.is_alive() and self._process.wait() == 0 and not self.backlog

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                word, _, rest = line.decode(errors="replace").strip().partition(" ")
                if word == "written":
                    self._written, self._failure = int(rest), ""
                else:
                    self._failure = rest
        self._failure = self._failure or "its writer has stopped"
