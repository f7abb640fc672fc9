"""The run's end of a pipe to a sink process. Writing to it never waits for the disk."""

import contextlib
import os
import subprocess
import sys
import threading
from collections import deque
from pathlib import Path
from time import monotonic, sleep

_SLOW_S = 2.0
_CLOSING_S = 10.0  # without progress


class DiskPipe:
    def __init__(self, path: Path, reserve_bytes: int = 0) -> None:
        self.name = path.name
        self.backlog = 0  # bytes that have not yet entered the pipe
        search = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")]
        self._process = subprocess.Popen(
            [sys.executable, "-SPm", "rtripple.runlog.sink", str(path), str(reserve_bytes)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, search))},
            start_new_session=True,
        )
        assert self._process.stdin is not None
        self._input = self._process.stdin
        self._descriptor = self._input.fileno()
        with contextlib.suppress(AttributeError, OSError):  # Windows needs Python 3.12 for this
            os.set_blocking(self._descriptor, False)
        with contextlib.suppress(ImportError, AttributeError, OSError):
            import fcntl

            fcntl.fcntl(self._descriptor, fcntl.F_SETPIPE_SZ, 2**20)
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
        while queue:
            try:
                count = os.write(self._descriptor, queue[0])
            except OSError:  # full, or its reader has gone, which `_listen` reports
                return False
            self.backlog -= count
            if count < len(queue[0]):
                queue[0] = memoryview(queue[0])[count:]
                return False
            queue.popleft()
        return True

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
        self._input.close()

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
