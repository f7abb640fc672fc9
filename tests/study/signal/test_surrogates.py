import numpy as np
import pytest
from scipy import signal, stats

from rtripple import RtrippleError
from rtripple.study.signal.surrogates import broadband_surrogate, iaaft
from support.methods import RATE, detect, swelling, with_ripples


def skewed_walk(count=20_000):
    smooth = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal(count))
    x = np.exp(0.3 * smooth / smooth.std())
    x[-1] = x[0]
    return x


def test_keeps_spectrum_and_amplitudes_but_not_the_waveform():
    x = skewed_walk()
    y = iaaft(x, np.random.default_rng(1))
    np.testing.assert_allclose(np.abs(np.fft.rfft(y)), np.abs(np.fft.rfft(x)), atol=1e-6)
    assert stats.skew(x) > 0.7
    assert np.std(np.sort(y) - np.sort(x)) < 0.01 * x.std()
    assert abs(np.corrcoef(x, y)[0, 1]) < 0.1


def test_a_drift_does_not_become_high_frequency_noise():
    x = skewed_walk() + np.linspace(0, 1000, 20_000)
    y = iaaft(x, np.random.default_rng(1))
    assert np.diff(y).std() == pytest.approx(np.diff(x).std(), rel=0.02)


def test_slow_extremes_do_not_become_transients():
    x = signal.lfilter([1], [1, -0.995], np.random.default_rng(0).standard_normal(100_000))
    x[50_000:50_400] += 150 * np.hanning(400)
    band = signal.butter(4, (80, 140), "bandpass", fs=1000, output="sos")
    assert stats.kurtosis(signal.sosfiltfilt(band, iaaft(x, np.random.default_rng(1)))) < 0.3


def test_is_seeded_and_takes_a_constant():
    first, second = (iaaft(skewed_walk(999), np.random.default_rng(3)) for _ in range(2))
    np.testing.assert_array_equal(first, second)
    np.testing.assert_allclose(iaaft(np.full(100, 5.0), np.random.default_rng(0)), 5.0)


@pytest.mark.parametrize("x", [np.zeros((10, 2)), np.array([1.0, np.nan, 2.0])])
def test_refuses_what_is_not_one_finite_channel(x):
    with pytest.raises(RtrippleError, match="one channel of finite samples"):
        iaaft(x, np.random.default_rng(0))


def in_band(x):
    band = signal.butter(4, (80, 140), "bandpass", fs=RATE, output="sos")
    return signal.sosfiltfilt(band, x)


@pytest.mark.parametrize("slope", [1, 3])
def test_the_broadband_surrogate_keeps_a_swell_but_no_ripples(slope):
    noise, is_raised = swelling(0, slope)
    x = with_ripples(noise, np.arange(3.5, 115, 1.5))
    y = broadband_surrogate(x, RATE, np.random.default_rng(1))
    for part in (is_raised, ~is_raised):
        assert in_band(y)[part].std() == pytest.approx(in_band(noise)[part].std(), rel=0.15)
    real, surrogate = detect(np.column_stack([x, y]), "peak").channels
    assert real.ripple_count > 65
    assert surrogate.ripple_count <= 4


def test_the_broadband_surrogate_keeps_hum_drift_and_gaps():
    noise, _ = swelling(0, seconds=30)
    time = np.arange(len(noise)) / RATE
    hum = 50 * np.sin(2 * np.pi * 120 * time)
    x = noise + hum + 1000 * time
    x[10_000:10_300] = np.nan
    y = broadband_surrogate(x, RATE, np.random.default_rng(1))
    np.testing.assert_array_equal(np.isnan(y), np.isnan(x))
    rest = in_band((y - hum)[11_000:])
    assert rest.std() == pytest.approx(in_band(noise[11_000:]).std(), rel=0.1)


def test_the_broadband_surrogate_of_too_little():
    rng = np.random.default_rng(0)
    assert np.isnan(broadband_surrogate(np.ones(100), RATE, rng)).all()
    np.testing.assert_array_equal(broadband_surrogate(np.full(5000, 3.0), RATE, rng), 3.0)
