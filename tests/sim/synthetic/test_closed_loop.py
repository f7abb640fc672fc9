import numpy as np
import pytest

from rtripple import Config, RtrippleError
from rtripple.config import with_settings
from rtripple.recordings import ArrayRecording
from rtripple_sim.replay import replay_events
from rtripple_sim.synthetic import Scenario, simulate, stimulate

CALM = simulate(
    Scenario(
        duration_s=70, rate=1000, channels=2, lead_in_s=12, ripples_per_min=8, artifacts_per_min=0
    )
)
# The worst case: an artifact that comes once its ripple is over is a new event to the detector.
LATE_MS = 150
LIVE = with_settings(Config(), {"trigger.mode": "live", "detector.calibration_s": 10})
# Nothing but blanking stands between an artifact and the next trigger.
BLANKING_ALONE = with_settings(
    LIVE,
    {
        f"gates.{gate}": False
        for gate in ("spectral", "spike", "transient", "common_mode", "amplitude")
    }
    | {"trigger.lockout_ms": 0, "trigger.max_per_min": 6000, "detector.refractory_ms": 0}
    | {"trigger.spike_run_count": 1000, "trigger.sustained_ratio": 1000}
    | {"trigger.max_ripples_per_min": 60_000, "detector.kind": "resonator"},
)


def trigger_times(events):
    return np.array([event.sample / CALM.rate for event in events if event.kind == "trigger"])


def echoes(events):
    """Triggers that come while the last one's artifact lasts."""
    return int(np.sum(np.diff(trigger_times(events)) < 0.35))


@pytest.mark.parametrize("delay_ms", [10, LATE_MS])
@pytest.mark.parametrize("config", [LIVE, BLANKING_ALONE], ids=["defaults", "blanking alone"])
def test_the_loop_does_not_run_away(config, delay_ms):
    stimulated, events = stimulate(CALM, config, delay_ms)
    # The lockout would hide an echo, so the artifact must not even become a candidate.
    seen = np.array([e.sample / CALM.rate for e in events if e.kind in ("ripple", "rejected")])
    after = seen[:, None] - trigger_times(events)
    assert not np.any((after > delay_ms / 1000) & (after < 0.35))
    assert not any(event.kind in ("hold", "disarmed") for event in events)
    times = trigger_times(events)
    onsets = [e.onset_s for e in stimulated.truth if (e.kind, e.channel) == ("stimulation", "LH2")]
    assert onsets == pytest.approx(times + delay_ms / 1000)
    assert np.abs(stimulated.signal - CALM.signal).max() == pytest.approx(3000, rel=0.01)
    assert 5 < len(times) <= len(CALM.truth) and echoes(events) == 0


def test_the_artifact_would_run_away_unguarded():
    # The guard of rules 3 would insist on a look at the signal between two trains.
    unguarded = with_settings(BLANKING_ALONE, {"trigger.blank_ms": 0, "rules": 2})
    _, events = stimulate(CALM, unguarded, LATE_MS)
    assert echoes(events) > 3 * len(CALM.truth)


def test_a_replay_of_the_result_makes_the_same_triggers():
    stimulated, events = stimulate(CALM, LIVE)
    replayed = replay_events(ArrayRecording(stimulated.signal, CALM.rate, CALM.channels), LIVE)
    assert np.array_equal(trigger_times(replayed), trigger_times(events))


def test_shams_leave_no_artifact_and_monitor_mode_is_refused():
    stimulated, events = stimulate(CALM, with_settings(LIVE, {"trigger.mode": "sham"}))
    assert any(event.kind == "sham" for event in events)
    assert np.array_equal(stimulated.signal, CALM.signal)
    with pytest.raises(RtrippleError, match="never triggers"):
        stimulate(CALM, Config())
