"""Where a method, its preset or its report could depart from the paper."""

import numpy as np
import pytest

from rtripple import Config, load_config
from rtripple.recordings import ArrayRecording, Marker
from rtripple.study.analysis import noise_floor
from rtripple.study.methods import detect_ripples
from rtripple.study.report import ReportOptions, write_report
from rtripple_sim.replay import replay_events
from rtripple_sim.synthetic import Scenario, simulate
from support.methods import RATE, burst, noise, slow_waves
from support.report import numbers

CALM = {"spikes_per_min": 0, "artifacts_per_min": 0, "rate": 1000}
RIPPLES = sum(burst(at, 90, 45) for at in np.arange(0.7, 60, 1.0))


@pytest.mark.parametrize("hidden_by", ["flat", "spikes"])
def test_time_that_a_method_could_not_search_is_not_in_a_rate(tmp_path, hidden_by):
    x = noise() + slow_waves() + 0.65 * RIPPLES
    if hidden_by == "flat":
        x[35_000:50_000] = 0
    else:
        x[35_000:50_000:1500] += 4000
    marks = [(0, "a_start"), (30, "a_end"), (30, "b_start"), (59.9, "b_end")]
    recording = ArrayRecording(x, RATE, markers=[Marker(*mark) for mark in marks])
    detect_ripples(recording, "kunz").write(tmp_path / "run")
    write_report(tmp_path / "run")
    first, second = numbers(tmp_path / "run", "phases")
    assert float(second["searched_s"]) < 16
    assert float(second["per_min"]) == pytest.approx(float(first["per_min"]), rel=0.15)


def test_tong_keeps_a_noisy_contact_out_of_the_average_and_is_not_misled_by_drift():
    x = np.column_stack([noise(n) + slow_waves(10 + n) for n in range(10)])
    x[:, 0] += 8 * RIPPLES
    x[:, 1] += np.linspace(0, 5000, len(x))
    found = detect_ripples(
        ArrayRecording(x, RATE), "tong", Config(montage={"reference": "average"})
    )
    assert found.unaveraged[0] == "ch1" and "ch2" not in found.unaveraged
    assert "variance" in found.channels[0].flags and "ch1" in found.warnings[-1]
    assert max(channel.ripple_count for channel in found.channels[1:]) < 20


def test_a_methods_noise_floor_keeps_the_threshold_that_ripples_raised(tmp_path):
    x = noise() + slow_waves() + RIPPLES
    assert noise_floor(x[:, None], RATE, method="vaz").per_min[0] < 3
    np.save(tmp_path / "x.npy", x)
    from rtripple.recordings import open_recording

    with open_recording(tmp_path / "x.npy", rate=RATE) as recording:
        detect_ripples(recording, "vaz").write(tmp_path / "run")
    write_report(tmp_path / "run", ReportOptions(noise_floor_s=50))
    (row,) = numbers(tmp_path / "run", "noise-floor")
    assert float(row["surrogate_per_min"]) < 3 and float(row["real_per_min"]) > 30


@pytest.mark.parametrize("paper", ["kunz", "sakon"])
def test_a_preset_finds_about_as_many_weak_ripples_as_its_paper(paper):
    made = simulate(Scenario(seed=1, channels=2, duration_s=240, ripple_size=(2.5, 4), **CALM))
    recording = ArrayRecording(made.signal, made.rate, list(made.channels))

    def hits(events):
        found = [(e.channel, e.sample / made.rate) for e in events if e.kind == "ripple"]
        return sum(
            any(name == true.channel and 0 < at - true.onset_s < 0.2 for name, at in found)
            for true in made.truth
            if true.kind == "ripple"
        )

    offline = hits(detect_ripples(recording, paper).events())
    assert hits(replay_events(recording, load_config(preset=paper))) == pytest.approx(
        offline, rel=0.3
    )
