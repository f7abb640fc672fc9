"""Runs the real detector over a stretch, and over surrogates of it for the noise floor."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rtripple.arrays import Array
from rtripple.config import Config, with_settings
from rtripple.detect.baseline import Baseline
from rtripple.engine import Engine
from rtripple.recordings import Recording
from rtripple_sim.analysis import spans
from rtripple_sim.analysis.floor import noise_floor
from rtripple_sim.check.findings import ChannelFindings
from rtripple_sim.check.stretch import Stretch
from rtripple_sim.methods import detect_ripples
from rtripple_sim.methods.papers import CONSENSUS
from rtripple_sim.methods.spans import merge
from rtripple_sim.replay import drive, recorded_inputs
from rtripple_sim.validation.decisions import DecisionLog, Decisions
from rtripple_sim.validation.dose import Scored, any_channel, dose
from rtripple_sim.validation.labels import Labels, labels_of
from rtripple_sim.validation.rig import Rig

_CALIBRATION_SHARE = 0.8
_MOST_SURROGATES = 16
_SIGNIFICANCE = 0.05  # over all channels together
_MANY_SPIKES_PER_MIN = 10
_SAME_SPIKE_S = 0.1
_OTHER_CHANCES = (0.3, 0.7)
_WIDE_BAND_HZ = (70.0, 200.0)
_LEAST_FOR_A_PEAK, _LEAST_FOR_A_BAND = 3, 10
_BAND_MARGIN_HZ, _LEAST_HALF_BAND_HZ = 15, 20


@dataclass(frozen=True)
class _Replay:
    decisions: Decisions
    frequencies: dict[str | None, list[float]]  # of the confirmed ripples

    def minutes(self, name: str) -> float:
        return spans.total(self.decisions.watched[name]) / 60


def survey(
    stretch: Stretch, channels: list[ChannelFindings], config: Config, against: str
) -> tuple[Baseline | None, tuple[float, float] | None]:
    """Fill in the channels' rates, doses and peaks. Return the baseline and a band, if any."""
    recording = stretch.recording()
    usable = [channel for channel in channels if channel.usable]
    plain = _as_derived(config, recording, [channel.name for channel in usable])
    baseline = _calibrate(recording, plain)
    if baseline is None:
        return None, None
    replay = _replay(recording, plain, baseline)
    searched = [channel for channel in usable if replay.minutes(channel.name)]
    for channel in searched:
        channel.ripples_per_min = replay.decisions.on([channel.name]).per_minute
    _add_floors(stretch, searched, plain, replay)
    labels = _add_hindsight(recording, searched, plain)
    if against != CONSENSUS:
        labels = replace(labels_of(detect_ripples(recording, against, plain)), spikes=labels.spikes)
    for setting in _settings(config):
        changed = with_settings(plain, setting)
        decisions = (
            replay if changed == plain else _replay(recording, changed, baseline)
        ).decisions
        for channel in searched:
            part = Scored(labels, decisions.on([channel.name]), decisions.extent)
            channel.dose.append(
                {"settings": setting} | dose([part], any_channel(config.trigger), Rig())
            )
    # Peaks come from a wider band, or they could only ever confirm the band that was set.
    wide = _replay(recording, _widened(plain, stretch.rate), baseline).frequencies
    for channel in searched:
        if len(found := wide[channel.name]) >= _LEAST_FOR_A_PEAK:
            channel.peak_hz = float(np.median(found))
    rich = [wide[c.name] for c in searched if _beats(len(wide[c.name]), c, config, replay)]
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


def _settings(config: Config) -> list[dict[str, float]]:
    """The config's own setting, and for the learned detector a looser and a stricter one."""
    if config.detector.kind != "learned":
        return [{}]
    chances = sorted({config.detector.min_chance, *_OTHER_CHANCES})
    return [{"detector.min_chance": chance} for chance in chances]


def _widened(config: Config, rate: float) -> Config:
    """The learned detector's level would follow the wide band's lowest frequencies alone."""
    low, high = config.detector.band_hz
    high = max(high, min(_WIDE_BAND_HZ[1], 0.3 * rate))
    low = max(min(low, _WIDE_BAND_HZ[0]), np.ceil(high / 3))
    kind = config.detector.kind.replace("learned", "resonator")
    settings = {"detector.band_hz": [float(low), high], "detector.kind": kind}
    return with_settings(config, settings | {"detector.model": None})


