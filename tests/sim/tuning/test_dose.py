import numpy as np
import pytest

from rtripple import RtrippleError, load_config
from rtripple.config import with_settings
from rtripple.config.trigger import TriggerConfig
from rtripple.recordings import open_recording
from rtripple.study.scoring.decisions import Decisions
from rtripple.study.scoring.dose import Scored, dose
from rtripple.study.scoring.labels import Labels
from rtripple.study.scoring.rig import Rig
from rtripple.study.workers import Workers
from rtripple_sim.replay import replay_events
from rtripple_sim.synthetic import Scenario, save, simulate
from rtripple_sim.tuning.goal import Goal
from rtripple_sim.tuning.sweep import edges_reached
from rtripple_sim.tuning.tune import Tuning
from support import rtripple
from support.validation import QUICK

KEY = "detector.min_chance"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """Only LH2 has ripples."""
    settings = {
        "duration_s": 200,
        "rate": 1000,
        "channels": 3,
        "lead_in_s": 9,
        "artifacts_per_min": 0,
    }
    made = simulate(Scenario(ripples_per_min=0, **settings))
    rich = simulate(Scenario(ripples_per_min=15, ripple_size=(3, 9), **settings))
    made.signal[:, 1] = rich.signal[:, 1]
    save(made, path := tmp_path_factory.mktemp("dose") / "a.edf")
    return path


def test_lockout_and_caps_by_hand():
    times = np.arange(0.25, 120, 0.5)
    made = {"A": np.column_stack([times, times * np.nan, times * np.nan])}
    decisions = Decisions(1000, made, {"A": np.array([[0, 120.0]])})
    ripples = {"A": np.column_stack([times - 0.02, times + 0.02, times])}
    found = dose([Scored(Labels(ripples), decisions, (0, 120))], TriggerConfig(), Rig())
    # One in three passes the lockout until there are 20, and then none until the minute is over.
    assert found["triggers_per_hour"] == 1200 and found["run_cap_after_min"] == 25
    assert found["minute_cap_after_min"] == pytest.approx(30.25 / 60, rel=1e-4)
    assert (found["precision"], found["recall"]) == pytest.approx((1, 40 / 240), rel=1e-4)
    held = Scored(Labels(ripples), decisions, (0, 120), np.array([[3.0, 120]]))
    found = dose([held], TriggerConfig(), Rig())
    assert (found["triggers_per_hour"], found["held_share"]) == (60, 0.975)


def test_the_predicted_dose_is_that_of_a_sham_run(path, tmp_path):
    config = with_settings(QUICK, {"trigger.channels": "LH2", "trigger.mode": "sham"})
    sweep = {KEY: [QUICK.detector.min_chance]}
    result = Tuning([path], config, sweep, "consensus").run(tmp_path, Workers())
    doses = result["points"][0]["dose"], result["best"]["held_out_dose"]
    predicted = sum(
        d["triggers_per_hour"] * share for d, share in zip(doses, (0.7, 0.3), strict=True)
    )
    with open_recording(path) as recording:
        shams = sum(event.kind == "sham" for event in replay_events(recording, config))
    assert shams > 20 and predicted * 192 / 3600 == pytest.approx(shams, rel=0.15)


def test_a_rate_a_precision_and_a_channel_can_be_aimed_at(path, tmp_path):
    sweep = {KEY: [0.3, 0.5, 0.7, 0.9]}

    def tuned(goal):
        tuning = Tuning([path], QUICK, sweep, "consensus", goal, choose_channels=1)
        return tuning.run(tmp_path, Workers())

    result = tuned(Goal("recall", min_precision=0.9))
    assert result["points"][result["best"]["index"]]["precision"] >= 0.9
    assert load_config(tmp_path / "tuned.toml").trigger.channels == ("LH2",)
    rates = [point["dose"]["triggers_per_hour"] for point in result["points"]]
    assert rates == sorted(set(rates), reverse=True)
    near = tuned(Goal(triggers_per_hour=rates[2] + 1))
    assert near["best"]["settings"] == {KEY: 0.7} and "an hour" not in " ".join(near["notes"])
    far = " ".join(tuned(Goal(triggers_per_hour=1))["notes"])
    assert "is the highest that was tried" in far
    assert f"gives {rates[3]:.0f} triggers an hour, not 1." in far
    with pytest.raises(RtrippleError, match="Added ripples"):
        Tuning([path], QUICK, sweep, "injected", Goal(triggers_per_hour=60)).run(
            tmp_path, Workers()
        )


def test_only_numbers_have_an_edge():
    sweep = {"a": [1, 2, 3], "b": [True, False], "c": [5], "d": [0.1, 0.2]}
    assert list(edges_reached(sweep, {"a": 2, "b": True, "c": 5, "d": 0.1})) == [("d", "lowest")]


def test_the_command_prints_each_channels_dose(path, tmp_path):
    said = rtripple("tune", path, "--out", tmp_path, "--choose-channels", 1, "--jobs", 1).stdout
    assert "Triggers/h" in said and said.count("LH3 alone") == 8 and " on LH2" in said
