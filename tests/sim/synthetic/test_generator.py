from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import hilbert, welch

from rtripple import RtrippleError
from rtripple_sim.synthetic import Scenario, save, simulate, waveforms
from rtripple_sim.synthetic.settings import scenario_from

SHORT = Scenario(duration_s=40, rate=1000, channels=2, lead_in_s=5)
EMPTY = replace(
    SHORT, ripples_per_min=0, sharp_waves_per_min=0, spikes_per_min=0, artifacts_per_min=0
)


def test_the_seed_alone_decides_the_recording():
    first, again, other = simulate(SHORT), simulate(SHORT), simulate(replace(SHORT, seed=1))
    assert first.signal.dtype == np.float32 and first.signal.shape == (40_000, 2)
    assert np.array_equal(first.signal, again.signal) and first.truth == again.truth
    assert not np.array_equal(first.signal, other.signal)


def test_the_truth_says_where_and_what_each_ripple_is():
    full = simulate(replace(EMPTY, ripples_per_min=30, sharp_wave_share=0))
    added = full.signal - simulate(EMPTY).signal
    envelope = np.abs(hilbert(added, axis=0))
    assert len(full.ripples) > 15
    for ripple in full.ripples:
        column = full.channels.index(ripple.channel)
        first, last = round(ripple.onset_s * 1000), round(ripple.end_s * 1000)
        assert envelope[first:last, column].max() == pytest.approx(ripple.amplitude_uv, rel=0.02)
        assert envelope[[first, last], column] / ripple.amplitude_uv == pytest.approx(
            0.25, abs=0.03
        )
        spectrum = np.abs(np.fft.rfft(added[first:last, column], 1000))
        assert spectrum.argmax() == pytest.approx(ripple.frequency_hz, abs=2)


def test_the_background_has_its_size_slope_and_hum():
    signal = simulate(replace(EMPTY, mains_hz=50, slope=2.5, mains_uv=10)).signal[:, 0]
    power = welch(signal, 1000, nperseg=1000)[1]
    assert signal.std() == pytest.approx(40, rel=0.15)
    assert np.polyfit(np.log(np.arange(10, 45)), np.log(power[10:45]), 1)[0] == pytest.approx(
        -2.5, abs=0.2
    )
    assert all(power[hz] > 5 * power[hz + 5] for hz in (50, 100, 150))


@given(
    st.integers(0, 2**32),
    st.sampled_from([500, 512, 1024, 2048]),
    st.integers(1, 3),
    st.floats(1, 15),
)
def test_events_keep_apart_and_out_of_the_lead_in(seed, rate, channels, duration_s):
    busy = {"ripples_per_min": 100, "spikes_per_min": 30, "artifacts_per_min": 30, "lead_in_s": 2}
    made = simulate(
        Scenario(seed=seed, rate=rate, channels=channels, duration_s=duration_s, **busy)
    )
    assert np.isfinite(made.signal).all()
    assert all(2 <= event.onset_s < event.end_s <= duration_s for event in made.truth)
    for name in made.channels:
        own = [event for event in made.truth if event.channel == name]
        assert all(a.end_s < b.onset_s for a, b in pairwise(own))


def test_a_waveform_is_cut_at_the_ends_of_a_trace():
    trace, burst = np.zeros(30), waveforms.ripple(1000, 100, 0.06)
    waveforms.add(trace, burst, -15, 2.0)
    waveforms.add(trace, burst, 5000, 2.0)
    assert trace[15] == pytest.approx(2)


def test_a_real_background_is_kept_and_resampled(tmp_path):
    source = simulate(EMPTY)
    save(source, tmp_path / "real.edf")
    quiet = dict.fromkeys(
        ("ripples_per_min", "sharp_waves_per_min", "spikes_per_min", "artifacts_per_min"), 0
    )
    settings = quiet | {"background": tmp_path / "real.edf"}
    assert np.allclose(simulate(scenario_from(settings)).signal, source.signal, atol=0.01)
    faster = simulate(scenario_from(settings | {"rate": 2000}))
    assert np.allclose(faster.signal[::2], source.signal, atol=0.5)
    with pytest.raises(RtrippleError, match="40 s without a gap"):
        simulate(scenario_from(settings | {"duration_s": 41}))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rate": 100}, "sampling rate is 100"),
        ({"channels": 0}, "0 channels"),
        ({"channels": ["A", "A"]}, "must differ"),
        ({"duration_s": float("nan")}, "duration_s is nan"),
        ({"duration_s": 80_000, "channels": 64}, "1 GiB"),
        ({"seed": -1}, "seed is -1"),
        ({"seed": 10**400}, "seed is"),
        ({"seed": "one"}, "valid integer"),
        ({"band_hz": [140, 80]}, "rising range"),
        ({"channels": 1, "coupling_share": 0.5}, "two channels"),
        ({"recal_gain": 2}, "Did you mean 'recall_gain'"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(RtrippleError, match=message):
        scenario_from(settings)


def test_lifelike_channels_are_seeded_varied_and_refuse_settings_that_they_ignore():
    scenario = Scenario(lifelike=True, channels=12, duration_s=40, rate=1000)
    first, again = simulate(scenario), simulate(scenario)
    assert np.array_equal(first.signal, again.signal) and np.isfinite(first.signal).all()
    assert {"ripple", "spike", "rhythm", "artifact"} <= {event.kind for event in first.truth}
    assert len({sum(e.channel == name for e in first.ripples) for name in first.channels}) > 5
    with pytest.raises(RtrippleError, match="spikes_per_min would have no effect"):
        Scenario(lifelike=True, spikes_per_min=30)
