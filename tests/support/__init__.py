"""Helpers that tests across the tree share."""

import csv
import socket
import subprocess
import sys
import time
import uuid
from pathlib import Path

import pytest

from support import warm_start

ROOT = Path(__file__).parents[2]
RTRIPPLE = [sys.executable, "-m", "rtripple"]


def needs_posix():
    if sys.platform == "win32":
        pytest.skip("needs signals, pseudo-terminals or other parts of POSIX")


def shared(relative):
    """A file of the reference data beside the checkout; the test skips without it."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"needs ../shared/{relative}, which is not part of the project")
    return path


def rtripple(*words, ok=True, cwd=None, fresh=False, **options):
    """Run the real command. It must succeed (or fail, if not `ok`) without a traceback.

    A `fresh` one starts in a new interpreter, as a user's does.
    """
    words = list(map(str, words))
    if fresh or options or sys.platform != "linux":
        piped = {"capture_output": True, "text": True}
        done = subprocess.run([*RTRIPPLE, *words], cwd=cwd, timeout=240, **piped, **options)
    else:
        done = warm_start.run(words, cwd, timeout=240)
    assert "Traceback" not in done.stderr, done.stderr
    assert (done.returncode == 0) == ok, done.stdout + done.stderr
    return done


def table(folder, kind=None):
    with (Path(folder) / "events.tsv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    return [row for row in rows if kind in (None, row["trial_type"])]


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def stream_name():
    return f"test-{uuid.uuid4().hex[:10]}"


def wait_for(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the awaited condition never came true"
        time.sleep(0.01)
    return result


def is_about_five_percent(p_values):
    """Whether as many null cases are rejected as should be, within 2.7 standard errors."""
    share = sum(p <= 0.05 for p in p_values) / len(p_values)
    return abs(share - 0.05) < 2.7 * (0.0475 / len(p_values)) ** 0.5
