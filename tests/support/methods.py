"""Signals on which one rule of a paper's method decides the outcome."""

import numpy as np
from scipy import signal

from rtripple import Config
from rtripple.recordings import ArrayRecording
from rtripple.study.methods import detect_ripples

RATE = 1000
SECONDS = 60
TIME = np.arange(SECONDS * RATE) / RATE
SWELL = 10 + 5 * np.cos(np.pi * TIME)  # bounded, so that it never nears a threshold by itself


def noise(seed=0, sd=10.0, count=SECONDS * RATE):
    return sd * np.random.default_rng(seed).standard_normal(count)


def slow_waves(seed=9):
    """Activity below the band, without which any ripple would be the steepest thing around."""
    sos = signal.butter(6, (2, 40), "bandpass", fs=RATE, output="sos")
    return signal.sosfilt(sos, noise(seed, sd=100))


def burst(at, ms, amplitude, hz=100):
    """A Hann-shaped oscillation centred on `at`."""
    phase = np.clip((TIME - at) / (ms / 1000), -0.5, 0.5)
    return amplitude * np.cos(np.pi * phase) ** 2 * np.cos(2 * np.pi * hz * (TIME - at))


def level(z, power=1):
    """The amplitude that lies `z` SD above the mean of SWELL to that power."""
    return ((SWELL**power).mean() + z * (SWELL**power).std()) ** (1 / power)


def carrier(*plateaus, hz=100):
    """A tone whose envelope is SWELL, except for (start in s, ms, amplitude) plateaus."""
    envelope = SWELL.copy()
    for start, ms, amplitude in plateaus:
        envelope[round(start * RATE) :][:ms] = amplitude
    smooth = signal.filtfilt(np.ones(4) / 4, 1, envelope)
    return smooth * np.sin(2 * np.pi * hz * TIME) + noise(sd=0.3)


def detect(samples, method, mains="off", rate=RATE, **recording):
    return detect_ripples(
        ArrayRecording(samples, rate, **recording), method, Config(mains={"hz": mains})
    )


def events_at(detection, time_s, channel="ch1", within_s=0.0):
    rate = detection.recording.rate
    return [
        event
        for event in detection.events()
        if event.kind in ("ripple", "rejected")
        and event.channel == channel
        and event.onset / rate - within_s <= time_s <= event.sample / rate + within_s
    ]


def outcomes(detection, *times_s):
    """For each time: `ripple`, the reason for a rejection, or None."""
    found = [events_at(detection, time_s) for time_s in times_s]
    return [(events[0].reason or "ripple") if events else None for events in found]


def swelling(seed, slope=2.0, rate=RATE, seconds=120):
    """Noise whose part above 50 Hz is 2.2 times larger in every third second, and when that is."""
    hz, time = np.fft.rfftfreq(seconds * rate, 1 / rate), np.arange(seconds * rate) / rate
    spectrum = np.fft.rfft(noise(seed, 100, len(time))) / np.sqrt(1 + (hz / 10) ** slope)
    fast = np.fft.irfft(spectrum * hz**4 / (hz**4 + 50**4))
    swell = np.clip(np.minimum(time % 3, 1 - time % 3) / 0.1, 0, 1)
    return np.fft.irfft(spectrum) + 1.2 * swell * fast, swell > 0


def with_ripples(x, times_s, rate=RATE, size=7):
    """Ripples of `size` times the band's SD at their own moment."""
    band = signal.sosfiltfilt(signal.butter(2, (80, 140), "bandpass", fs=rate, output="sos"), x)
    x, count = x.copy(), round(0.12 * rate)
    wave = np.hanning(count) * np.sin(2 * np.pi * 95 * np.arange(count) / rate)
    for middle in np.round(np.multiply(times_s, rate)).astype(int):
        sd = band[middle - rate // 3 : middle + rate // 3].std()
        x[middle - count // 2 :][:count] += size * sd * wave
    return x
