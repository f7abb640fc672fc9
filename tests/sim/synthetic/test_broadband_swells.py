from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from rtripple import RtrippleError
from rtripple_sim.synthetic import Scenario, simulate
from rtripple_sim.synthetic.settings import scenario_from

CALM = Scenario(
    duration_s=120,
    rate=1000,
    channels=3,
    lead_in_s=5,
    ripples_per_min=0,
    sharp_waves_per_min=0,
    spikes_per_min=0,
    artifacts_per_min=0,
    mains_uv=0,
)
TASK = replace(CALM, broadband_markers=("word",), broadband_gain=(2, 2), broadband_ms=(1500, 1500))


def swells(simulation):
    return [event for event in simulation.truth if event.kind == "broadband"]


def test_a_swell_follows_each_marker_lifts_all_fast_activity_and_lowers_beta():
    calm, task = simulate(CALM), simulate(TASK)
    words = np.array([marker.time_s for marker in task.markers if marker.text == "word"])
    assert [e.onset_s for e in swells(task)] == pytest.approx(np.repeat(words + 0.1, 3))
    assert len(task.truth) == len(swells(task))
    heights = ((words[:-1, None] + 0.35) * 1000 + np.arange(500)).astype(int).ravel()

    def gain(*band_hz):
        sos = signal.butter(4, band_hz, "band", fs=1000, output="sos")
        before, after = (signal.sosfiltfilt(sos, s.signal, axis=0)[heights] for s in (calm, task))
        return after.std() / before.std()

    assert gain(80, 140) == pytest.approx(2, rel=0.05)
    assert gain(60, 80) > 1.6 and gain(160, 300) > 1.6
    assert gain(15, 25) < 0.98 and gain(2, 6) == pytest.approx(1, abs=0.02)
    assert np.array_equal(task.signal[:5000], calm.signal[:5000])


def test_ripples_keep_their_times_and_their_size_over_the_background_of_their_moment():
    calm, task = (simulate(replace(s, ripples_per_min=40)).ripples for s in (CALM, TASK))
    assert [e[:5] for e in calm] == [e[:5] for e in task]
    growth = [b.amplitude_uv / a.amplitude_uv for a, b in zip(calm, task, strict=True)]
    assert (min(growth), max(growth)) == pytest.approx((1, 2))


def test_swells_at_random_times_differ_between_channels():
    found = swells(simulate(replace(CALM, broadband_per_min=20)))
    assert 85 < len({event.onset_s for event in found}) == len(found) < 145


def test_markers_are_named_as_a_user_would_and_checked():
    assert scenario_from({"broadband_markers": "word"}) == Scenario(broadband_markers="word")
    for settings, message in [
        ({"broadband_markers": "wrod"}, "wrod.*the task's markers are encode"),
        ({"broadband_markers": "word", "task": False}, "needs the task's markers"),
        ({"broadband_gain": (0.5, 2)}, "broadband_gain is 0.5 to 2"),
        ({"broadband_per_min": 3, "lifelike": True}, "would have no effect"),
    ]:
        with pytest.raises(RtrippleError, match=message):
            scenario_from(settings)
