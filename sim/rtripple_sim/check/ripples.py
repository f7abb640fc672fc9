"""Runs the real detector over a stretch, and over surrogates of it for the chance levels."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from rtripple.arrays import Array
from rtripple.config import Config, with_settings
from rtripple.config.trigger import TriggerConfig
from rtripple.detect.baseline import Baseline
from rtripple.recordings import Recording
from rtripple.study.driving import drive, recorded_inputs
from rtripple.study.scoring.by_chance import noise_labels
from rtripple.study.scoring.chance import CountsByChannel, count_hits, dose_beside_chance, noise_of
from rtripple.study.scoring.decisions import DecisionLog, Decisions
from rtripple.study.scoring.dose import Scored, any_channel
from rtripple.study.scoring.labels import Labels
from rtripple.study.scoring.noise import ScoredEngine, as_derived
from rtripple.study.scoring.rig import Rig
from rtripple.study.signal import spans
from rtripple.study.workers import Progress, in_threads, part_of, unwatched
from rtripple_sim.check.findings import ChannelFindings
from rtripple_sim.check.ranking import contenders, ranked
from rtripple_sim.check.stretch import CheckedStretch
from rtripple_sim.check.surrogate import (
    SURROGATE_S,
    calibrating_within,
    surrogate_of,
)
from rtripple_sim.validation.reference import Reference

_MOST_SURROGATES = 16  # each costs as much as its channel
_CONTENDERS = 12  # the other surrogates go to the busiest channels, whose floors may be highest
_SIGNIFICANCE = 0.05  # over all channels together
_OTHER_CHANCES = (0.3, 0.7)  # a looser setting and a stricter one, for the table of doses
_WIDE_BAND_HZ = (70.0, 200.0)  # takes in the bands of all the papers
_LEAST_FOR_A_PEAK = 3  # ripples, of which one may then be wrong without moving the median far
_LEAST_FOR_A_BAND = 10  # ripples, for their quartiles
_BAND_MARGIN_HZ = 15  # beyond the quartiles, to take in the other half of the ripples
_LEAST_HALF_BAND_HZ = 20  # as in the narrowest paper's band; a narrower filter is slower


class _Detected(NamedTuple):
    decisions: Decisions
    frequencies: dict[str | None, list[float]]  # of the confirmed ripples

    def minutes(self, name: str) -> float:
        return spans.total(self.decisions.watched.get(name, np.empty((0, 2)))) / 60


@dataclass(frozen=True)
class Survey:
    """`real` has the stretch's detections at each of the `settings`, and `noise` a surrogate's."""

    baseline: Baseline
    band_hz: tuple[float, float] | None
    order: list[str]  # the channels, the best first
    settings: list[dict[str, float]]
    real: list[Scored]
    noise: list[Scored]

    def doses(self, channel: str, trigger: TriggerConfig, held: Array) -> list[dict[str, object]]:
        """Return the dose at each setting, if this channel alone triggers."""
        doses = []
        for setting, real, noise in zip(self.settings, self.real, self.noise, strict=True):
            part = real._replace(decisions=real.decisions.on([channel]), held=held)
            found = dose_beside_chance([part], [noise], any_channel(trigger), Rig())
            doses.append({"settings": setting} | found)
        return doses


def survey(
    stretch: CheckedStretch,
    channels: list[ChannelFindings],
    config: Config,
    against: str,
    wanted: Collection[str],
    barred: Collection[str],
    progress: Progress = unwatched,
) -> Survey | None:
    """Fill in the channels' rates, evidence and peaks; return None if calibration fails.

    The `wanted` channels get a surrogate of their own, however few ripples they have. The
    `barred` ones are never fit to trigger on.
    """
    recording = stretch.recording()
    usable = [channel for channel in channels if channel.usable]
    plain = calibrating_within(as_derived(config, [c.name for c in usable]), stretch.seconds)
    settings = _settings(config)
    if (baseline := _calibrate(recording, plain)) is None:
        return None
    labels = Reference("method", against).labels(recording, plain, part_of(progress, 0.1, 0.5))
    real = _scored(recording, plain, baseline, settings, labels)
    progress(0.65)
    real_counts = [count_hits([part], Rig()) for part in real]
    own = [with_settings(plain, setting) for setting in settings].index(plain)
    busiest = sorted(real_counts[own], key=lambda name: -real_counts[own][name].decisions)
    names = dict.fromkeys([*contenders(real_counts, _CONTENDERS, wanted), *busiest])
    surrogate = surrogate_of(stretch, list(names)[:_MOST_SURROGATES])
    noise_config = calibrating_within(as_derived(plain, surrogate.channels), SURROGATE_S)
    noise_baseline = _calibrate(surrogate, noise_config)
    false_labels = noise_labels(surrogate, against, noise_config, labels.baselines)
    noise = _scored(surrogate, noise_config, noise_baseline, settings, false_labels)
    progress(0.85)
    noise_counts = [count_hits([part], Rig()) for part in noise]
    counts = list(zip(real_counts, noise_counts, strict=True))

    watched = real[0].decisions.watched
    searched = [channel for channel in usable if spans.total(watched[channel.name])]
    _add_rates(searched, real_counts[own], noise_counts[own], config)
    ranks = {rank.channel: rank for rank in ranked(counts, barred)}
    for channel in searched:
        channel.take_rank(ranks[channel.name])

    # Peaks come from a wider band, or they could only ever confirm the band that was set.
    wide = _replay(recording, _widened(plain, stretch.rate), baseline)
    wide_noise = _replay(surrogate, _widened(noise_config, surrogate.rate), noise_baseline)
    band_hz = _band(_add_peaks(searched, wide, wide_noise, config))
    spectra = dict.fromkeys(stretch.names) | baseline.spectra
    baseline = replace(baseline, reference=config.montage.reference, spectra=spectra)
    return Survey(baseline, band_hz, list(ranks), settings, real, noise)


def _settings(config: Config) -> list[dict[str, float]]:
    """The config's own setting, and for the learned detector a looser and a stricter one."""
    if config.detector.kind != "learned":
        return [{}]
    chances = sorted({config.detector.min_chance, *_OTHER_CHANCES})
    return [{"detector.min_chance": chance} for chance in chances]


