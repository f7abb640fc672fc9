"""Holds every change to the promises of each release in `released/`."""

import subprocess
import sys

from support import ROOT


def test_names_configs_and_stored_runs_of_every_release_still_work():
    check = [sys.executable, ROOT / "tests" / "released" / "check.py"]
    done = subprocess.run(check, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.startswith("0 broken promises") and "over 0 releases" not in done.stdout
