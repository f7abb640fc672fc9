"""The offline ripple detectors of five papers."""

from rtripple_sim.methods.detection import Detection, detect_ripples
from rtripple_sim.methods.papers import METHODS

__all__ = ["METHODS", "Detection", "detect_ripples"]
