"""Small signals, and short ways to run the engine on them."""

import numpy as np
import pytest

from rtripple import Config, Engine
from rtripple.config import with_settings

RATE = 1000
RESONATOR = {"kind": "resonator"}
EITHER_KIND = pytest.mark.parametrize("kind", ["learned", "resonator"])
CALIBRATION_S = 6


def noise(seconds, channels=1, rate=RATE, slope=1.5, seed=0):
    """Gaussian 1/f noise with 3 uV RMS in 80-140 Hz."""
    count = round(seconds * rate)
    hz = np.fft.rfftfreq(count, 1 / rate)
    gain = np.maximum(hz, 1) ** (-slope / 2)
    gain *= 3 / np.sqrt((gain[(hz > 80) & (hz < 140)] ** 2).sum() / len(hz))
    white = np.random.default_rng(seed).standard_normal((channels, count))
    return np.fft.irfft(np.fft.rfft(white) * gain, count).T.astype(np.float32, order="C")


def burst(hz=100, seconds=0.1, uv=30, rate=RATE):
    count = round(seconds * rate)
    return uv * np.hanning(count) * np.sin(2 * np.pi * hz * np.arange(count) / rate)


def spike(uv=600, rate=RATE):
    t = np.arange(round(0.3 * rate)) / rate
    slow = 0.4 * np.exp(-0.5 * ((t - 0.16) / 0.04) ** 2)
    return uv * (slow - np.interp(t, [0, 0.012, 0.04], [0, 1, 0]))


def add(signal, wave, times, channel=0, rate=RATE):
    for time in np.atleast_1d(times):
        start = round(time * rate)
        signal[start : start + len(wave)].T[channel] += wave.astype(np.float32)
    return signal


def configured(**sections):
    """A config with a short calibration, and a threshold that noise all but never reaches."""
    settings = {"detector.calibration_s": CALIBRATION_S, "detector.threshold_sd": 7.5}
    for section, values in sections.items():
        is_table = isinstance(values, dict)
        settings |= {f"{section}.{k}": values[k] for k in values} if is_table else {section: values}
    return with_settings(Config(), settings)


def engine_for(signal, rate=RATE, start_from=None, **sections):
    names = [f"A{i + 1}" for i in range(signal.shape[1])]
    return Engine(configured(**sections), rate, names, start_from)


def run(signal, rate=RATE, arm=False, **sections):
    engine = engine_for(signal, rate, **sections)
    return (engine.arm() if arm else []) + engine.process(signal) + engine.finish()


def of(events, kind, channel=None):
    return [e for e in events if e.kind == kind and channel in (None, e.channel)]


def during(events, time, seconds=0.1, rate=RATE):
    return [e for e in events if time <= e.sample / rate <= time + seconds]
