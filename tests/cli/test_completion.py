import os
import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("rep", ["replay", "report"]),
        ("run --res", ["--resume"]),
        ("init --rig n", ["nihon-kohden"]),
    ],
)
def test_a_shell_is_offered_commands_options_and_rigs_without_a_wait(tmp_path, typed, offered):
    asking = {
        "_RTRIPPLE_COMPLETE": "complete_bash",
        "COMP_WORDS": f"rtripple {typed}",
        "COMP_CWORD": str(len(typed.split())),
    }
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "rtripple"],
        env=os.environ | asking,
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == offered
    assert "typer" in done.stderr and "numpy" not in done.stderr
    assert not list(tmp_path.iterdir())