def _scored(
    recording: Recording,
    config: Config,
    baseline: Baseline | None,
    settings: list[dict[str, float]],
    labels: Labels,
) -> list[Scored]:
    configs = [with_settings(config, setting) for setting in settings]
    replays = in_threads(lambda own: _replay(recording, own, baseline), configs)
    return [Scored(labels, decisions, decisions.extent) for decisions, _ in replays]


def _widened(config: Config, rate: float) -> Config:
    """The learned detector's level would follow the wide band's lowest frequencies alone."""
    low, high = config.detector.band_hz
    high = max(high, min(_WIDE_BAND_HZ[1], 0.3 * rate))
    low = max(min(low, _WIDE_BAND_HZ[0]), np.ceil(high / 3))
    kind = config.detector.kind.replace("learned", "resonator")
    settings = {"detector.band_hz": [float(low), high], "detector.kind": kind}
    return with_settings(config, settings | {"detector.model": None})


def _calibrate(recording: Recording, config: Config) -> Baseline | None:
    engine = ScoredEngine(config, recording.rate, recording.channels)
    for _ in drive(engine, recording, recorded_inputs(recording, config)):
        pass
    return engine.baseline() if engine.calibrated else None


def _replay(recording: Recording, config: Config, baseline: Baseline | None) -> _Detected:
    """With a baseline at hand, the whole stretch counts and not only its end."""
    engine = ScoredEngine(config, recording.rate, recording.channels, baseline)
    log = DecisionLog(recording.rate, engine.channels)
    frequencies: dict[str | None, list[float]] = defaultdict(list)
    for events in drive(engine, recording, recorded_inputs(recording, config)):
        log.add(events)
        for event in events:
            if event.kind == "verdict" and event.details["verdict"] == "confirmed":
                frequencies[event.channel].append(event.details["frequency_hz"])
    return _Detected(log.decisions(), frequencies)


def _add_rates(
    channels: list[ChannelFindings],
    real: CountsByChannel,
    surrogates: CountsByChannel,
    config: Config,
) -> None:
    for channel in channels:
        counts, noise = real[channel.name], noise_of([channel.name], surrogates)
        channel.ripples_per_min = counts.decisions / counts.minutes
        channel.clear_per_min = counts.ripples / counts.minutes
        channel.spikes_per_min = counts.spikes / counts.minutes
        if noise.minutes:
            channel.floor_per_min = noise.decisions / noise.minutes
            channel.clear_floor_per_min = noise.ripples / noise.minutes
        channel.floor_is_own = channel.name in surrogates
        floor = channel.floor_per_min or 0
        channel.above_floor = _beats(counts.decisions, counts.minutes, floor, config, len(real))


def _add_peaks(
    channels: list[ChannelFindings], wide: _Detected, noise: _Detected, config: Config
) -> list[float]:
    """Return the frequencies of the ripples on those channels that have more than noise would."""
    # A stimulus that paces one channel gives its neighbours bursts too.
    rich, is_driven = [], any("paced" in channel.flags for channel in channels)
    for channel in channels:
        found, name = wide.frequencies[channel.name], channel.name
        if len(found) >= _LEAST_FOR_A_PEAK:
            channel.peak_hz = float(np.median(found))
        if not (noise_min := noise.minutes(name)):
            continue
        floor = len(noise.frequencies[name]) / noise_min
        is_above = _beats(len(found), wide.minutes(name), floor, config, len(channels))
        if channel.fit_to_trigger or (is_above and not is_driven):
            rich += found
    return rich


def _beats(count: int, minutes: float, floor_per_min: float, config: Config, channels: int) -> bool:
    """Whether so many events are unlikely from noise. One surrogate may by chance show none."""
    per_min = max(floor_per_min, config.detector.false_per_min)
    chance = special.pdtrc(count - 1, per_min * minutes) if count else 1
    return bool(chance < _SIGNIFICANCE / channels)


def _band(frequencies: list[float]) -> tuple[float, float] | None:
    if len(frequencies) < _LEAST_FOR_A_BAND:
        return None
    low, middle, high = np.percentile(frequencies, [25, 50, 75])
    low = max(60, min(low - _BAND_MARGIN_HZ, middle - _LEAST_HALF_BAND_HZ))
    high = max(high + _BAND_MARGIN_HZ, middle + _LEAST_HALF_BAND_HZ)
    low = 5 * round(low / 5)
    return float(low), float(min(5 * round(high / 5), 3 * low, 400))
