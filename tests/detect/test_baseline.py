import json
import weakref

import numpy as np
import pytest

from rtripple import Baseline, RtrippleError
from support.engine import EITHER_KIND, RATE, add, burst, during, engine_for, noise, of, run, spike


def band_level(signal, **sections):
    engine = engine_for(signal, **sections)
    engine.process(signal)
    spectrum = engine.baseline().spectra["A1"]
    hz = np.linspace(0, RATE / 2, len(spectrum))
    return np.sqrt(spectrum[(hz > 80) & (hz < 140)].mean() * 60)


def test_calibration_measures_the_background():
    assert band_level(noise(31), detector={"calibration_s": 30}) == pytest.approx(3, rel=0.04)


@pytest.mark.parametrize("wave", [spike(1500), burst(uv=40)], ids=["spikes", "ripples"])
def test_large_events_in_calibration_barely_move_the_threshold(wave):
    detector = {"calibration_s": 30}
    busy = add(noise(31), wave, np.arange(1, 30, 1.5))
    quiet = band_level(noise(31), detector=detector)
    assert band_level(busy, detector=detector) == pytest.approx(quiet, rel=0.07)


def test_an_adaptive_baseline_does_not_learn_from_ripples_or_artifacts():
    busy = add(noise(200), burst(seconds=0.3, uv=40), np.arange(7, 199, 2.0))
    add(busy, spike(), np.arange(8, 199, 2.0))
    quick = {"adapt_s": 20}
    assert band_level(busy, baseline=quick) == pytest.approx(3, rel=0.06)


@pytest.mark.parametrize(("gain", "slope"), [(2, 1.5), (0.5, 1.5), (1.3, 0), (1.3, 3)])
@EITHER_KIND
def test_an_adaptive_baseline_holds_the_false_rate_when_the_noise_changes(gain, slope, kind):
    signal = np.vstack([noise(40, 24), gain * noise(180, 24, slope=slope, seed=1)])
    events = run(signal, detector={"calibration_s": 30, "false_per_min": 2, "kind": kind})
    least = 0.4 if kind == "resonator" else 0  # the network rejects most of what passes the floor
    assert least < len(during(of(events, "ripple"), 100, 120)) / (24 * 2) / 2 < 2


def test_a_frozen_baseline_warns_when_the_noise_changes():
    signal = np.vstack([noise(30), 2 * noise(20, seed=1)])
    frozen = {"baseline": {"mode": "frozen"}, "detector": {"calibration_s": 20}}
    (warning,) = of(run(signal, **frozen), "channel")
    assert warning.reason == "baseline-shift"
    assert 30 < warning.sample / RATE < 45
    assert band_level(signal, **frozen) == band_level(signal[: 21 * RATE], **frozen)


def test_a_saved_baseline_replaces_calibration(tmp_path):
    first = engine_for(noise(7, 2))
    first.process(noise(7, 2))
    first.baseline().save(tmp_path / "b.json")
    signal = add(noise(4, 2, seed=1), burst(), [0.5, 1.5, 3])
    engine = engine_for(signal, baseline={"file": str(tmp_path / "b.json")})
    events = engine.process(signal)
    assert of(events, "calibrated")[0].sample < RATE
    assert [e.sample // 500 for e in of(events, "ripple")] == [3, 6]


def test_a_baseline_that_does_not_fit_is_refused(tmp_path):
    engine = engine_for(noise(7))
    with pytest.raises(RtrippleError, match="no baseline yet"):
        engine.baseline()
    engine.process(noise(7))
    saved = engine.baseline()
    with pytest.raises(RtrippleError, match="not A2"):
        engine_for(noise(1, 2), start_from=saved)
    with pytest.raises(RtrippleError, match="not 2000 Hz"):
        engine_for(noise(1), 2000, start_from=saved)
    path = tmp_path / "b.json"
    saved.save(path)
    stored = json.loads(path.read_text())
    for change, words in (
        ({"format_version": 2}, "version 2"),
        ({"spectra": {"A1": [-1]}}, "damaged"),
        ({"envelopes": {"band_hz": [80, 140], "seconds": {"A1": [1]}}}, "damaged"),
    ):
        path.write_text(json.dumps(stored | change))
        with pytest.raises(RtrippleError, match=words):
            Baseline.load(path)


def test_recalibration_disarms_and_learns_the_new_background():
    signal = np.vstack([noise(7), 3 * noise(9, seed=1)])
    engine = engine_for(signal, trigger={"mode": "live"})
    engine.arm()
    engine.process(signal[: 7 * RATE])
    assert [e.kind for e in engine.recalibrate()] == ["command", "disarmed"]
    events = engine.process(add(signal, burst(uv=100), [9, 15])[7 * RATE :])
    assert [round(e.sample / RATE) for e in of(events, "calibrated") + of(events, "ripple")] == [
        13,
        15,
    ]
    assert not engine.armed


def test_a_spent_engine_is_freed_at_once():
    """It is 26 MB in a few arrays, which would not rouse the garbage collector."""
    engine = engine_for(noise(1))
    engine.process(noise(1))
    pipeline = weakref.ref(engine._pipeline)
    del engine
    assert pipeline() is None
