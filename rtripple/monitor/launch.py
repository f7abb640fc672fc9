"""Starts the monitor beside a run. Nothing here imports Qt."""

import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rtripple.system import start_apart

_REAP_S = 0.2


@contextmanager
def monitor_process(
    run_folder: Path, warn: Callable[[str], None], blind: bool = False
) -> Iterator[None]:
    """Keep a monitor open on a run, in a process of its own.

    If it cannot start, or dies, `warn` gets one line, from another thread.
    """
    try:
        process = _start(run_folder, blind)
    except OSError as error:
        warn(f"The run goes on without a monitor. {error}")
        process = None
    if process is None:
        yield
        return
    leaving = threading.Event()
    watcher = threading.Thread(
        target=_watch, args=(process, leaving, warn), name="monitor", daemon=True
    )
    watcher.start()
    try:
        yield
    finally:
        leaving.set()
        process.kill()  # it has nothing to save, and a frozen one heeds no other signal
        watcher.join(_REAP_S)


def _start(run_folder: Path, blind: bool) -> subprocess.Popen[bytes]:
    words = ["monitor", "--run", str(run_folder.resolve())]
    if blind:
        words.append("--blind")
    return start_apart(
        [sys.executable, "-m", "rtripple", *words],
        humble=True,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
    )


def _watch(
    process: subprocess.Popen[bytes], leaving: threading.Event, warn: Callable[[str], None]
) -> None:
    with process:
        last = b"".join(deque(process.stderr or (), maxlen=1)).decode(errors="replace").strip()
    if process.returncode and not leaving.is_set():
        cause = last.removeprefix("Error: ") if process.returncode > 0 else ""
        with suppress(OSError):  # a closed terminal
            warn(f"The run goes on without a monitor. {cause or 'Its process was ended.'}")
