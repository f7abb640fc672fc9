import numpy as np
import pytest

from rtripple import RtrippleError
from rtripple.cli.replay import replay
from rtripple.runlog.folder import open_run
from support import rtripple, table
from support.live import RATE, Rig, add_ripple, background, engine_events, logged

QUICK = ("--set", "detector.calibration_s=4", "--set", "detector.threshold_sd=12")


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    place = tmp_path_factory.mktemp("replayed")
    np.save(place / "signal.npy", add_ripple(background(8, np.random.default_rng(0)), 6))
    (place / "markers.tsv").write_text("onset\tvalue\n5.5\tgo\n")
    words = (place / "signal.npy", "--rate", RATE, "--markers", place / "markers.tsv", *QUICK)
    return place / "out", words, rtripple("replay", *words, "--out", place / "out").stdout


def test_a_replay_writes_the_table_and_sums_up(replayed):
    out, _, said = replayed
    (ripple,) = table(out, "ripple")
    assert 5.9 < float(ripple["onset"]) <= float(ripple["decided"]) < 6
    assert ripple["verdict"] == "confirmed"
    assert [(row["onset"], row["value"]) for row in table(out, "marker")] == [("5.5", "go")]
    assert "Ripples: 1 " in said


def test_the_chunk_size_changes_nothing_and_no_folder_is_overwritten(replayed, tmp_path):
    out, words, _ = replayed
    rtripple("replay", *words, "--chunk", 1, "--out", tmp_path)
    with pytest.raises(RtrippleError, match="never overwrites"):
        replay(out, tmp_path)
    assert engine_events(tmp_path) == engine_events(out)


def test_a_run_that_only_monitored_predicts_triggers_in_another_mode(tmp_path):
    with Rig(tmp_path, trigger={"mode": "monitor"}) as rig:
        rig.start(arm=False).calibrate()
        rig.ripple()
        rig.finish()
        replay(rig.folder, tmp_path / "live", settings=["trigger.mode=live"])
        assert not rig.heard()
    (trigger,) = logged(tmp_path / "live", "trigger")
    assert trigger.sample == logged(rig.folder, "ripple")[0].sample


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b'"format_version":1', b'"format_version":2', "Upgrade"),
        (b'{"kind":"calibrated"', b"\0", "damaged"),
        (b"rtripple-log", b"other", "rtripple header"),
    ],
)
def test_a_newer_or_damaged_log_is_explained(replayed, tmp_path, old, new, words):
    log = (replayed[0] / "log.jsonl").read_bytes()
    (tmp_path / "log.jsonl").write_bytes(log.replace(old, new))
    with pytest.raises(RtrippleError, match=words):
        open_run(tmp_path)
