import json
from dataclasses import asdict

import numpy as np
import pytest

from rtripple import load_config
from rtripple.config import with_settings
from rtripple.recordings import ArrayRecording
from rtripple_sim.check import check_recording
from rtripple_sim.check.advice import told, verdict
from rtripple_sim.check.rehearsal import Rehearsal, Stop, forecast
from rtripple_sim.synthetic import Scenario, simulate

RATE = 1000
NAMES = ["LH1", "LH2", "RT1"]
SETTINGS = ["detector.calibration_s=20", "montage.channels=LH1", "trigger.max_per_min=60"]


def recording(seizing):
    """RT1, which is not searched, has a large rhythm from 45 s to 65 s."""
    calm = {"spikes_per_min": 0, "artifacts_per_min": 0, "lead_in_s": 0, "task": False}
    x = simulate(Scenario(duration_s=90, rate=RATE, channels=3, ripples_per_min=30, **calm)).signal
    x[45 * RATE : 65 * RATE, 2] += (
        seizing * 400 * np.sin(2 * np.pi * 18 * np.arange(0, 20, 1 / RATE))
    )
    return ArrayRecording(x, RATE, NAMES)


@pytest.mark.parametrize("rules", [2, 3])
def test_a_contact_that_is_not_searched_is_named_and_lowers_the_dose(rules):
    config = load_config(settings=[*SETTINGS, f"rules={rules}"])
    calm, found = (check_recording(recording(s), config, seconds=90) for s in (False, True))
    assert calm.guard["disarms"] == 0 and calm.guard["lost_share"] < 0.05
    cause = found.guard["causes"][0]
    assert (cause["contact"], found.guard["disarms"]) == ("RT1", 1)
    assert 45 < cause["longest_at_s"] < 60 and 20 / 70 < found.guard["lost_share"] < 0.6
    before, after = (f.ranking[0].dose[1]["triggers_per_hour"] for f in (calm, found))
    assert 0.4 < after / before < 0.85
    assert any("would disarm 1 time" in part for part in told(found))
    assert "often be held" in verdict(found, config, is_live=True) and not calm.guard["remedies"]
    # The advice mends it, and a lasting sign on a contact that the task drives still counts.
    (remedy,) = found.guard["remedies"]
    assert remedy["settings"] == {"guard.ignore": ["RT1"]}
    mended = check_recording(recording(True), with_settings(config, remedy["settings"]), seconds=90)
    assert verdict(mended, config, is_live=True) == "Fit."


@pytest.mark.parametrize("key", ["guard.onset_zone", "guard.stimulated", "trigger.channels"])
def test_it_never_advises_to_ignore_a_contact_that_matters_most(key):
    config = load_config(settings=["detector.calibration_s=20", f"{key}=RT1"])
    guard = check_recording(recording(True), config, seconds=70).guard
    assert guard["causes"][0]["contact"] == "RT1" and guard["remedies"] == []


def test_it_never_advises_to_ignore_a_contact_on_the_triggers_shaft():
    shaft = 'montage.shafts=[["LH1", "RT1"]]'
    guard = check_recording(
        recording(True), load_config(settings=[*SETTINGS, shaft]), seconds=70
    ).guard
    assert guard["disarms"] and not any("guard.ignore" in r["settings"] for r in guard["remedies"])


def test_an_ignored_contact_is_not_offered_and_the_baseline_knows_every_contact():
    config = load_config(settings=[*SETTINGS, "montage.channels=LH*", "guard.ignore=LH1"])
    found = check_recording(recording(False), config, seconds=90)
    assert found.best == ["LH2"] and found.ranking[1].flags == ["barred"]
    assert "RT1" in found.baseline.repertoires and "RT1" not in found.baseline.spectra


def test_time_that_was_not_rehearsed_repeats_the_time_that_was():
    holds = [Stop(32, 36, "A1", "a"), Stop(50, 52, "B1", "b")]
    rehearsal = Rehearsal(["A1"], 30, 60, holds, [Stop(35, 45, "A1", "a")])
    assert rehearsal.held(90).tolist() == [
        [a + n, b + n] for n in (0, 30, 60) for a, b in ((2, 15), (20, 22))
    ]
    found = forecast([Rehearsal.from_json(json.loads(json.dumps(asdict(rehearsal))))])
    assert (found["held_share"], found["lost_share"], found["disarms_per_hour"]) == (0.2, 0.5, 120)
    assert [(c["contact"], c["disarms"]) for c in found["causes"]] == [("A1", 1), ("B1", 0)]
