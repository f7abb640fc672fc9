"""Judges an event once it is over."""

from rtripple.config.detection import DetectorConfig
from rtripple.detect import episodes

_LEAST_CYCLES = 3
_BAND_TOLERANCE = 0.05
_BY_FATE = {
    episodes.INTERRUPTED: "interrupted",
    episodes.MET_ARTIFACT: "artifact",
    episodes.MET_SPIKE: "spike",
    episodes.OVERLONG: "too-long",
}


def judge(config: DetectorConfig, fate: int, duration_s: float, frequency_hz: float) -> str:
    low, high = config.band_hz
    if fate in _BY_FATE:
        return _BY_FATE[fate]
    if 1000 * duration_s > config.max_duration_ms:
        return "too-long"
    if duration_s * frequency_hz < _LEAST_CYCLES:
        return "too-short"
    if not low * (1 - _BAND_TOLERANCE) <= frequency_hz <= high * (1 + _BAND_TOLERANCE):
        return "off-band"
    return "confirmed"
