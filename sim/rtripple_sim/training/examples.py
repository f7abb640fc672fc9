"""Moments with what each turned out to lie in."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rtripple.arrays import Array
from rtripple.detect import definition
from rtripple.detect.model import CLASSES, SIZES
from rtripple.study.scoring.labels import TOLERANCE_S
from rtripple.study.signal.spans import merge, overlapping

RIPPLE, ENDING, SPIKE, SPECTRAL, TRANSIENT, DURATION, TOO_SMALL = range(len(CLASSES))
ONLY = np.eye(len(CLASSES), dtype=bool)  # a row allows one class
NO_RIPPLE = ~(ONLY[RIPPLE] | ONLY[ENDING])
_ENDING_S = 0.012  # a trigger this near to a ripple's end would come too late
_AFTERMATH_S = 0.04  # the filters still ring for this long after an event


class Examples(NamedTuple):
    """(count, features) in half precision, and (count, classes): which each one may be in."""

    features: Array
    allowed: Array

    @classmethod
    def join(cls, parts: Iterable["Examples"]) -> "Examples":
        none = cls(np.empty((0, SIZES[0]), np.float16), ONLY[:0])
        return cls(*map(np.concatenate, zip(*(list(parts) or [none]), strict=True)))

    def sample(self, count: int, rng: np.random.Generator) -> "Examples":
        """Return `count` examples, drawn with replacement."""
        drawn = rng.integers(len(self.features), size=count)
        return Examples(self.features[drawn], self.allowed[drawn])

    def every(self, nth: int) -> "Examples":
        """Return a copy of every `nth` example."""
        return Examples(self.features[::nth].copy(), self.allowed[::nth].copy())


class OfflineVerdicts(NamedTuple):
    """One channel, in seconds: consensus's candidates, why it rejected each or "", and spikes."""

    spans: Array
    reasons: Array
    spikes: Array

    @classmethod
    def of(
        cls, spans: Array, broken: Array, spikes: Array | None, rate: float
    ) -> "OfflineVerdicts":
        """Return the verdicts in seconds, from what `consensus` found, in samples."""
        reasons = np.array([rule.reason if rule else "" for rule in broken], dtype=object)
        return cls(spans / rate, reasons, (spans[:0] if spikes is None else spikes) / rate)

    @property
    def ripples(self) -> Array:
        return np.asarray(self.spans[self.reasons == ""])

    def causes(self, times: Array) -> Array:
        """Return (times, classes) booleans: why each moment is no ripple, if it is none."""
        spans, reasons = self.spans, self.reasons
        allowed = np.tile(ONLY[TOO_SMALL], (len(times), 1))
        short = spans[np.isin(reasons, ("too-short", ""))]
        allowed[within(times, short, TOLERANCE_S, _AFTERMATH_S)] = ONLY[DURATION]
        for reason, cause in (("spectral", SPECTRAL), ("transient", TRANSIENT), ("spike", SPIKE)):
            rejected = spans[reasons == reason]
            allowed[within(times, rejected, 2 * TOLERANCE_S, _AFTERMATH_S)] = ONLY[cause]
        margin_s = definition.SPIKE_MARGIN_S
        allowed[within(times, self.spikes, margin_s, margin_s)] = ONLY[SPIKE]
        allowed[within(times, self.ripples, TOLERANCE_S)] = NO_RIPPLE  # references differ
        return allowed


def with_ripples(allowed: Array, times: Array, ripples: Array) -> Array:
    """Return `allowed`, changed in place so that the moments in `ripples` count as such."""
    allowed[within(times, ripples, TOLERANCE_S)] = ONLY[ENDING]
    allowed[within(times, ripples, TOLERANCE_S, -_ENDING_S)] = ONLY[RIPPLE]
    return allowed


def with_review(allowed: Array, times: Array, spikes: Array, artifacts: Array) -> None:
    allowed[within(times, artifacts, TOLERANCE_S, _AFTERMATH_S)] = NO_RIPPLE
    allowed[within(times, spikes, TOLERANCE_S, _AFTERMATH_S)] = ONLY[SPIKE]


def within(times: Array, spans: Array, before_s: float = 0.0, after_s: float = 0.0) -> Array:
    """Return (times,) booleans: whether each lies in a span, with these margins."""
    widened = spans[:, :2] + np.array([-before_s, after_s])
    widened = merge(widened[widened[:, 0] < widened[:, 1]], 0)
    return overlapping(np.column_stack([times, times]), widened)
