"""Judges an event once it is over."""

from rtripple.config.detection import DetectorConfig
from rtripple.detect import candidates

_LEAST_CYCLES = 3
_BAND_TOLERANCE = 0.05
_BY_INTERRUPTION = {
    candidates.INTERRUPTED: "interrupted",
    candidates.MET_ARTIFACT: "artifact",
    candidates.MET_SPIKE: "spike",
    candidates.OVERLONG: "too-long",
}


def judge(config: DetectorConfig, interruption: int, duration_s: float, frequency_hz: float) -> str:
    low, high = config.band_hz
    if interruption in _BY_INTERRUPTION:
        return _BY_INTERRUPTION[interruption]
    if 1000 * duration_s > config.max_duration_ms:
        return "too-long"
    if duration_s * frequency_hz < _LEAST_CYCLES:
        return "too-short"
    if not low * (1 - _BAND_TOLERANCE) <= frequency_hz <= high * (1 + _BAND_TOLERANCE):
        return "off-band"
    return "confirmed"
