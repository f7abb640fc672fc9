"""The compiled stages against scipy."""

import numpy as np
import pytest
from scipy import signal as dsp

from rtripple.detect.design import FIRST_BAND_ROW
from rtripple.dsp.decimation import plan_decimation
from support.engine import add, burst, engine_for, noise, of, run

PLAIN = {"mains": {"hz": "off"}, "baseline": {"mode": "frozen"}}


def traces(signal, rate=1000, **sections):
    engine = engine_for(signal, rate, **sections)
    engine.process(signal)
    return engine, engine.traces(engine.channels)


def assert_close(ours, theirs):
    np.testing.assert_allclose(ours, theirs, atol=5e-4 * np.std(theirs), rtol=1e-3)


@pytest.mark.parametrize("rate", [2000, 4096, 30000])
@pytest.mark.parametrize("reference", ["none", "bipolar", "average", "A2"])
def test_montage_and_decimation_agree_with_scipy(rate, reference):
    signal = noise(1, 3, rate) + np.float32([500, -900, 0])
    _, got = traces(signal, rate, montage={"reference": reference, "gain": 2}, **PLAIN)
    x = 2 * (signal.astype(float) - signal[0])
    x = {
        "none": x,
        "bipolar": x[:, :2] - x[:, 1:],
        "average": x - x.mean(axis=1, keepdims=True),
        "A2": x[:, [0, 2]] - x[:, [1]],
    }[reference]
    plan = plan_decimation(rate, 106)
    if plan.factor > 1:
        x = dsp.sosfilt(plan.sos, x, axis=0)[plan.factor - 1 :: plan.factor]
    assert_close(np.cumsum(got.steps, axis=0, dtype=float), x)


@pytest.mark.parametrize("rate", [3000, 10_000, 32_000])
def test_decimation_stops_aliases_and_reports_its_delay(rate):
    plan = plan_decimation(rate, np.sqrt(80 * 140))
    t = np.arange(rate)[:, None] / rate
    hz = np.array([106, plan.rate - 106])
    engine, got = traces(100 * np.sin(2 * np.pi * hz * t), rate, **PLAIN)
    levels = np.cumsum(got.steps, axis=0, dtype=float)[200:]
    times = t[plan.factor - 1 :: plan.factor, 0][200:]
    expected = 100 * np.sin(2 * np.pi * 106 * (times - engine.decimation_delay_ms / 1000))
    assert 0.5 < engine.decimation_delay_ms < 1.5
    assert np.abs(levels[:, 0] - expected).max() < 1
    assert levels[:, 1].std() < 0.01


@pytest.mark.parametrize("kind", ["resonator", "classic"])
def test_the_envelope_agrees_with_scipy(kind):
    signal = add(noise(10), burst(), 9)
    engine, got = traces(signal, detector={"kind": kind}, **PLAIN)
    design, spectrum = engine._pipeline.design, engine.baseline().spectra["A1"]
    taps = design.whitening_taps(spectrum)
    medians = design.median_powers(spectrum, taps)
    x = signal[:, 0].astype(float) - signal[0, 0]
    if kind == "classic":
        band = dsp.sosfilt(dsp.butter(2, (80, 140), "band", fs=1000, output="sos"), x)
        null = [1, -np.exp(-2j * np.pi * design.centre_hz / 1000)]
        expected = np.abs(dsp.lfilter(null, [1, -design.poles[-1]], band)) ** 2 / medians[-1]
    else:
        white = dsp.lfilter(taps, 1, np.diff(x, prepend=0))
        rows = range(FIRST_BAND_ROW, design.band_stop)
        powers = [np.abs(dsp.lfilter([1], [1, -design.poles[k]], white)) ** 2 for k in rows]
        expected = (np.array(powers) / medians[rows, None]).max(axis=0)
    assert_close(got.envelope[-2000:, 0], expected[-2000:])


def test_whitening_flattens_a_steep_spectrum():
    signal = noise(31, slope=3)
    engine, _ = traces(signal, detector={"calibration_s": 30}, **PLAIN)
    taps = engine._pipeline.design.whitening_taps(engine.baseline().spectra["A1"])
    hz, power = dsp.welch(dsp.lfilter(taps, 1, np.diff(signal[:, 0])), 1000, nperseg=64)
    inside = power[(hz > 40) & (hz < 350)]
    assert inside.max() / inside.min() < 1.5


@pytest.mark.parametrize("rate", [1000, 30000])
def test_an_offset_does_not_ring_at_the_start(rate):
    signal = noise(0.5, 1, rate).round()
    np.testing.assert_array_equal(
        traces(signal + 50_000, rate)[1].steps, traces(signal, rate)[1].steps
    )


def hum(seconds, hz, sizes, drift_hz, channels):
    t = np.arange(seconds * 1000) / 1000
    phase = 2 * np.pi * np.cumsum(hz + drift_hz * np.sin(2 * np.pi * t / 25))[:, None] / 1000
    shifts = np.random.default_rng(2).uniform(0, 7, (len(sizes), channels))
    return sum(uv * np.sin(h * phase + shifts[h - 1]) for h, uv in enumerate(sizes, start=1))


@pytest.mark.parametrize("channels", [1, 8])
@pytest.mark.parametrize(
    ("hz", "sizes", "drift_hz"),
    [
        (50, [2000, 2000, 500], 0.05),
        (60, [2000, 2000, 500, 100], 0.1),
        (49.8, [2000, 800], 0.02),
        (60, [0, 2000], 0.05),
    ],
)
def test_drifting_mains_a_hundred_times_a_ripple_is_found_and_removed(
    hz, sizes, drift_hz, channels
):
    times = np.arange(21, 60, 2)
    signal = add(noise(60, channels), burst(2 * round(hz), uv=20), times)
    events = run(signal + hum(60, hz, sizes, drift_hz, channels), detector={"calibration_s": 20})
    assert [e.value for e in of(events, "mains")] == [str(round(hz))]
    found = [e.sample // 1000 for e in of(events, "ripple")]
    # These lie exactly on a harmonic. With one channel to steer by, the odd one is followed too.
    assert len(found) >= len(times) - (channels == 1)
    assert sorted(set(found) & set(times)) == found


def test_mains_that_appears_later_is_found_without_a_trigger():
    signal = add(noise(30, 4), burst(), 28)
    signal[15_000:] += hum(15, 60, [600, 200, 100], 0.02, 4)
    events = run(signal)
    assert [e.sample // 1000 for e in of(events, "ripple")] == [28]
    assert [e.value for e in of(events, "mains")] == ["60"]
