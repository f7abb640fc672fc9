"""A patient's dose is counted across runs, processes and kills."""

import json
import os
import subprocess
import sys
from contextlib import closing

import pytest

from rtripple import Config, RtrippleError
from rtripple.cli.replay import replay
from rtripple.events import Event
from rtripple.live import allowance as allowance_module
from rtripple.live import ledger as ledger_module
from rtripple.live.allowance import Allowance
from rtripple.live.ledger import DAY_S, Ledger, ledger_path
from support import needs_posix, wait_for
from support.live import RealTimeRig, Rig, engine_events, logged, reasons

TRIGGER = Event("trigger", 0, id=1)


class Computer:
    """Runs that share a ledger, on clocks that the test sets."""

    def __init__(self, folder, monkeypatch):
        self.path = folder / "patient-p7.jsonl"
        self.uptime, self.unix_time, self.boot = 500.0, 2e9, "first"
        self.ledgers = []
        for module in ledger_module, allowance_module:
            monkeypatch.setattr(module, "uptime", lambda: self.uptime)
        monkeypatch.setattr(ledger_module, "boot_id", lambda: self.boot)
        monkeypatch.setattr(ledger_module, "unix_time", lambda: self.unix_time)

    def wait(self, seconds):
        self.uptime += seconds
        self.unix_time += seconds

    def run(self, max_per_day=3, **trigger):
        ledger = {"patient": "P7", "max_per_day": max_per_day}
        self.ledgers.append(Ledger(self.path))
        return Allowance(self.ledgers[-1], Config(ledger=ledger, trigger=trigger), "a run")

    def spend(self, count):
        run = self.run(count)
        for _ in range(count):
            assert run.spend(TRIGGER) is None
            self.wait(100)


@pytest.fixture
def computer(tmp_path, monkeypatch):
    yield (computer := Computer(tmp_path, monkeypatch))
    for ledger in computer.ledgers:
        ledger.close()


def test_a_day_is_any_24_hours(computer):
    computer.spend(3)
    run = computer.run()
    computer.wait(DAY_S - 301)
    assert (run.spend(TRIGGER), computer.run().left) == ("day-cap", 0)
    computer.wait(2)
    assert (run.left, computer.run().left) == (1, 1)


@pytest.mark.parametrize("step_s", [-3 * DAY_S, 3 * DAY_S])
def test_setting_the_clock_neither_renews_the_cap_nor_prolongs_it(computer, step_s):
    computer.spend(3)
    computer.unix_time += step_s
    assert computer.run().left == 0
    computer.wait(DAY_S)
    assert computer.run().left == 3


@pytest.mark.parametrize(("off_s", "left"), [(60, 0), (DAY_S, 3), (-30 * DAY_S, 0)])
def test_after_a_restart_of_the_computer_the_wall_clock_counts(computer, off_s, left):
    computer.spend(3)
    computer.boot, computer.uptime = "second", 1000.0
    computer.unix_time += off_s
    run = computer.run()
    assert run.left == left
    assert any("future" in remark for remark in run.ledger.remarks) == (off_s < 0)


def test_the_longer_lockout_and_the_minutes_cap_hold_across_runs(computer):
    slow, quick = computer.run(9, lockout_ms=5000), computer.run(9, lockout_ms=0, max_per_min=2)
    assert slow.spend(TRIGGER) is None
    computer.wait(5.1)
    assert quick.spend(TRIGGER) == "other-run"
    computer.wait(0.2)
    assert quick.spend(TRIGGER) is None
    computer.wait(5)
    assert slow.spend(TRIGGER) == "other-run"
    computer.wait(49)
    assert quick.spend(TRIGGER) == "other-run"
    computer.wait(1)
    assert quick.spend(TRIGGER) is None


