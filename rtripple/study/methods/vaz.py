"""Vaz et al. 2020, and its variant in Tong et al. 2021, with their numbers."""

from dataclasses import dataclass

import numpy as np

from rtripple.arrays import Array
from rtripple.study.methods.candidates import Candidates, Rule, excursions
from rtripple.study.methods.method import Findings, Method
from rtripple.study.signal import filters, mains
from rtripple.study.signal.loading import LoadedChannel
from rtripple.study.signal.long_trace import LongTrace

ARTIFACT = Rule("artifact", "artifact")
_HIGH_PASS_HZ = 250  # the paper looks for artifacts above this
_LEAST_HIGH_PASS_RATE_HZ = 600  # leaves 50 Hz between that and Nyquist


@dataclass(frozen=True)
class Vaz(Method):
    rate: float = 1000
    edge_sd: float = 2
    peak_sd: float = 3
    least_ms: float = 25
    margin_ms: float = 125

    def clean(self, trace: LongTrace, mains_hz: int | None) -> LongTrace:
        """Return the trace without mains hum."""
        return mains.notch(trace, mains.harmonics(mains_hz, [1]), width_hz=2)

    def search(self, channel: LoadedChannel, mains_hz: int | None) -> Candidates:
        trace = self.clean(channel.trace, mains_hz)
        band = filters.butterworth(trace, 2, (80, 120))
        envelope = filters.hilbert_envelope(band)
        baseline = channel.baseline or envelope.mean_sd()
        spans = excursions(envelope, baseline, self.edge_sd, self.peak_sd)
        candidates = Candidates(band, spans, baseline)
        candidates.require_duration(self.least_ms)
        candidates.merge(closer_than_ms=15)
        candidates.reject_near(_artifacts(trace), self.margin_ms, ARTIFACT)
        return candidates

    def statistics(self, channel: LoadedChannel, mains_hz: int | None) -> dict[str, float]:
        return _moments(channel.trace)

    def flag(self, channels: list[Findings]) -> None:
        for name in ("variance", "kurtosis"):
            low, high = np.percentile([c.statistics[name] for c in channels], [25, 75])
            limit = high + 2.3 * (high - low)
            for channel in channels:
                if (value := channel.statistics[name]) > limit:
                    channel.flags[name] = f"Its {name} is {value:.4g}; the limit is {limit:.4g}."

    def caveats(self, rate: float) -> list[str]:
        if rate >= _LEAST_HIGH_PASS_RATE_HZ:
            return []
        return [f"At {rate:g} Hz there is no signal above 250 Hz; artifacts go by gradient alone."]


@dataclass(frozen=True)
class Tong(Vaz):
    margin_ms: float = 100
    flags_before_averaging = True

    def statistics(self, channel: LoadedChannel, mains_hz: int | None) -> dict[str, float]:
        return _moments(self.clean(channel.trace, mains_hz))

    def clean(self, trace: LongTrace, mains_hz: int | None) -> LongTrace:
        return mains.regress_out(filters.detrend(trace, ms=500), mains.harmonics(mains_hz, [1, 2]))


def _moments(trace: LongTrace) -> dict[str, float]:
    mean, sd = trace.mean_sd()
    kurtosis, _ = trace.map(lambda x: np.square(np.square((x - mean) / sd))).mean_sd()
    return {"variance": sd**2, "kurtosis": kurtosis}


def _artifacts(trace: LongTrace) -> Array:
    """Where the gradient, or the signal above 250 Hz, has a z-score beyond 5."""
    signs = [filters.gradient(trace)]
    if trace.rate >= _LEAST_HIGH_PASS_RATE_HZ:
        signs.append(filters.butterworth(trace, 4, _HIGH_PASS_HZ, "highpass"))
    found = []
    for sign in signs:
        mean, sd = sign.mean_sd()
        found.append(sign.outside(mean, 5 * sd))
    return np.vstack(found)
