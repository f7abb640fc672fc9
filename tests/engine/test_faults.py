"""Bad data is reported, triggers nothing, and leaves the other channels alone."""

import numpy as np
import psutil
import pytest

from support.engine import RATE, add, burst, during, engine_for, noise, of, run, spike

EAGER = {"mode": "live", "lockout_ms": 0, "train_ms": 0, "blank_ms": 0, "max_per_min": 1000}


def conditions(events, channel):
    return [e.reason for e in of(events, "channel", channel)]


@pytest.mark.parametrize("reference", ["none", "average"])
@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (np.nan, "non-finite"),
        (-np.inf, "non-finite"),
        (1e38, "non-finite"),
        (0, "flat"),
        (3200, "railed"),
    ],
)
def test_a_failing_channel_is_reported_and_recovers(value, reason, reference):
    signal = add(add(noise(13, 8), burst(uv=50), [9, 12]), burst(uv=50), [8.5, 12.5], 1)
    signal += np.arange(8, dtype=np.float32) * 100
    signal[8000:10_000, 0] = value
    events = run(signal, arm=True, trigger=EAGER, montage={"reference": reference})
    assert conditions(events, "A1") == [reason, "recovered"]
    assert [(e.channel, e.sample // 500) for e in of(events, "trigger")] == [
        ("A2", 17),
        ("A1", 24),
        ("A2", 25),
    ]


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_channel_dead_during_calibration_calibrates_once_it_recovers(value):
    signal = add(add(noise(17, 2), burst(), [9, 16]), burst(), 8, 1)
    signal[:7000, 0] = value
    events = run(signal, arm=True, trigger=EAGER)
    assert conditions(events, "A1")[1:] == ["uncalibrated", "recovered", "calibrated"]
    assert [(e.channel, e.sample // RATE) for e in of(events, "trigger")] == [("A2", 8), ("A1", 16)]


def test_silence_never_calibrates_and_so_never_arms():
    events = run(np.zeros((20 * RATE, 2), np.float32), arm=True, trigger=EAGER)
    assert [(e.kind, e.reason) for e in events[1:]] == [("channel", "flat")] * 2


def test_bridged_contacts_make_a_flat_pair():
    signal = noise(9, 3)
    signal[7000:, 1] = signal[7000:, 0]
    assert conditions(run(signal, montage={"reference": "bipolar"}), "A1-A2") == ["flat"]


def test_losing_every_channel_disarms():
    signal = noise(9, 2)
    signal[7000:7500] = np.nan
    events = run(signal, arm=True, trigger=EAGER)
    assert [e.reason for e in of(events, "disarmed")] == ["no-usable-channel"]


def test_volts_are_flagged_unless_the_unit_is_stated():
    volts = add(noise(9, 2), burst(), 8) * np.float32(1e-6)
    events = run(volts, arm=True, trigger=EAGER)
    assert conditions(events, "A1") == ["scale"]
    assert not of(events, "trigger")
    events = run(volts, arm=True, trigger=EAGER, montage={"unit": "V"})
    assert not of(events, "channel")
    assert len(of(events, "trigger")) == 1


def test_one_contact_far_too_large_is_flagged():
    signal = add(noise(9, 3), burst(), 8, slice(0, 2)) * np.float32([1e4, 1, 1])
    events = run(signal, arm=True, trigger=EAGER, gates={"amplitude": False})
    assert [(e.channel, e.reason) for e in of(events, "channel")] == [("A1", "scale")]
    assert [e.channel for e in of(events, "trigger")] == ["A2"]


@pytest.mark.parametrize("missing", [0, 1, 37, 5000])
def test_nothing_triggers_at_a_seam_and_later_times_are_right(missing):
    signal = add(noise(16), burst(), 14)
    signal += 1000 * np.sin(2 * np.pi * 100 * np.arange(len(signal))[:, None] / RATE)
    signal[7000:] += 900
    engine = engine_for(signal, trigger=EAGER)
    events = engine.arm() + engine.process(signal[:7000]) + engine.gap(missing)
    events += engine.process(signal[7000 + missing :])
    assert [e.sample // 100 for e in of(events, "ripple")] == [140]
    assert [e.reason for e in of(events, "disarmed")] == ["gap"] * (missing > 100)


def test_stale_data_is_detected_but_withheld():
    signal = add(noise(10), burst(), [7, 9])
    engine = engine_for(signal, trigger=EAGER)
    events = engine.arm() + engine.process(signal[:6500]) + engine.stale(2000)
    events += engine.process(signal[6500:])
    assert [e.reason for e in during(of(events, "withheld"), 7)] == ["stale"]
    assert [e.sample // RATE for e in of(events, "trigger")] == [9]


@pytest.mark.parametrize("mode", ["live", "sham"])
def test_blanking_hides_the_artifact_from_detector_and_baseline(mode):
    clean = add(noise(12), burst(), [7, 10])
    struck = add(clean.copy(), burst(seconds=0.25, uv=1500), [7.1, 10.1])
    trigger = {"mode": mode, "lockout_ms": 0}
    outcomes = []
    for signal in (clean, struck):
        engine = engine_for(signal, trigger=trigger)
        events = engine.arm() + engine.process(signal)
        outcomes.append((events, engine.baseline().spectra["A1"].tolist()))
    assert len(of(events, {"live": "trigger", "sham": "sham"}[mode])) == 2
    assert outcomes[0] == outcomes[1]


def rhythm(hz):
    return 400 * np.sin(2 * np.pi * hz * np.arange(7 * RATE) / RATE)


@pytest.mark.parametrize(
    ("wave", "times", "reasons"),
    [
        (spike(), np.arange(8, 15, 0.4), {"spike-run"}),
        (rhythm(8), 8, {"sustained-activity", "spike-run"}),
        (rhythm(110) / 10, 8, {"sustained-activity"}),
    ],
    ids=["spikes", "slow rhythm", "fast rhythm"],
)
def test_seizure_like_activity_disarms_until_an_operator_arms_again(wave, times, reasons):
    signal = add(add(noise(24, 2), wave, times), burst(), [21, 23], 1)
    limits = {"sustained_s": 3} if np.ndim(times) == 0 else {"spike_run_count": 10}
    engine = engine_for(signal, trigger=EAGER | {"channels": ["A2"]} | limits)
    events = engine.arm() + engine.process(signal[:14_500])
    assert {e.reason for e in of(events, "disarmed")} & reasons
    engine.arm()
    assert not engine.armed
    events = engine.process(signal[14_500:22_000]) + engine.arm() + engine.process(signal[22_000:])
    assert [e.reason for e in of(events, "withheld", "A2")] == ["disarmed"]
    assert [e.sample // RATE for e in of(events, "trigger")] == [23]


def test_occasional_spikes_do_not_disarm():
    events = run(add(noise(30), spike(), np.arange(7, 29, 1.0)), arm=True, trigger=EAGER)
    assert not of(events, "disarmed")


def test_a_long_artifact_on_a_veto_channel_vetoes_throughout():
    signal = add(add(noise(11, 2), burst(), [8.5, 10]), rhythm(110)[:2000] / 5, 7, 1)
    veto_alone = {"veto_channels": ["A2"], "sustained_ratio": 1000}
    events = run(signal, arm=True, trigger=EAGER | veto_alone)
    assert [e.reason for e in of(events, "withheld", "A1")] == ["veto"]
    assert [e.sample // RATE for e in of(events, "trigger")] == [10]


def test_twelve_hours_leave_memory_flat_and_the_timeline_true():
    rate = 512
    minute = add(noise(60, 2, rate), burst(rate=rate, uv=60), 30, rate=rate)
    engine = engine_for(minute, rate, trigger={"mode": "live", "max_per_run": 1000})
    engine.arm()
    process, offsets = psutil.Process(), []
    for number in range(12 * 60):
        events = engine.mark("minute", (60 * number + 10) * rate) + engine.process(minute)
        assert [e.sample for e in of(events, "marker")] == [(60 * number + 10) * rate]
        offsets += [e.sample / rate - 60 * number - 30 for e in of(events, "trigger")]
        if number == 60:
            early = process.memory_info().rss
    assert process.memory_info().rss - early < 2e6
    assert len(offsets) == 720
    assert 0 < min(offsets) <= max(offsets) < 0.06
