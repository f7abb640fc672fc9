"""Some of a stretch's channels as noise without ripples, to be searched just as they were."""

from collections.abc import Sequence

import numpy as np

from rtripple.arrays import Array
from rtripple.config import Config, with_settings
from rtripple.recordings import ArrayRecording
from rtripple_sim.check.stretch import Stretch
from rtripple_sim.surrogates import broadband_surrogate

SURROGATE_S = 300  # shows a chance rate to within one a minute, and bounds the work
_CALIBRATION_SHARE = 0.8  # of a short signal, at most
_DETECTION_SECTIONS = ("rules", "mains", "detector", "baseline", "gates")


def as_derived(config: Config, names: Sequence[str]) -> Config:
    """The detector's settings, for channels to which the montage has already been applied."""
    kept = Config(**{name: getattr(config, name) for name in _DETECTION_SECTIONS})
    return with_settings(kept, {"montage.channels": list(names), "baseline.file": None})


def calibrating_within(config: Config, seconds: float) -> Config:
    longest = _CALIBRATION_SHARE * seconds
    shortened = {"detector.calibration_s": min(config.detector.calibration_s, longest)}
    return with_settings(config, shortened)


def surrogate_of(stretch: Stretch, names: Sequence[str], seed: int = 0) -> ArrayRecording:
    """The stretch's first `SURROGATE_S`, on its own timeline."""
    room, segments = round(SURROGATE_S * stretch.rate), []
    for start, length in stretch.recording().segments:
        if room:
            segments.append((start, min(length, room)))
            room -= segments[-1][1]
    samples = np.empty((sum(length for _, length in segments), len(names)), np.float32)
    for column, index in enumerate(map(stretch.names.index, names)):
        real = _joined(list(stretch.pieces(index)))[: len(samples)]
        rng = np.random.default_rng([seed, index])
        samples[:, column] = broadband_surrogate(real, stretch.rate, rng)
    return ArrayRecording(samples, stretch.rate, names, segments=segments)


def _joined(pieces: list[Array]) -> Array:
    """One channel without the jumps at its gaps. What is not finite stays missing."""
    with np.errstate(invalid="ignore"):
        steps = np.concatenate([np.diff(piece, prepend=piece[:1]) for piece in pieces])
    joined = np.cumsum(np.where(np.isfinite(steps), steps, 0))
    return np.where(np.isfinite(np.concatenate(pieces)), joined, np.nan)
