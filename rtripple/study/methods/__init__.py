"""The offline ripple detectors of five papers."""

from functools import partial

from rtripple.moved import former_member
from rtripple.study.methods.detection import Detection, detect_ripples
from rtripple.study.methods.papers import METHODS

__all__ = ["METHODS", "Detection", "detect_ripples"]


__getattr__ = partial(former_member, "rtripple_sim.methods")
