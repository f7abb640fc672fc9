"""The monitor's frame rate beside a real run."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from rtripple.control.registry import find_run
from rtripple.errors import RtrippleError
from rtripple.monitor.display import open_display
from rtripple.monitor.link import RunLink
from rtripple.system import has_display, monotonic
from rtripple_sim.bench.figure import BenchFigure
from rtripple_sim.demo import free_addresses
from rtripple_sim.synthetic import Scenario, save, simulate

_CHANNELS = 256
_DRAWN = 16  # of those channels
_SETTLING_S = 8  # not measured, while the run calibrates
_MEASURED_S = 20
_SMOOTH_HZ = 30  # the frames a second that are aimed for
_START_UP_S = 180


class PlayedRun(NamedTuple):
    folder: Path
    run: subprocess.Popen[bytes]
    player: subprocess.Popen[bytes]


@contextmanager
def played_run(recording: Path, folder: Path, options: Sequence[str] = ()) -> Iterator[PlayedRun]:
    """`rtripple play` into `rtripple run` over loopback, from when the run can be reached."""
    signal, markers, triggers = free_addresses(3)
    config = folder.with_suffix(".toml")
    config.write_text(
        f'source = {{kind = "zmq", address = "{signal}", timeout_s = 60, silence_ms = 5000}}\n'
        f'markers = [{{kind = "zmq", address = "{markers}"}}]\n'
        f'outputs = [{{kind = "zmq", address = "{triggers}"}}]\n'
        "detector.calibration_s = 5\nlog.min_free_mb = 20\n"
    )
    playing = ["play", str(recording), "--to", "zmq", "--block-ms", "5"]
    playing += ["--address", signal, "--marker-address", markers]
    with ExitStack() as stack:
        processes = []
        for words in (playing, ["run", str(config), "--out", str(folder), *options]):
            command = [sys.executable, "-m", "rtripple", *words]
            processes.append(
                stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
            )
            stack.callback(processes[-1].kill)
        player, run = processes
        _await_run(folder, run)
        yield PlayedRun(folder, run, player)


def _await_run(folder: Path, run: subprocess.Popen[bytes]) -> None:
    deadline = monotonic() + _START_UP_S
    while run.poll() is None and monotonic() < deadline:
        with suppress(RtrippleError):
            find_run(folder)
            return
        time.sleep(0.05)
    raise RtrippleError("The run did not start; any cause is printed above.")


def _measure(application: Any, link: RunLink) -> Iterator[BenchFigure]:
    from PySide6.QtCore import QEvent, QEventLoop, QObject, QTimer

    from rtripple.monitor.window import MonitorWindow

    painted: list[float] = []

    class Counter(QObject):
        def eventFilter(self, watched: QObject, event: QEvent) -> bool:
            if event.type() == QEvent.Type.Paint and not window.traces.alarm:
                painted.append(monotonic())
            return False

    window, counter, loop = MonitorWindow(link), Counter(), QEventLoop()
    window.traces.installEventFilter(counter)
    window.show()
    for seconds in (_SETTLING_S, _MEASURED_S):
        painted.clear()
        began, used = monotonic(), time.process_time()
        QTimer.singleShot(1000 * seconds, loop.quit)
        loop.exec()
    took, used = monotonic() - began, time.process_time() - used
    window.close()
    title = f"Monitor, {len(link.channels)} of {len(window.known.channels)} channels drawn"
    frame_ms = 1000 * took / max(len(painted), 1)
    yield BenchFigure(
        f"{title}: a frame", frame_ms, 1000 / _SMOOTH_HZ, "30 a second", "ms", "at_most", 1
    )
    yield BenchFigure(f"{title}: processor", used, took, "real time", "s", "at_most", 1)


def frame_rate() -> Iterator[BenchFigure]:
    if not has_display():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    application = open_display()
    with tempfile.TemporaryDirectory() as scratch:
        recording = Path(scratch, "signal.edf")
        duration_s = _SETTLING_S + _MEASURED_S + 12
        save(simulate(Scenario(channels=_CHANNELS, duration_s=duration_s, lead_in_s=6)), recording)
        options = ["--arm", "--set", "trigger.mode=sham", "--set", "log.signal=false"]
        with (
            played_run(recording, Path(scratch, "run"), options) as played,
            RunLink(played.folder, None, blind=False) as link,
        ):
            link.choose((link.first.overview or {})["channels"][:_DRAWN])
            yield from _measure(application, link)
