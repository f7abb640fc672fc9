"""Saves a live run's baseline now and then, so that a killed run leaves one too.

Writing JSON would hold up detection, so a process of its own does that.
"""

import pickle
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from rtripple.atomic import drafting
from rtripple.detect.baseline import Baseline
from rtripple.runlog.claim import claim
from rtripple.runlog.pipe import helper_environment
from rtripple.system import ending_signals, start_apart

if TYPE_CHECKING:  # the writer should not wait for numba
    from rtripple.engine import Engine

_INTERVAL_S = 60.0  # the background drifts more slowly than this
_CLOSING_S = 2.0


class Checkpoints:
    """A checkpoint that cannot be written is passed over; the disk has guards of its own."""

    def __init__(self, path: Path) -> None:
        self._writer = start_apart(
            [sys.executable, "-Pm", __name__, str(path)],
            humble=True,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env=helper_environment() | {"OPENBLAS_NUM_THREADS": "1"},
        )
        self._has_work = False
        self._due: float | None = None  # None until this calibration has had a checkpoint
        self._waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._feeder = threading.Thread(target=self._feed, name="checkpoints", daemon=True)
        self._feeder.start()

    def follow(self, engine: "Engine", now: float) -> None:
        """Take a baseline when one is due, but never while a trigger may be near."""
        if not engine.calibrated:
            if self._due is not None:
                self._keep(None)
            self._due = None
        elif (self._due is None or now >= self._due) and not engine.is_deciding:
            self._due = now + _INTERVAL_S
            self._keep(engine.baseline())

    def _keep(self, baseline: Baseline | None) -> None:
        """None removes the file, whose baseline no longer holds."""
        self._has_work = True
        self._waiting.put(pickle.dumps(baseline))

    def close(self) -> None:
        """After this, nothing more is written."""
        self._waiting.put(b"")
        if self._has_work:
            self._feeder.join(_CLOSING_S)
        self._writer.kill()
        self._feeder.join(_CLOSING_S)

    def _feed(self) -> None:
        with suppress(OSError), self._writer as writer:
            assert writer.stdin is not None
            while pickled := self._waiting.get():
                writer.stdin.write(pickled)
                writer.stdin.flush()


def save_whole(baseline: Baseline, path: Path) -> None:
    """A reader finds the earlier file or this one, and never a part, even after a power cut."""
    with drafting(path, durable=True) as draft:
        baseline.save(draft)


def main() -> None:
    for number in ending_signals():
        signal.signal(number, signal.SIG_IGN)  # the end of the input is what stops it
    path = Path(sys.argv[1])
    with suppress(EOFError, pickle.UnpicklingError):  # the run has ended, or was killed
        while True:
            baseline = pickle.load(sys.stdin.buffer)
            with suppress(OSError), claim(path.parent, path.name):
                if baseline is None:
                    path.unlink()
                else:
                    save_whole(baseline, path)


if __name__ == "__main__":
    main()
