"""The noise floor: what a detector finds in a signal that holds no ripples, after Chen (2021)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.fft import prev_fast_len

from rtripple.arrays import Array
from rtripple.config import Config, with_settings
from rtripple.events import Event
from rtripple.recordings import ArrayRecording
from rtripple.study.analysis.units.trains import frame
from rtripple.study.methods import detect_ripples
from rtripple.study.methods.detection import search_each
from rtripple.study.signal.long_trace import EnvelopeLevel
from rtripple.study.signal.surrogates import iaaft_of_each

if TYPE_CHECKING:
    from pandas import DataFrame

    from rtripple.detect.model import Model

_LONGEST_CALIBRATION_S = 60.0  # steady noise teaches nothing more after that
_SETTLING_S = 3  # beyond the calibration, before events are counted
_BLOCK = 8192  # samples; any size gives the same events
# The surrogate is already through the montage, and nothing may trigger or blank.
_ALONE: dict[str, Any] = {
    "montage": {},
    "guard": {},
    "trigger": {},
    "outputs": [],
    "baseline.file": None,
}


class NoiseFloor(NamedTuple):
    """The ripples found in `seconds` of each channel's surrogate, and how many were confirmed."""

    ripples: Array
    confirmed: Array
    seconds: float

    @property
    def per_min(self) -> Array:
        return np.asarray(60 * self.ripples / self.seconds)

    def to_frame(self) -> "DataFrame":
        """A row for each channel: `ripples`, `confirmed` and `per_min`."""
        return frame(ripples=self.ripples, confirmed=self.confirmed, per_min=self.per_min)


def noise_floor(
    samples: Array,
    rate: float,
    config: Config | None = None,
    method: str | None = None,
    seed: int = 0,
    model: "Model | None" = None,
    baselines: Sequence[EnvelopeLevel | None] | None = None,
) -> NoiseFloor:
    """Run a detector over an IAAFT surrogate of each channel.

    Parameters
    ----------
    samples
        (samples, channels) in microvolts, finite, with the montage already applied.
    config
        The engine's settings, apart from its montage. It calibrates on the surrogate too.
    method
        A paper's detector, to use in place of the engine. It keeps the thresholds that it has on
        the real signal: ripples raise those, so the surrogate's own would be far lower.
    baselines
        With `method`, each channel's `Findings.baseline`, if `samples` are only an excerpt.
    model
        The learned detector's weights, in place of those that `config` names.

    Returns
    -------
    NoiseFloor
        The counts `ripples` and `confirmed` and the rate `per_min`, each of shape (channels,), and
        the surrogate's length in `seconds`.
    """
    if method and not baselines:
        real = ArrayRecording(samples.astype(np.float32), rate)
        found = detect_ripples(real, method, with_settings(config or Config(), _ALONE))
        baselines = [channel.baseline for channel in found.channels]
    surrogate = steady_surrogate(samples, seed)
    return floor_in(surrogate, rate, config or Config(), method, model, baselines or ())


def steady_surrogate(samples: Array, seed: int) -> Array:
    """Return the surrogate of `noise_floor`, so that several detectors can share one."""
    rng, length = np.random.default_rng(seed), prev_fast_len(len(samples), real=True)
    # With level ends the surrogate is periodic, and can be looped for the calibration.
    level = samples[:length] - np.linspace(samples[0], samples[length - 1], length, dtype=float)
    return np.column_stack(iaaft_of_each(level.T, rng)).astype(np.float32)


def floor_in(
    surrogate: Array,
    rate: float,
    config: Config,
    method: str | None,
    model: "Model | None",
    baselines: Sequence[EnvelopeLevel | None],
) -> NoiseFloor:
    """Return the `noise_floor` in a `steady_surrogate`."""
    recording, config = ArrayRecording(surrogate, rate), with_settings(config, _ALONE)
    if method:
        return _method_floor(recording, config, method, baselines)
    events = _engine_events(surrogate, recording, config, model)
    good = {event.id for event in events if event.details.get("verdict") == "confirmed"}
    found = [event for event in events if event.kind == "ripple"]

    def counts(chosen: list[Event]) -> Array:
        return np.array([sum(e.channel == name for e in chosen) for name in recording.channels])

    confirmed = [event for event in found if event.id in good]
    return NoiseFloor(counts(found), counts(confirmed), len(surrogate) / rate)


def _method_floor(
    surrogate: ArrayRecording,
    config: Config,
    method: str,
    baselines: Sequence[EnvelopeLevel | None],
) -> NoiseFloor:
    found = search_each(surrogate, method, config, baselines)
    counts = np.array([channel.ripple_count for channel in found])
    return NoiseFloor(counts, counts, float(np.mean([f.seconds for f in found])) or np.nan)


def _engine_events(
    surrogate: Array, recording: ArrayRecording, config: Config, model: "Model | None"
) -> list[Event]:
    """The events of one whole loop through the surrogate, after calibration."""
    from rtripple.study.scoring.noise import ScoredEngine  # here, as other analyses need no numba

    calibration_s = min(config.detector.calibration_s, _LONGEST_CALIBRATION_S)
    config = with_settings(config, {"detector.calibration_s": calibration_s})
    engine = ScoredEngine(config, recording.rate, recording.channels, model=model)
    lead = round((calibration_s + _SETTLING_S) * recording.rate)
    events = []
    for start in range(-lead, len(surrogate), _BLOCK):
        rows = np.arange(start, min(start + _BLOCK, len(surrogate)))
        events += engine.process(surrogate.take(rows, axis=0, mode="wrap"))
    return [event for event in events + engine.finish() if event.sample >= lead]
