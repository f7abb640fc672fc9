import csv

import numpy as np
import pytest

from rtripple import RtrippleError
from rtripple.cli.simulate import simulate as command
from rtripple.recordings import open_recording
from rtripple_sim.synthetic import Scenario, simulate
from support import rtripple


def truth(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_with_only_out_it_writes_the_default_scenario(tmp_path):
    rtripple("simulate", "--out", tmp_path / "new" / "a.edf")
    expected = simulate(Scenario())
    with open_recording(tmp_path / "new" / "a.edf") as recording:
        assert (recording.rate, recording.channels) == (2000, expected.channels)
        assert np.abs(recording.read(0, 360_000) - expected.signal).max() < 0.1
        assert [(round(t, 4), text) for t, text in recording.markers] == expected.markers
    rows = truth(tmp_path / "new" / "a.truth.tsv")
    assert [(float(r["onset"]), r["trial_type"], r["channel"]) for r in rows] == [
        (event.onset_s, event.kind, event.channel) for event in expected.truth
    ]
    assert {row["trial_type"] for row in rows} == {"ripple", "sharp-wave", "spike", "artifact"}


@pytest.mark.parametrize("taken", ["a.edf", "a.truth.tsv"])
def test_nothing_is_overwritten(tmp_path, taken):
    (tmp_path / taken).write_text("mine")
    with pytest.raises(RtrippleError, match="already exists"):
        command(tmp_path / "a.edf")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(taken, "mine")]


def test_what_edf_cannot_hold_leaves_no_file(tmp_path):
    with pytest.raises(RtrippleError, match="whole numbers"):
        command(tmp_path / "a.edf", duration=3, rate=1000.5)
    with pytest.raises(RtrippleError, match=r"does not end in \.edf"):
        command(tmp_path / "a.npy")
    assert not any(tmp_path.iterdir())


def test_stimulation_is_in_the_truth(tmp_path):
    config = tmp_path / "live.toml"
    config.write_text('[trigger]\nmode = "live"\n[detector]\ncalibration_s = 10\n')
    command(tmp_path / "a.edf", duration=30, settings=["ripples_per_min=30"], stimulate=config)
    rows = [row for row in truth(tmp_path / "a.truth.tsv") if row["trial_type"] == "stimulation"]
    assert {row["channel"] for row in rows} == {"LH1", "LH2", "LH3", "LH4"}
    assert float(rows[0]["duration"]) == pytest.approx(0.1, abs=0.002)