def test_a_ledger_cut_anywhere_in_its_last_entry_still_counts_it(computer):
    computer.spend(2)
    whole = computer.path.read_bytes()
    for lost in range(1, len(whole.splitlines()[-1]) + 1, 7):
        computer.path.write_bytes(whole[:-lost])
        assert computer.run().left == computer.run().left == 1


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (b'"uptime": 500.0', b'"uptime": NaN', "Line 2 .* damaged"),
        (b'{"kind"', b'\0\0\0\0"', "Line 2 .* damaged"),
        (b"rtripple-ledger", b"shopping-list", "Line 1 .* damaged"),
        (b'"format_version": 1', b'"format_version": 2', "Upgrade"),
    ],
)
def test_a_damaged_ledger_is_refused_and_left_as_it_is(computer, old, new, said):
    computer.spend(2)
    computer.path.write_bytes(damaged := computer.path.read_bytes().replace(old, new, 1))
    with pytest.raises(RtrippleError, match=said):
        computer.run()
    assert computer.path.read_bytes() == damaged


def test_a_ledger_that_an_editor_saved_reads_the_same(computer):
    computer.spend(2)
    saved = b"\xef\xbb\xbf" + computer.path.read_bytes().replace(b"\n", b"\r\n\r\n").rstrip()
    computer.path.write_bytes(saved)
    assert computer.run().spend(TRIGGER) is None and computer.run().left == 0


def test_a_patient_has_one_ledger_however_the_code_is_typed():
    paths = {ledger_path(Config(ledger={"patient": code}).ledger) for code in ("p07", "P07")}
    assert len(paths) == 1 and paths.pop().is_relative_to(os.environ["XDG_STATE_HOME"])
    with pytest.raises(ValueError, match="cannot name a file"):
        Config(ledger={"patient": "../P07"})


_SPENDER = """
import sys
from pathlib import Path
from rtripple import Config, Event
from rtripple.live.allowance import Allowance
from rtripple.live.ledger import Ledger, LedgerBusyError
limits = {"train_ms": 0, "lockout_ms": 0, "max_per_min": 1000, "max_age_ms": 1e-9}
config = Config(ledger={"patient": "P7", "max_per_day": 200}, trigger=limits)
run, spent = Allowance(Ledger(Path(sys.argv[1])), config, ""), 0
print(flush=True)
input()
while run.left:
    try:
        spent += run.spend(Event("trigger", 0, id=1)) in (None, "expired")
    except LedgerBusyError:
        pass
print(spent)
"""


