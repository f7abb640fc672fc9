"""Each analysis finds what was planted, and is honest when nothing was."""

from dataclasses import replace

import numpy as np
import pytest

from rtripple import Config
from rtripple.study import analysis
from rtripple.study.analysis.statistics import holm, share_interval
from rtripple_sim.synthetic import Scenario, simulate, waveforms

PLAIN = Scenario(duration_s=900, rate=500, channels=2, lead_in_s=0, ripples_per_min=20)
WHOLE = [0, PLAIN.duration_s]


def peaks(simulation):
    return [
        np.array([(r.onset_s + r.end_s) / 2 for r in simulation.ripples if r.channel == name])
        for name in simulation.channels
    ]


def times_of(simulation, text):
    return [marker.time_s for marker in simulation.markers if marker.text == text]


def test_a_pre_recall_rise_is_found_in_its_condition_only():
    made = simulate(replace(PLAIN, recall_gain=4))
    correct, wrong = times_of(made, "recall/correct"), times_of(made, "recall/intrusion")
    rise = analysis.pre_recall_contrast(peaks(made), correct)
    assert rise.p < 0.001 and 2 < rise.pre_recall_hz / rise.baseline_hz < 6
    assert analysis.pre_recall_contrast(peaks(made), wrong).p > 0.05
    psth = analysis.marker_locked_rate(peaks(made), correct)
    assert -0.6 < psth.time_s[psth.rate_hz.argmax()] < -0.1


@pytest.mark.parametrize("lag_ms", [-35, 20])
def test_a_coupling_lag_is_found(lag_ms):
    made = simulate(replace(PLAIN, coupling_share=0.3, coupling_lag_ms=lag_ms))
    found = analysis.coupling(*peaks(made), WHOLE)
    assert found.p < 1e-6 and found.synchrony > 5
    assert 1000 * found.lag_s == pytest.approx(lag_ms, abs=3)


@pytest.mark.parametrize("phase_deg", [-90, 45])
def test_a_delta_phase_is_found(phase_deg):
    made = simulate(replace(PLAIN, delta_locking=1.5, delta_phase_deg=phase_deg))
    found = analysis.delta_phase_locking(made.signal[:, 0], made.rate, peaks(made)[0])
    assert found.p < 0.002 and found.mean_deg == pytest.approx(phase_deg, abs=15)


def test_phase_zero_is_the_crest():
    wave = np.cos(2 * np.pi * np.arange(30_000) / 500)
    for offset_s, phase_deg in (0, 0), (0.25, 90):
        found = analysis.delta_phase_locking(wave, 500, np.arange(5, 55) + offset_s, shuffles=9)
        assert found.mean_deg == pytest.approx(phase_deg, abs=4)


def test_with_nothing_planted_small_p_values_are_as_rare_as_they_should_be():
    found = []
    for seed in range(30):
        made = simulate(replace(PLAIN, seed=seed, duration_s=300))
        first, second = peaks(made)
        found.append(
            [
                analysis.pre_recall_contrast([first, second], times_of(made, "recall/correct")).p,
                analysis.coupling(first, second, [0, 300]).p,
                analysis.delta_phase_locking(made.signal[:, 0], 500, first, shuffles=199).p,
            ]
        )
    assert (np.sum(np.array(found) < 0.05, axis=0) <= 4).all()
    assert (np.median(found, axis=0) > 0.25).all()


def test_a_shared_slow_change_of_rate_is_not_coupling():
    rng = np.random.default_rng(0)
    first, second = rng.uniform(100, 300, (2, 2000))
    assert analysis.coupling(first, second, [0, 1000]).synchrony == pytest.approx(1, abs=0.1)


def test_a_steady_rate_gives_a_flat_psth_to_its_edges():
    steady = np.arange(0.005, 100, 0.01)
    psth = analysis.marker_locked_rate([steady, steady], [10, 20, 30])
    assert psth.rate_hz == pytest.approx(100) and len(psth.lag_s) == 2 * 3 * 400


def test_markers_too_close_to_the_last_or_to_a_gap_make_no_trial():
    usable = analysis.usable_markers([1, 5, 6, 7.5, 12, 19, 23, 29], [[0, 20], [21, 30]])
    assert usable.tolist() == [False, True, False, False, True, False, True, False]


def test_a_copied_channel_and_a_marker_locked_artifact_are_told():
    rng, markers = np.random.default_rng(0), np.arange(5.0, 500, 5)
    first, second = rng.uniform(0, 500, (2, 200))
    found = analysis.redundancy([first, first[:150], second, markers + 0.305, []], markers)
    assert found.between_channels[0, 1] > 0.7 and abs(found.between_channels[0, 2]) < 0.2
    assert abs(found.between_trials[0]) < 0.05 and found.between_trials[3] == pytest.approx(1)
    assert np.isnan(found.between_trials[4])


def test_the_mean_ripple_has_the_frequency_and_size_that_went_in():
    rng = np.random.default_rng(0)
    snippets = rng.normal(0, 2, (40, 1501))
    for trace in snippets:
        burst = waveforms.ripple(1000, 100, 0.08, rng.uniform(0, 7))
        waveforms.add(trace, burst, 710 + int(rng.integers(-10, 10)), 20)
    mean = analysis.mean_ripple(snippets, 1000, (80, 140))
    assert mean.frequency_hz[mean.spectrum_db.argmax()] == pytest.approx(100, abs=5)
    assert mean.raw_uv[mean.time_s == 0] == pytest.approx(-20, abs=2)


def test_the_noise_floor_is_far_below_the_rate_of_real_ripples():
    made = simulate(
        replace(PLAIN, duration_s=180, rate=1000, spikes_per_min=0, artifacts_per_min=0)
    )
    floor = analysis.noise_floor(made.signal, made.rate, Config(guard={"stimulated": ["LA1"]}))
    assert floor.seconds == 180 and 0 < floor.ripples.sum() < len(made.ripples) / 3


def test_holm_corrects_in_order_and_passes_over_nan():
    assert holm([0.04, np.nan, 0.01, 0.03]) == pytest.approx(
        [0.06, np.nan, 0.03, 0.06], nan_ok=True
    )


def test_the_interval_of_none_or_all_ends_exactly_there():
    for count in range(1, 60):
        assert str(share_interval(0, count)[0]) == "0.0" and share_interval(1, count)[1] == 1
