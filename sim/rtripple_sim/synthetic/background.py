"""What is there all the time: the brain's background, and mains hum."""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np
from scipy import fft

from rtripple.arrays import Array
from rtripple.errors import RtrippleError
from rtripple.recordings.base import Recording
from rtripple_sim.synthetic.scenario import Scenario

_KNEE_HZ = 3.0  # below it, the spectrum levels off
_HIGH_PASS_HZ = 0.3  # as in a clinical amplifier
_FLOOR_HZ = 400.0  # where the brain's power meets the amplifier's white noise
_HARMONICS = (1.0, 0.2, 0.35, 0.05, 0.1)  # odd ones are the stronger


def backgrounds(scenario: Scenario, rng: np.random.Generator) -> Iterator[Array]:
    """Yield each channel's background in turn."""
    if scenario.background is not None:
        yield from _recorded(scenario, Path(scenario.background))
        return
    size = fft.next_fast_len(scenario.samples, real=True)
    frequency = fft.rfftfreq(size, 1 / scenario.rate)
    power = 1 / (_KNEE_HZ**scenario.slope + frequency**scenario.slope) + _FLOOR_HZ**-scenario.slope
    gain = np.sqrt(power) * frequency / np.hypot(frequency, _HIGH_PASS_HZ)
    gain *= scenario.background_uv / np.sqrt(np.mean(gain**2))
    for _ in scenario.channel_names:
        yield fft.irfft(fft.rfft(rng.standard_normal(size)) * gain, size)[: scenario.samples]


def band_rms(trace: Array, rate: float, band_hz: tuple[float, float]) -> float:
    """RMS of a trace within a band, from medians, so that events and hum hardly count."""
    size = min(len(trace), round(rate))
    pieces = trace[: len(trace) // size * size].reshape(-1, size)[:120]
    window = np.hanning(size)
    power = np.abs(fft.rfft((pieces - pieces.mean(axis=1, keepdims=True)) * window)) ** 2
    frequency = fft.rfftfreq(size, 1 / rate)
    inside = power[:, (frequency >= band_hz[0]) & (frequency <= band_hz[1])]
    # The median of an exponential variable is ln 2 times its mean.
    density = 2 * np.median(inside) / np.log(2) / (rate * np.sum(window**2))
    return float(np.sqrt(density * (band_hz[1] - band_hz[0])))


def mains(scenario: Scenario, rng: np.random.Generator) -> Array:
    """Hum with harmonics, whose frequency and size wander over tens of seconds."""
    time = np.arange(scenario.samples) / scenario.rate

    def wander() -> Array:
        return np.sin(2 * np.pi * (time / rng.uniform(20, 60) + rng.random()))

    frequency = scenario.mains_hz + scenario.mains_drift_hz * wander()
    phase = 2 * np.pi * np.cumsum(frequency) / scenario.rate
    hum = np.zeros(scenario.samples)
    for number, size in enumerate(_HARMONICS, start=1):
        if number * scenario.mains_hz < scenario.rate / 2:
            hum += size * np.sin(number * phase + rng.uniform(0, 2 * np.pi))
    return hum * scenario.mains_uv * (1 + 0.1 * wander())


def usable_channels(recording: Recording) -> list[int]:
    """Return the indices of the channels that are neither bad nor auxiliary."""
    left_out = {*recording.bad, *recording.auxiliary}
    names = enumerate(recording.channels)
    return [i for i, name in names if name not in left_out]


def longest_stretch(recording: Recording) -> tuple[int, int]:
    """The first stored sample and the length of the longest unbroken stretch."""
    lengths = [segment.length for segment in recording.segments] or [0]
    longest = lengths.index(max(lengths))
    return sum(lengths[:longest]), lengths[longest]


def _recorded(scenario: Scenario, path: Path) -> Iterator[Array]:
    from scipy.signal import resample_poly

    from rtripple.recordings import open_recording

    with open_recording(path) as recording:
        picks, count = usable_channels(recording), len(scenario.channel_names)
        start, length = longest_stretch(recording)
        needed = round(scenario.duration_s * recording.rate)
        if len(picks) < count or length < needed:
            raise RtrippleError(
                f"{path} has {len(picks)} signal channels and {length / recording.rate:g} s "
                f"without a gap; {count} channels and {scenario.duration_s:g} s were asked for. "
                "Ask for less, or give another background."
            )
        ratio = Fraction(scenario.rate / recording.rate).limit_denominator(4096)
        for pick in picks[:count]:
            trace = recording.read(start, start + needed, [pick])[:, 0].astype(np.float64)
            if not np.isfinite(trace).all():
                raise RtrippleError(
                    f"{recording.channels[pick]} in {path} has samples that are not numbers. "
                    "Give another background."
                )
            offset = trace.mean()  # left in, it would come out of the resampler as a tone
            trace = offset + resample_poly(
                trace - offset, *ratio.as_integer_ratio(), padtype="line"
            )
            missing = max(scenario.samples - len(trace), 0)
            yield np.pad(trace, (0, missing), "edge")[: scenario.samples]
