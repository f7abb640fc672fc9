"""Finds the threshold for a false rate, by running the detector itself on seeded noise.

Whitening and scaling make every channel's background alike, so one curve serves them all. It is
measured with the gates and minimum durations in force, since they lower the false rate too.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rtripple.arrays import Array
from rtripple.channels.montage import resolve_montage
from rtripple.config import Config
from rtripple.config.detection import (
    BaselineConfig,
    DetectorConfig,
    GatesConfig,
    MainsConfig,
    MontageConfig,
)
from rtripple.detect import reports
from rtripple.detect.caching import remembered_pair
from rtripple.detect.pipeline import Pipeline

_CHANNELS = 128  # of noise, each with a threshold of its own
_SURVEY_S = 6  # of noise, over a wide range of thresholds, to find the pivot
_MEASUREMENT_S = 50  # of noise, over a narrow range near the pivot, to fit the curve
_PIVOT_PER_MIN = 8.0  # a false rate that is high enough to count in a short run
_LOWEST_POWER = 2.0  # over the median: no threshold is lower


class FalseRateCurve(NamedTuple):
    """False detections a minute fall exponentially with the threshold's power."""

    log_rate_at_zero: float
    decay: float

    def threshold(self, false_per_min: float) -> float:
        return max(_LOWEST_POWER, (self.log_rate_at_zero - math.log(false_per_min)) / self.decay)


def noise_floor(config: Config, working_rate: float) -> FalseRateCurve:
    ignored = {"calibration_s": 1, "false_per_min": 1, "threshold_sd": None, "refractory_ms": 100}
    detector = config.detector.model_copy(update=ignored | {"min_chance": 0.5, "model": None})
    # Without the broadband gate, so that turning it on never lowers the threshold.
    unused = {"common_mode": False, "amplitude": False, "broadband": False}
    gates = config.gates.model_copy(update=unused)
    if detector.kind == "learned":  # it searches the same resonators, and then rejects more
        detector = detector.model_copy(update={"kind": "resonator"})
    return _remembered(detector, gates, working_rate)


@lru_cache(maxsize=64)
def _remembered(detector: DetectorConfig, gates: GatesConfig, rate: float) -> FalseRateCurve:
    key = f"{detector!r} {gates!r} {rate!r} {np.__version__}"
    return FalseRateCurve(*remembered_pair(key, lambda: _measure(detector, gates, rate)))


def _measure(detector: DetectorConfig, gates: GatesConfig, rate: float) -> FalseRateCurve:
    noise = _NoiseRun(
        Config(
            detector=detector,
            gates=gates,
            mains=MainsConfig(hz="off"),
            baseline=BaselineConfig(mode="frozen"),
        ),
        rate,
    )
    # Enough events to count come only at high rates, so find where those end, and fit there.
    survey = np.linspace(_LOWEST_POWER, 16, _CHANNELS)
    from_the_top = np.cumsum(noise.count(survey, _SURVEY_S)[::-1])
    expected = _PIVOT_PER_MIN * _SURVEY_S / 60 / (math.log(2) * (survey[1] - survey[0]))
    pivot = survey[::-1][min(int(np.searchsorted(from_the_top, expected)), _CHANNELS - 1)]
    powers = np.linspace(max(pivot - 0.5, _LOWEST_POWER), pivot + 3.5, _CHANNELS)
    return _fit(powers, noise.count(powers, _MEASUREMENT_S), _MEASUREMENT_S / 60)


def _fit(powers: Array, counts: Array, minutes: float) -> FalseRateCurve:
    """Poisson maximum likelihood, with the decay kept near the ln 2 that theory gives it."""
    decays = np.linspace(0.45, 0.9, 91)
    shapes = np.exp(-np.outer(decays, powers))
    levels = max(counts.sum(), 1) / (minutes * shapes.sum(axis=1))
    likelihood = counts.sum() * np.log(levels) - decays * (counts @ powers)
    best = int(np.argmax(likelihood - 0.5 * ((decays - 0.9 * math.log(2)) / 0.05) ** 2))
    return FalseRateCurve(math.log(levels[best]), float(decays[best]))


class _NoiseRun:
    """The detector on a random walk, whose spectrum falls as the brain's roughly does."""

    def __init__(self, config: Config, rate: float) -> None:
        montage = resolve_montage(MontageConfig(), [f"N{i}" for i in range(_CHANNELS)])
        self._pipeline = pipeline = Pipeline(config, rate, montage)
        self._random = np.random.Generator(np.random.SFC64(0))
        self._block = np.zeros((round(rate), _CHANNELS), np.float32)
        spectrum = 2 / rate / pipeline.design.step_gain
        taps = pipeline.design.whitening_taps(spectrum)
        for channel in range(_CHANNELS):
            pipeline.install(channel, spectrum, taps)

    def count(self, thresholds: Array, seconds: int) -> Array:
        pipeline, block = self._pipeline, self._block
        pipeline.set_threshold(thresholds)
        counts = np.zeros(_CHANNELS)
        for _ in range(seconds):
            level = block[-1].copy()
            self._random.standard_normal(out=block, dtype=np.float32)
            block[0] += level
            np.cumsum(block, axis=0, out=block)
            row = 0
            while row < len(block):
                row = abs(pipeline.advance(block, row, len(block), pipeline.states, pipeline.rings))
                for what, channel, *_ in pipeline.reports():
                    counts[int(channel)] += what == reports.RIPPLE
        return counts
