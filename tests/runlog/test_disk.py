"""A slow disk, a full one, and a run that is killed."""

import os
import signal
import sys
from contextlib import contextmanager

import pytest

from rtripple import RtrippleError
from rtripple.cli.replay import replay
from rtripple.runlog import live
from support import rtripple, table, wait_for
from support.live import Rig, ending, logged, reasons, writers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds the writers in /proc")


@contextmanager
def _stalled_disk(folder):
    ids = wait_for(lambda: len(found := writers(folder)) == 2 and found).values()
    try:
        for each in ids:
            os.kill(each, signal.SIGSTOP)
        yield
    finally:
        for each in ids:
            os.kill(each, signal.SIGCONT)


def _fill_disk(process_id, size):
    import resource

    resource.prlimit(process_id, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def test_a_slow_disk_disarms_holds_nothing_up_and_loses_nothing(tmp_path):
    with Rig(tmp_path) as rig:
        rig.start().calibrate()
        with _stalled_disk(rig.folder):
            rig.feed(rig.block(100))  # more than the pipe holds
            wait_for(lambda: rig.status()["disarmed_because"] == "disk-slow")
            rig.ripple()
            assert not rig.heard()
        rig.rearm()
        rig.ripple()
        rig.finish()
        assert rig.heard() == [1]
    assert (rig.folder / "signal.eeg").stat().st_size == rig.sent * 8
    assert reasons(rig.folder, "withheld") == ["disarmed"]


def test_a_stalled_disk_cannot_fill_the_memory_nor_let_an_unlogged_trigger_out(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(live, "_MOST_SIGNAL_BACKLOG", 1000)
    with Rig(tmp_path) as rig:
        rig.start().calibrate()
        with _stalled_disk(rig.folder):
            for _ in range(200):  # six bytes a character, so more than the pipe holds
                rig.operator.note("\N{MICRO SIGN}" * 1024)
            rig.ripple()
            assert not rig.heard()
            wait_for(lambda: rig.status()["disarmed_because"] == "disk-slow")
            rig.feed(rig.block(100))
            wait_for(lambda: any(event.reason == "signal-ended" for event in rig.run.news()))
        rig.finish()
    assert len(table(rig.folder, "command")) == 201


def test_a_full_disk_disarms_and_the_log_goes_on_once_there_is_room(tmp_path):
    with Rig(tmp_path) as rig:
        rig.start().calibrate()
        writer = wait_for(lambda: writers(rig.folder).get("log.jsonl"))
        _fill_disk(writer, 1)
        rig.operator.note("kept")
        wait_for(lambda: rig.status()["disarmed_because"] in ("disk-full", "disk-slow"))
        rig.ripple()
        assert not rig.heard()
        _fill_disk(writer, 2**40)
        rig.rearm()
        rig.finish()
    assert "kept" in [row["value"] for row in table(rig.folder, "command")]
    assert "disk-full" in reasons(rig.folder, "fault")
    assert reasons(rig.folder, "withheld") == ["disarmed"]


def test_a_disk_that_stays_full_ends_with_one_error_and_a_folder_that_replays(tmp_path):
    with Rig(tmp_path) as rig:
        rig.launch(fresh=True).calibrate()
        rig.ripple()
        rig.await_event("sent")
        wait_for(lambda: (rig.folder / "signal.eeg").stat().st_size == rig.sent * 8)
        size = (rig.folder / "log.jsonl").stat().st_size + 10
        for each in (rig.child.pid, *writers(rig.folder).values()):
            _fill_disk(each, size)
        rig.ripple()
        wait_for(lambda: not rig.status()["armed"])
        rig.child.terminate()
        status, message = ending(rig.child)
    assert (status, message.count("\n")) == (1, 1)
    assert "disk may be full" in message
    assert not (rig.folder / "baseline.json").exists()
    replay(rig.folder, tmp_path / "again")
    assert "recording" in reasons(tmp_path / "again", "warning")
    assert len(table(rig.folder, "trigger")) == len(table(tmp_path / "again", "trigger")) == 1


@pytest.mark.parametrize(("min_free_mb", "duration_s"), [(1e12, None), (1, 1e13)])
def test_too_little_room_is_refused_before_the_run(tmp_path, min_free_mb, duration_s):
    with Rig(tmp_path, log={"min_free_mb": min_free_mb}) as rig:
        with pytest.raises(RtrippleError, match="Make room"):
            rig.start(duration_s=duration_s)
        assert not rig.folder.exists()


def test_after_sigkill_the_log_holds_every_trigger_and_the_folder_opens(tmp_path):
    with Rig(tmp_path) as rig:
        rig.launch().calibrate()
        rig.ripple()
        wait_for(lambda: (rig.folder / "signal.eeg").stat().st_size == rig.sent * 8)
        # A shell kills a job by its whole group.
        assert os.getpgid(rig.child.pid) not in map(os.getpgid, writers(rig.folder).values())
        with _stalled_disk(rig.folder):  # so that the last trigger is not yet in the file
            rig.ripple()
            rig.child.kill()
            rig.child.wait()
        wait_for(lambda: not writers(rig.folder))
        assert [int(row["id"]) for row in table(rig.folder, "trigger")] == rig.heard() != []
    assert not logged(rig.folder, "end")
    rows = table(rig.folder)
    (rig.folder / "events.tsv").unlink()
    with (rig.folder / "log.jsonl").open("ab") as log:
        log.write(b'{"kind":"rip')  # as a power cut might leave it
    replay(rig.folder, tmp_path / "again")
    assert table(rig.folder) == rows
    assert table(tmp_path / "again", "trigger")[0] == table(rig.folder, "trigger")[0]
    pytest.importorskip("matplotlib")
    rtripple("report", rig.folder, "--noise-floor-s", 0)
    assert (rig.folder / "report.html").stat().st_size > 1000
