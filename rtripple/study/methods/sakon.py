"""Sakon and Kahana 2021, after Norman et al. 2019, with their numbers."""

from dataclasses import dataclass

import numpy as np

from rtripple.arrays import Array
from rtripple.study.methods.candidates import Candidates, Rule, excursions
from rtripple.study.methods.method import Findings, Method
from rtripple.study.signal import filters, mains
from rtripple.study.signal.loading import LoadedChannel
from rtripple.study.signal.long_trace import EnvelopeLevel, LongTrace

SPIKE = Rule("spike", "spike")
_TRANSITION_HZ = 5  # of each FIR filter


@dataclass(frozen=True)
class Sakon(Method):
    rate: float = 500
    band_hz: filters.Band = (70, 178)

    def search(self, channel: LoadedChannel, mains_hz: int | None) -> Candidates:
        trace = mains.notch(channel.trace, mains.harmonics(mains_hz, [1, 3]), width_hz=4)
        band = filters.hamming_band_pass(trace, self.band_hz, _TRANSITION_HZ)
        candidates = Candidates(band, *_bursts(band, 2, channel.baseline))
        candidates.require_duration(20, 200)
        candidates.merge(closer_than_ms=30)
        spikes, _ = _bursts(filters.hamming_band_pass(trace, (25, 58), _TRANSITION_HZ), edge_sd=4)
        candidates.reject_near(spikes, 50, SPIKE)
        return candidates

    def flag(self, channels: list[Findings]) -> None:
        for channel in channels:
            hz = channel.ripple_count / channel.seconds
            if not 0.1 <= hz <= 1:
                reason = "low-rate" if hz < 0.1 else "high-rate"
                channel.flags[reason] = f"Its ripple rate is {hz:.3g} Hz, outside 0.1-1 Hz."


def _bursts(
    band: LongTrace, edge_sd: float, given: EnvelopeLevel | None = None
) -> tuple[Array, EnvelopeLevel]:
    """Where power passes 4 SD of a baseline from which the extremes were clipped."""
    envelope = filters.hilbert_envelope(band)
    baseline = given or _power(filters.clipped(envelope, at_sd=4)).mean_sd()
    return excursions(_power(envelope), baseline, edge=edge_sd, peak=4), baseline


def _power(envelope: LongTrace) -> LongTrace:
    return filters.kaiser_low_pass(envelope.map(np.square), 40, _TRANSITION_HZ)
