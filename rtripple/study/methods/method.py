"""What every method offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from rtripple.arrays import Array
from rtripple.study.methods.candidates import Candidates
from rtripple.study.signal.loading import LoadedChannel
from rtripple.study.signal.long_trace import EnvelopeLevel
from rtripple.study.signal.spans import no_spans


@dataclass
class Findings:
    """What a method found on one channel.

    Attributes
    ----------
    spans
        (candidates, 2): first sample and the one after the last, on the recording's timeline.
    broken
        For each candidate, the rule that rejected it, or None for a ripple.
    measures
        (candidates, 2): peak amplitude in the band in microvolts, and frequency in Hz.
    clear, spikes
        Whether each candidate is large and long beyond doubt, and (count, 2) spans of spikes.
        Only `consensus` and `peak` give them.
    searched, seconds
        (count, 2): the spans in which a ripple could have been found, since the signal was usable
        and no veto held. `seconds` is their length.
    baseline
        The mean and SD of the envelope, from which the thresholds were set.
    statistics
        What the method compares between channels.
    flags
        Why the channel is in doubt: a sentence for each reason.
    """

    channel: str
    spans: Array = field(default_factory=no_spans)
    broken: Array = field(default_factory=lambda: np.empty(0, dtype=object))
    measures: Array = field(default_factory=lambda: np.empty((0, 2)))
    seconds: float = 0.0
    statistics: dict[str, float] = field(default_factory=dict)
    flags: dict[str, str] = field(default_factory=dict)
    clear: Array | None = None
    spikes: Array | None = None
    searched: Array = field(default_factory=no_spans)
    baseline: EnvelopeLevel | None = None

    @property
    def is_ripple(self) -> Array:
        return np.array([rule is None for rule in self.broken], dtype=bool)

    @property
    def ripple_count(self) -> int:
        return int(self.is_ripple.sum())


class Method(ABC):
    """A paper's detector. It works at `rate`, or at the recording's rate if that is lower."""

    rate: float
    uses_grand_average = False
    flags_before_averaging = False  # flagged contacts then stay out of an average reference

    @abstractmethod
    def search(self, channel: LoadedChannel, mains_hz: int | None) -> Candidates:
        """Return one channel's candidates, each with the rule that it broke, if any."""

    def statistics(self, channel: LoadedChannel, mains_hz: int | None) -> dict[str, float]:
        """Return, by name, the figures of a channel that `flag` compares with other channels'."""
        return {}

    def flag(self, channels: list[Findings]) -> None:  # noqa: B027 (not every paper drops channels)
        """Flag the channels that the paper would drop."""

    def caveats(self, rate: float) -> list[str]:
        """Return a sentence for each step that cannot be done as published at this rate."""
        return []