def test_processes_that_race_spend_the_cap_exactly(tmp_path):
    command = [sys.executable, "-c", _SPENDER, tmp_path / "ledger"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    racers = [subprocess.Popen(command, **pipes) for _ in range(3)]
    for racer in racers:
        racer.stdout.readline()
    for racer in racers:
        os.write(racer.stdin.fileno(), b"\n")
    assert sum(int(racer.communicate(timeout=120)[0]) for racer in racers) == 200
    assert len((tmp_path / "ledger").read_bytes().splitlines()) == 201


def test_nothing_is_entered_while_another_run_holds_the_ledger(computer):
    one, other = computer.run(), computer.run()
    with one.ledger.locked(0), pytest.raises(RtrippleError, match="does not let go"):
        other.spend(TRIGGER)
    assert computer.run().left == 3


def _patient(tmp_path, cap):
    return {"patient": "P7", "max_per_day": cap, "folder": tmp_path}


def _entered(tmp_path):
    lines = (tmp_path / "patient-p7.jsonl").read_text().splitlines()
    return [json.loads(line)["kind"] for line in lines[1:]]


def test_the_cap_outlives_a_killed_run_counts_both_arms_and_replays(tmp_path):
    sections = {"ledger": _patient(tmp_path, 2), "trigger": {"sham_share": 0.5, "sham_block": 2}}
    with RealTimeRig(tmp_path / "first", **sections) as first:
        first.launch().calibrate()
        first.ripple()
        first.kill()
        said = first.child.communicate()[0]
    assert "Patient P7 has 2 of 2" in said and "| P7: 2 left |" in said
    assert 'Took rules = 3 and detector.kind = "learned"' in said
    with RealTimeRig(tmp_path / "second", **sections) as rig:
        assert rig.start().status()["left_today"] == 1
        rig.calibrate()
        rig.ripple()
        rig.ripple()
        assert "24 hours" in rig.status()["hindrance"]
        rig.finish()
    decided = [event.kind for r in (first, rig) for event in logged(r.folder, "trigger", "sham")]
    assert _entered(tmp_path) == decided and reasons(rig.folder, "withheld") == ["day-cap"]
    replay(rig.folder, tmp_path / "again")
    assert engine_events(tmp_path / "again") == engine_events(rig.folder)


@pytest.mark.parametrize(("share", "kind"), [(0, "trigger"), (1, "sham")])
def test_an_entry_is_synced_first_and_the_ledger_overrules_the_engine(
    tmp_path, monkeypatch, share, kind
):
    monkeypatch.setattr(Allowance, "tell", lambda *_: [])
    with RealTimeRig(tmp_path, ledger=_patient(tmp_path, 1), trigger={"sham_share": share}) as rig:
        rig.start().calibrate()
        heard_at_sync = []
        monkeypatch.setattr(ledger_module, "fsync", lambda _: heard_at_sync.append([*rig.heard()]))
        rig.ripple()
        rig.ripple()
        rig.finish()
        assert heard_at_sync == [[]] and rig.heard() == [1] * (kind == "trigger")
    assert _entered(tmp_path) == [kind] and reasons(rig.folder, "unsent") == ["day-cap"]


def test_a_run_follows_another_and_sends_nothing_once_the_ledger_fails(tmp_path, monkeypatch):
    needs_posix()

    def refuse(_):
        raise OSError(28, "No space left on device")

    with RealTimeRig(tmp_path, ledger=_patient(tmp_path, 5)) as rig:
        rig.start()
        with closing(Ledger(ledger_path(rig.config.ledger))) as other, other.locked(5):
            other.add("trigger", 0.1, "another", 1)
        wait_for(lambda: rig.status()["left_today"] == 4)
        rig.calibrate()
        monkeypatch.setattr(ledger_module, "fsync", refuse)
        rig.ripple()
        assert "No space" in rig.await_event("fault", "ledger").value
        assert _entered(tmp_path) == ["trigger"] and not rig.status()["armed"]
        rig.rearm()
        other.path.unlink()
        wait_for(lambda: not rig.status()["armed"])
        with pytest.raises(RtrippleError, match=r"Cannot arm\. Cannot keep the ledger"):
            rig.operator.arm()
        rig.finish()
        assert not rig.heard()
    assert reasons(rig.folder, "unsent") == ["ledger"]


def test_a_ledger_that_cannot_be_kept_leaves_no_run(tmp_path):
    (tmp_path / "file").touch()
    with RealTimeRig(tmp_path, ledger=_patient(tmp_path / "file" / "below", 5)) as rig:
        with pytest.raises(RtrippleError, match="Cannot keep the ledger"):
            rig.start()
        assert not rig.folder.exists()


@pytest.mark.parametrize(("rig_class", "mode"), [(Rig, "live"), (RealTimeRig, "sham")])
def test_a_rehearsal_keeps_to_the_cap_and_spends_nothing(tmp_path, rig_class, mode):
    with rig_class(tmp_path, ledger=_patient(tmp_path, 1), trigger={"mode": mode}) as rig:
        rig.start().calibrate()
        rig.ripple()
        rig.ripple()
        rig.finish()
    assert reasons(rig.folder, "withheld") == ["day-cap"]
    assert "spends nothing" in rig.run.summary()[-1] and not list(tmp_path.glob("patient*"))


@pytest.mark.parametrize(("rules", "warnings"), [(2, 0), (3, 1)])
def test_a_run_without_a_patient_says_that_its_caps_start_afresh(tmp_path, rules, warnings):
    with Rig(tmp_path, rules=rules) as rig:
        rig.start().finish()
    assert reasons(rig.folder, "warning").count("no-ledger") == warnings
    assert not logged(rig.folder, "allowance")
