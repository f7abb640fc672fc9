"""The shapes of single events, each with a peak of 1."""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from rtripple.arrays import Array

# A Gaussian is above a quarter of its peak for this many standard deviations.
_QUARTER_WIDTH_SD = 2 * math.sqrt(2 * math.log(4))
_ABOVE_DELTA_HZ = 2.8  # the corner of a high-pass that leaves the phase of delta alone


class Waveform(NamedTuple):
    """`samples[onset:end]` is the event proper; the rest are its flanks."""

    samples: Array
    onset: int
    end: int

    @property
    def length(self) -> int:
        return self.end - self.onset


def add(trace: Array, waveform: Waveform, onset: int, amplitude: float) -> None:
    """Add a waveform to a 1-D trace in place, with its onset at that sample. Overhang is cut."""
    start = onset - waveform.onset
    first, last = max(start, 0), min(start + len(waveform.samples), len(trace))
    if first < last:
        trace[first:last] += amplitude * waveform.samples[first - start : last - start]


def ripple(rate: float, frequency_hz: float, duration_s: float, phase: float = 0.0) -> Waveform:
    """An oscillation under a Gaussian envelope, which is above a quarter for `duration_s`."""
    envelope = sharp_wave(rate, duration_s)
    time = (np.arange(len(envelope.samples)) - len(envelope.samples) // 2) / rate
    carrier = np.cos(2 * np.pi * frequency_hz * time + phase)
    return envelope._replace(samples=envelope.samples * carrier)


def sharp_wave(rate: float, duration_s: float) -> Waveform:
    """A smooth deflection that is above a quarter of its peak for `duration_s`."""
    half = duration_s * rate / 2
    reach = math.ceil(2.5 * half)
    samples = np.exp(-0.5 * (np.arange(-reach, reach + 1) * _QUARTER_WIDTH_SD / (2 * half)) ** 2)
    return Waveform(samples, reach - round(half), reach + round(half))


def flanked_wave(rate: float, duration_s: float) -> Waveform:
    """A sharp wave between two counter-waves, with no power in the delta band.

    Ripples that ride on it are therefore not locked to a delta phase unless that is planted.
    """
    margin = round(rate)
    flanks = np.pad(sharp_wave(rate, 2 * duration_s).samples, margin)
    wave = sharp_wave(rate, duration_s)
    shift = (len(flanks) - len(wave.samples)) // 2
    samples = 2 * np.pad(wave.samples, shift) - flanks
    size = next_fast_len(len(samples), real=True)
    steepness = (np.fft.rfftfreq(size, 1 / rate) / _ABOVE_DELTA_HZ) ** 10
    samples = np.fft.irfft(np.fft.rfft(samples, size) * steepness / (1 + steepness), size)
    return _whole(samples)._replace(onset=wave.onset + shift, end=wave.end + shift)


def spike(rate: float, width_s: float) -> Waveform:
    """An interictal spike: a steep rise to a pointed peak, a slower fall, then a slow wave."""
    time = np.arange(round((width_s + 0.35) * rate)) / rate
    rise_s = width_s / 3
    point = np.where(time < rise_s, time / rise_s, 1 - (time - rise_s) / (width_s - rise_s))
    wave = np.sin(np.pi * np.clip((time - 0.7 * width_s) / 0.35, 0, 1)) ** 2
    return _whole(np.clip(point, 0, None) ** 1.6 - 0.35 * wave)


def pop(rate: float, decay_s: float) -> Waveform:
    """An electrode pop: a jump that decays. A long decay makes it a step behind a high-pass."""
    time = np.arange(math.ceil(8 * decay_s * rate) + 1) / rate
    return Waveform(np.exp(-time / decay_s), 0, math.ceil(min(3 * decay_s, 0.3) * rate))


def muscle(rate: float, duration_s: float, rng: np.random.Generator) -> Waveform:
    """A burst of broadband noise that weakens below 30 Hz and above 300 Hz."""
    count = round(duration_s * rate)
    frequency = np.fft.rfftfreq(count, 1 / rate)
    gain = frequency / np.hypot(frequency, 30) / np.hypot(1, (frequency / 300) ** 2)
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(count)) * gain, count)
    return _whole(noise * np.hanning(count))


def saturation(rate: float, duration_s: float) -> Waveform:
    """A swing that is cut off flat, as when a cable is pulled."""
    return _whole(np.minimum(6 * np.sin(np.linspace(0, np.pi, round(duration_s * rate))), 1))


def stimulation(rate: float, train_s: float, pulse_hz: float = 100.0) -> Waveform:
    """A train of biphasic pulses, then the decay of the charge that they leave.

    At 100 Hz, a common choice, the train's fundamental lies in the ripple band.
    """
    train = max(round(train_s * rate), 1)
    width = max(round(0.0005 * rate), 1)
    pulses = np.zeros(train + 2 * width)
    for start in np.arange(0, train, rate / pulse_hz).astype(int):
        pulses[start : start + width] = 1.0
        pulses[start + width : start + 2 * width] = -0.7
    tail = pop(rate, 0.025).samples
    charge = np.convolve(pulses, tail) * 0.2 / width
    charge[: len(pulses)] += pulses
    return _whole(charge)._replace(end=len(pulses))


def _whole(samples: Array) -> Waveform:
    return Waveform(samples / np.abs(samples).max(), 0, len(samples))
