"""Runs the real detector over a stretch, and over surrogates of it for the noise floor."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, special

from rtripple.arrays import Array
from rtripple.config import Config, with_settings
from rtripple.detect.baseline import Baseline
from rtripple.engine import Engine
from rtripple.recordings import ArrayRecording, Recording
from rtripple_sim.check.findings import ChannelFindings
from rtripple_sim.check.stretch import Stretch
from rtripple_sim.replay import drive, recorded_inputs
from rtripple_sim.surrogates import iaaft

_CALIBRATION_SHARE = 0.8
_MOST_SURROGATES = 16
_SIGNIFICANCE = 0.05  # over all channels together
_MANY_SPIKES_PER_MIN = 10
_WIDE_BAND_HZ = (70.0, 200.0)
_LEAST_FOR_A_PEAK, _LEAST_FOR_A_BAND = 3, 10
_BAND_MARGIN_HZ, _LEAST_HALF_BAND_HZ = 15, 20


@dataclass(frozen=True)
class _Counts:
    minutes: float
    ripples: Counter[str | None]
    spikes: dict[str, int]
    frequencies: dict[str | None, list[float]]  # of the confirmed ripples


def survey(
    stretch: Stretch, channels: list[ChannelFindings], config: Config
) -> tuple[Baseline | None, tuple[float, float] | None]:
    """Fill in the channels' rates and peaks. Return the baseline and a band, if there are any."""
    recording = stretch.recording()
    usable = [channel for channel in channels if channel.usable]
    plain = _as_derived(config, recording, [channel.name for channel in usable])
    baseline = _calibrate(recording, plain)
    if baseline is None:
        return None, None
    counts = _count(recording, plain, baseline)
    calibrated = [channel for channel in usable if baseline.spectra[channel.name] is not None]
    for channel in calibrated:
        channel.ripples_per_min = counts.ripples[channel.name] / counts.minutes
        channel.spikes_per_min = counts.spikes[channel.name] / counts.minutes
        channel.flags += ["spikes"] * (channel.spikes_per_min >= _MANY_SPIKES_PER_MIN)
    _add_floors(stretch, calibrated, config, counts)
    # Peaks come from a wider band, or they could only ever confirm the band that was set.
    wide = _count(recording, _widened(plain, stretch.rate), baseline).frequencies
    for channel in calibrated:
        if len(found := wide[channel.name]) >= _LEAST_FOR_A_PEAK:
            channel.peak_hz = float(np.median(found))
    rich = [wide[c.name] for c in calibrated if _beats(len(wide[c.name]), c, config, counts)]
    spectra = dict.fromkeys(stretch.names) | baseline.spectra
    baseline = replace(baseline, reference=config.montage.reference, spectra=spectra)
    return baseline, _band([hz for found in rich for hz in found])


def _as_derived(config: Config, recording: Recording, names: list[str]) -> Config:
    """The detector's settings, for channels to which the montage has already been applied."""
    seconds = _CALIBRATION_SHARE * recording.stored_samples / recording.rate
    settings = {
        "montage.channels": names,
        "baseline.file": None,
        "detector.calibration_s": min(config.detector.calibration_s, seconds),
    }
    sections = ("mains", "detector", "baseline", "gates")
    return with_settings(Config(**{name: getattr(config, name) for name in sections}), settings)


def _widened(config: Config, rate: float) -> Config:
    low, high = config.detector.band_hz
    high = max(high, min(_WIDE_BAND_HZ[1], 0.3 * rate))
    low = max(min(low, _WIDE_BAND_HZ[0]), np.ceil(high / 3))
    return with_settings(config, {"detector.band_hz": [float(low), high]})


def _calibrate(recording: Recording, config: Config) -> Baseline | None:
    engine = Engine(config, recording.rate, recording.channels)
    for _ in drive(engine, recording, recorded_inputs(recording, config)):
        pass
    return engine.baseline() if engine.calibrated else None


def _count(recording: Recording, config: Config, baseline: Baseline) -> _Counts:
    """With a baseline at hand, the whole stretch counts and not only its end."""
    engine = Engine(config, recording.rate, recording.channels, baseline)
    ripples: Counter[str | None] = Counter()
    frequencies: dict[str | None, list[float]] = defaultdict(list)
    settling = 0
    for events in drive(engine, recording, recorded_inputs(recording, config)):
        for event in events:
            if event.kind == "ripple":
                ripples[event.channel] += 1
            elif event.kind == "verdict" and event.details["verdict"] == "confirmed":
                frequencies[event.channel].append(event.details["frequency_hz"])
            elif event.kind == "calibrated":
                settling = min(event.sample, recording.stored_samples // 2)
    minutes = (recording.stored_samples - settling) / recording.rate / 60
    spikes = dict(zip(engine.channels, engine.spike_counts, strict=True))
    return _Counts(minutes, ripples, spikes, frequencies)


def _add_floors(
    stretch: Stretch, channels: list[ChannelFindings], config: Config, counts: _Counts
) -> None:
    """Surrogates are slow to make, so the channels with few ripples share the others' mean."""
    own = sorted(channels, key=lambda c: -counts.ripples[c.name])[:_MOST_SURROGATES]
    names, rng = [channel.name for channel in own], np.random.default_rng(0)
    columns = [_surrogate(stretch, name, rng) for name in names]
    surrogates = ArrayRecording(np.column_stack(columns), stretch.rate, names)
    plain = _as_derived(config, surrogates, names)
    if (baseline := _calibrate(surrogates, plain)) is None:
        return
    noise = _count(surrogates, plain, baseline)
    for channel in channels:
        channel.floor_is_own = channel.name in names
        found = (
            noise.ripples[channel.name]
            if channel.floor_is_own
            else noise.ripples.total() / len(own)
        )
        channel.floor_per_min = found / noise.minutes
        channel.above_floor = _beats(counts.ripples[channel.name], channel, config, counts)


def _surrogate(stretch: Stretch, name: str, rng: np.random.Generator) -> Array:
    """Made from the steps between samples, and without those at gaps.

    Made from the samples, it would have bursts of noise at the peaks of its slow waves, and so
    more detections than a quiet channel itself.
    """
    pieces = stretch.pieces(stretch.names.index(name))
    with np.errstate(invalid="ignore"):
        steps = np.concatenate([np.diff(piece, prepend=piece[:1]) for piece in pieces])
    steps[~np.isfinite(steps)] = 0
    steps = steps[: fft.prev_fast_len(len(steps), real=True)]
    return np.cumsum(iaaft(steps, rng)).astype(np.float32)


def _beats(count: int, channel: ChannelFindings, config: Config, counts: _Counts) -> bool:
    """Whether so many events are unlikely from noise. One surrogate may by chance show none."""
    expected = max(channel.floor_per_min or 0, config.detector.false_per_min) * counts.minutes
    return count > 0 and bool(
        special.pdtrc(count - 1, expected) < _SIGNIFICANCE / len(counts.spikes)
    )


def _band(frequencies: list[float]) -> tuple[float, float] | None:
    if len(frequencies) < _LEAST_FOR_A_BAND:
        return None
    low, middle, high = np.percentile(frequencies, [25, 50, 75])
    low = max(60, min(low - _BAND_MARGIN_HZ, middle - _LEAST_HALF_BAND_HZ))
    high = max(high + _BAND_MARGIN_HZ, middle + _LEAST_HALF_BAND_HZ)
    low = 5 * round(low / 5)
    return float(low), float(min(5 * round(high / 5), 3 * low, 400))
