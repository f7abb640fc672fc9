"""The monitor as a process beside the run."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from rtripple import ControlClient
from rtripple.monitor.launch import monitor_process
from rtripple_sim.bench.monitor import played_run
from support import RTRIPPLE, rtripple, table, wait_for
from support.monitor import application, busy_recording, settings

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's displays and signals")


@pytest.fixture
def no_display(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)


def is_polling(process):
    """It then holds two connections: one for polls and one for commands."""
    return sum(link.status == psutil.CONN_ESTABLISHED for link in process.net_connections()) >= 2


def monitors_of(parent):
    return [child for child in psutil.Process(parent).children() if "monitor" in child.cmdline()]


@linux
def test_closing_freezing_or_killing_it_changes_nothing(tmp_path):
    application()
    recording = busy_recording(tmp_path / "signal.edf")
    options = [*settings(mode="live", sham_share=0.5), "--arm", "--monitor"]
    with (
        played_run(recording, tmp_path / "run", options) as played,
        ControlClient(played.folder, timeout_s=30) as client,
    ):

        def more_triggers():
            before = client.status()["triggers"]
            wait_for(lambda: client.status()["triggers"] > before + 1)

        def have_attached():
            """Calibration is kept from ending, so that they attach during it at any load."""
            time.sleep(0.3)
            if client.status()["calibration_progress"] > 0.6:
                client.recalibrate()
            return all(map(is_polling, [own, *others]))

        (own,) = wait_for(lambda: monitors_of(played.run.pid))
        command = [*RTRIPPLE, "monitor", "--run", played.folder, "--blind", "--channels", "LH*"]
        others = [psutil.Popen(command, stderr=subprocess.PIPE) for _ in range(2)]
        try:
            wait_for(have_attached, 200)
            assert own.nice() >= 10
            assert os.getsid(own.pid) == own.pid
            client.arm()
            more_triggers()
            own.suspend()
            others[0].send_signal(signal.SIGINT)
            others[1].kill()
            assert b"Traceback" not in others[0].communicate(timeout=60)[1]
            assert others[0].returncode == 0
            more_triggers()
            assert client.status()["armed"]
            played.run.terminate()
            assert played.run.wait(60) == 0
            wait_for(lambda: not own.is_running() or own.status() == psutil.STATUS_ZOMBIE)
        finally:
            for process in filter(psutil.Process.is_running, [own, *others]):
                process.kill()
            others[1].communicate()
    rtripple("replay", played.folder, "--out", tmp_path / "replay")
    for kind in ("ripple", "rejected", "trigger", "sham", "withheld"):
        assert table(played.folder, kind) == table(tmp_path / "replay", kind)
    assert len(table(played.folder, "ripple")) >= 4
    assert not table(played.folder, "gap")


@linux
def test_without_a_display_it_says_so_in_one_line(no_display):
    (line,) = rtripple("monitor", ok=False).stderr.splitlines()
    assert "needs a display" in line


def test_a_display_that_qt_cannot_open_is_one_line_and_no_abort(monkeypatch):
    application()
    monkeypatch.setenv("QT_QPA_PLATFORM", "nonesuch")
    done = rtripple("monitor", ok=False)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert "cannot open the display" in line


@pytest.mark.parametrize(
    ("error", "expected"),
    [
        ("ModuleNotFoundError(name='PySide6')", "rtripple[monitor]"),
        ("ImportError('libEGL.so.1: cannot open')", "libEGL.so.1"),
    ],
)
def test_a_monitor_that_cannot_start_is_one_warning(tmp_path, monkeypatch, error, expected):
    (tmp_path / "PySide6.py").write_text(f"raise {error}")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    warnings = []
    with monitor_process(tmp_path, warnings.append):
        wait_for(lambda: warnings)
    (line,) = warnings
    assert line.startswith("The run goes on without a monitor.")
    assert expected in line


def test_launching_imports_no_qt():
    code = "import sys, rtripple.monitor.launch; sys.exit('PySide6' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