def _calibrate(recording: Recording, config: Config) -> Baseline | None:
    engine = Engine(config, recording.rate, recording.channels)
    for _ in drive(engine, recording, recorded_inputs(recording, config)):
        pass
    return engine.baseline() if engine.calibrated else None


def _replay(recording: Recording, config: Config, baseline: Baseline) -> _Replay:
    """With a baseline at hand, the whole stretch counts and not only its end."""
    engine = Engine(config, recording.rate, recording.channels, baseline)
    log = DecisionLog(recording.rate, engine.channels)
    frequencies: dict[str | None, list[float]] = defaultdict(list)
    for events in drive(engine, recording, recorded_inputs(recording, config)):
        log.add(events)
        for event in events:
            if event.kind == "verdict" and event.details["verdict"] == "confirmed":
                frequencies[event.channel].append(event.details["frequency_hz"])
    return _Replay(log.decisions(), frequencies)


def _add_hindsight(recording: Recording, channels: list[ChannelFindings], config: Config) -> Labels:
    detection = detect_ripples(recording, CONSENSUS, config)
    labels = labels_of(detection)
    minutes = {found.channel: found.seconds / 60 for found in detection.channels}
    for channel in channels:
        if minutes[channel.name] and labels.spikes:
            spikes = len(merge(labels.spikes[channel.name], _SAME_SPIKE_S))
            clear = len(labels.ripples[channel.name])
            channel.spikes_per_min = spikes / minutes[channel.name]
            channel.clear_per_min = clear / minutes[channel.name]
            # The sharp waves of large ripples count as spikes too, so a rich channel has some.
            if channel.spikes_per_min >= _MANY_SPIKES_PER_MIN and spikes > 2 * clear:
                channel.flags.append("spikes")
    return labels


def _add_floors(
    stretch: Stretch, channels: list[ChannelFindings], config: Config, replay: _Replay
) -> None:
    """Surrogates are slow to make, so the channels with few ripples share the others' mean."""
    counts = {name: len(made) for name, made in replay.decisions.made.items()}
    own = [c.name for c in sorted(channels, key=lambda c: -counts[c.name])[:_MOST_SURROGATES]]
    if not own:
        return
    samples = np.column_stack([_joined(stretch, name) for name in own])
    floors = noise_floor(samples, stretch.rate, config).per_min
    for channel in channels:
        channel.floor_is_own = channel.name in own
        floor = floors[own.index(channel.name)] if channel.floor_is_own else floors.mean()
        channel.floor_per_min = float(floor)
        channel.above_floor = _beats(counts[channel.name], channel, config, replay)


def _joined(stretch: Stretch, name: str) -> Array:
    """One channel without the jumps at its gaps, and without what is not finite."""
    pieces = stretch.pieces(stretch.names.index(name))
    with np.errstate(invalid="ignore"):
        steps = np.concatenate([np.diff(piece, prepend=piece[:1]) for piece in pieces])
    return np.cumsum(np.where(np.isfinite(steps), steps, 0))


def _beats(count: int, channel: ChannelFindings, config: Config, replay: _Replay) -> bool:
    """Whether so many events are unlikely from noise. One surrogate may by chance show none."""
    per_min = max(channel.floor_per_min or 0, config.detector.false_per_min)
    chance = special.pdtrc(count - 1, per_min * replay.minutes(channel.name)) if count else 1
    return bool(chance < _SIGNIFICANCE / len(replay.decisions.made))


def _band(frequencies: list[float]) -> tuple[float, float] | None:
    if len(frequencies) < _LEAST_FOR_A_BAND:
        return None
    low, middle, high = np.percentile(frequencies, [25, 50, 75])
    low = max(60, min(low - _BAND_MARGIN_HZ, middle - _LEAST_HALF_BAND_HZ))
    high = max(high + _BAND_MARGIN_HZ, middle + _LEAST_HALF_BAND_HZ)
    low = 5 * round(low / 5)
    return float(low), float(min(5 * round(high / 5), 3 * low, 400))
