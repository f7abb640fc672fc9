from support import rtripple, table
from support.live import Rig


def test_what_the_user_sets_wins_over_the_runs_commands(tmp_path):
    with Rig(tmp_path) as rig:
        rig.start().calibrate()
        rig.operator.set_threshold(sd=5)
        for _ in range(3):
            rig.ripple()
    same = rtripple("replay", rig.folder, "--out", tmp_path / "same")
    assert len(table(tmp_path / "same", "ripple")) >= 3 and "command" not in same.stderr
    for name, setting, words, found in (
        ("strict", "detector.threshold_sd=100", "are left out: threshold threshold_sd=5", False),
        ("other", "trigger.lockout_ms=5", "still apply: threshold threshold_sd=5", True),
    ):
        done = rtripple("replay", rig.folder, "--out", tmp_path / name, "--set", setting)
        assert words in done.stderr and bool(table(tmp_path / name, "ripple")) == found
