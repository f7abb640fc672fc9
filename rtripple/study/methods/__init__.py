"""The offline ripple detectors of five papers."""

from rtripple.study.methods.detection import Detection, detect_ripples
from rtripple.study.methods.papers import METHODS

__all__ = ["METHODS", "Detection", "detect_ripples"]
