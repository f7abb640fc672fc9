"""A run that was killed, or ended, goes on in its own folder."""

import shutil

import numpy as np
import pytest

from rtripple import LiveRun, RtrippleError, open_recording
from rtripple.cli.replay import replay
from rtripple.config import with_settings
from rtripple.policy.assignment import Assignment
from rtripple.runlog.folder import open_run
from support import rtripple, table, wait_for
from support.live import RATE, RealTimeRig, Rig, add_ripple, engine_events, logged, reasons

ARMS = {"sham_share": 0.5, "sham_block": 4}


def _go_on(rig, **options):
    """On a thread, with the stream of a new amplifier."""
    rig.amplifier.close()
    return rig.start(resume=True, **options)


def _drawn(folder, count):
    arms = Assignment(open_run(folder).config.trigger)
    return [arms.draw().kind for _ in range(count)]


def _replays_exactly(folder):
    replay(folder, again := folder.with_name("again"), chunk=173)
    return engine_events(again) == engine_events(folder)


def test_a_run_that_is_killed_twice_goes_on_as_one(tmp_path):
    ledger = {"patient": "P7", "max_per_day": 9, "folder": tmp_path}
    with RealTimeRig(tmp_path, trigger=ARMS | {"max_per_run": 4}, ledger=ledger) as rig:
        rig.launch().calibrate()
        rig.operator.set_min_chance(0.4)
        assert "still going on" in rtripple("run", "--resume", rig.folder, ok=False).stderr
        wait_for((rig.folder / "baseline-latest.json").exists)
        for done in 1, 2:
            rig.ripple()
            rig.kill()
            rig.resume().calibrate()
            status = rig.status()
            assert (status["armed"], status["disarmed_because"]) == (False, "resumed")
            assert (status["triggers"], status["left_today"]) == (done, 9 - done)
            assert status["min_chance"] == 0.4
            rig.operator.arm()
            # A backlog can end the calibration before the stream's pace has been verified.
            wait_for(lambda: not rig.status()["hindrance"])
        for _ in range(3):
            rig.ripple()
        rig.amplifier.mark("late in the run", sample=rig.sent)
        marker = rig.await_event("marker")
        rig.child.terminate()
        said = rig.child.communicate(timeout=120)[0]
        decided = logged(rig.folder, "trigger", "sham")
        assert rig.heard() == [event.id for event in decided if event.kind == "trigger"]
    assert "Triggers: 2; shams: 2" in said and "has 5 of 9" in said
    assert [(e.id, e.kind) for e in decided] == list(enumerate(_drawn(rig.folder, 4), start=1))
    assert reasons(rig.folder, "withheld") == ["run-cap"]
    assert reasons(rig.folder, "disarmed") == ["resumed", "resumed"]
    assert marker.onset > decided[-1].sample
    detections = [event.id for event in logged(rig.folder, "ripple", "rejected")]
    assert detections == list(range(1, len(detections) + 1))
    gaps, calibrations = logged(rig.folder, "gap"), logged(rig.folder, "calibrated")
    for gap, calibrated in zip(gaps, calibrations[1:], strict=True):
        assert calibrated.sample - gap.sample - gap.length < 1.5 * RATE
    assert len(table(rig.folder, "trigger")) == 2 and _replays_exactly(rig.folder)
    rtripple("report", rig.folder, "--noise-floor-s", 0)


def test_an_ended_run_goes_on_with_its_windows_arms_and_its_minute(tmp_path):
    trigger = ARMS | {"sham_by": "window", "max_per_min": 2}
    trigger["windows"] = [{"open": "go", "close": "stop"}]

    def trial(rig):
        rig.amplifier.mark("go", sample=rig.sent - 1)
        wait_for(lambda: rig.status()["window_open"])
        rig.ripple()

    with Rig(tmp_path, trigger=trigger) as rig:
        rig.start().calibrate()
        trial(rig)
        rig.finish()
        for _ in range(2):
            rig.sent = 0
            _go_on(rig).feed(rig.block(2))
            assert not rig.status()["window_open"]
            trial(rig)
            rig.finish()
    assert [event.value for event in logged(rig.folder, "assigned")] == _drawn(rig.folder, 3)
    assert reasons(rig.folder, "window") == ["opened", "closed", "opened", "closed", "opened"]
    assert reasons(rig.folder, "withheld") == ["minute-cap"]
    assert reasons(rig.folder, "end") == ["stopped"] and _replays_exactly(rig.folder)
    replay(tmp_path / "again", tmp_path / "third")
    assert engine_events(tmp_path / "third") == engine_events(rig.folder)
    replay(rig.folder, tmp_path / "other", settings=["montage.channels=A1"])
    assert len(logged(tmp_path / "other", "trigger", "sham")) == 2


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("stored")) as rig:
        rig.start().calibrate()
        rig.ripple()
        rig.operator.note("the last words")
        rig.finish()
    return rig


@pytest.fixture
def rig(stored, tmp_path):
    with Rig(tmp_path) as rig:
        shutil.copytree(stored.folder, rig.folder)
        rig.config, rig.address = stored.config, stored.address
        rig.publish()
        yield rig


def _cut(path, count):
    path.write_bytes(path.read_bytes()[:-count])


def test_files_that_a_power_cut_tore_are_mended(rig):
    _cut(rig.folder / "log.jsonl", 20)
    _cut(rig.folder / "signal.eeg", 8 * 100 + 3)
    _cut(rig.folder / "baseline.json", 1000)
    _go_on(rig, duration_s=6.5).calibrate()
    rig.send(sent := add_ripple(rig.block(1.5), 0.9))
    rig.ended.result(120)
    assert [event.id for event in logged(rig.folder, "trigger")] == [1, 2]
    lost, afresh = (e.value for e in logged(rig.folder, "warning") if e.reason == "resumed")
    assert "50 ms" in lost and "calibrates afresh" in afresh
    with open_recording(rig.folder) as kept:
        samples = kept.read(0, kept.stored_samples)
        assert sum(kept.segments[-1]) == logged(rig.folder, "end")[0].sample
    assert np.isnan(samples).sum() == 2 * 101 and np.array_equal(samples[-len(sent) :], sent)
    replay(rig.folder, again := rig.folder.with_name("again"))
    assert logged(again, "trigger") == logged(rig.folder, "trigger")


def test_a_baseline_that_the_operator_gave_up_does_not_come_back(rig):
    _go_on(rig).operator.recalibrate()
    rig.finish()
    _go_on(rig).feed(rig.block(2))
    assert not rig.status()["calibrated"]


def test_the_operator_is_reminded_why_the_run_had_disarmed(rig):
    _go_on(rig).feed(rig.block(2))
    rig.ripple(skip=RATE)
    rig.finish()
    assert "had disarmed (gap)" in _go_on(rig).await_event("warning", "resumed").value


def test_another_stream_or_config_is_refused_and_the_folder_left_alone(rig):
    before = {path.name: path.read_bytes() for path in rig.folder.iterdir()}
    for key, value in ("trigger.max_per_run", 501), ("montage.bad", ["B1"]), ("trigger.seed", 1):
        with pytest.raises(RtrippleError, match=f"other settings: {key}"):
            LiveRun(with_settings(rig.config, {key: value}), rig.folder, resume=True)
    rig.channels = ("A1", "C1")
    with pytest.raises(RtrippleError, match="the stream differs in B1, C1"):
        _go_on(rig)
    assert {path.name: path.read_bytes() for path in rig.folder.iterdir()} == before
