"""A run keeps its computer awake. The programs that do so are those of tests/stand_ins."""

import pytest

from rtripple.system import staying_awake
from support import needs_posix, wait_for
from support.live import Rig


def test_it_lets_go_at_the_end(tmp_path, monkeypatch):
    needs_posix()
    monkeypatch.setenv("AWAKE_FILE", str(awake := tmp_path / "awake"))
    with Rig(tmp_path) as rig:
        rig.start()
        wait_for(awake.exists)
        rig.finish()
    assert not awake.exists()


def test_a_killed_run_lets_go(tmp_path, monkeypatch):
    needs_posix()
    monkeypatch.setenv("AWAKE_FILE", str(awake := tmp_path / "awake"))
    with Rig(tmp_path) as rig:
        rig.launch()
        wait_for(awake.exists)
        rig.child.kill()
        wait_for(lambda: not awake.exists())


@pytest.mark.parametrize("script", [None, "echo Access denied >&2; exit 1", "exec /bin/sleep 60"])
def test_a_program_that_is_missing_refuses_or_hangs_goes_unmentioned(
    tmp_path, monkeypatch, capfd, script
):
    needs_posix()
    for name in ("systemd-inhibit", "caffeinate") if script else ():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with staying_awake():
        pass
    assert capfd.readouterr() == ("", "")
