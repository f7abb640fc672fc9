"""What ripples are like, and how often they come, in a whole run and by task phase."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtripple.arrays import Array
from rtripple.study.signal.spans import as_spans, contains, elapsed, overlap, total, union

if TYPE_CHECKING:
    from pandas import DataFrame

Observed = ArrayLike | Mapping[str, ArrayLike]


class Attributes(NamedTuple):
    """A count, its rate on one channel, and medians. What cannot be known is NaN."""

    ripples: int
    seconds: float
    rate_hz: float
    duration_ms: float
    amplitude_uv: float
    frequency_hz: float
    interval_s: float

    def as_row(self) -> dict[str, float]:
        """Under the names that the report's tables use."""
        return {
            "ripples": self.ripples,
            "searched_s": self.seconds,
            "per_min": 60 * self.rate_hz,
            "duration_ms": self.duration_ms,
            "amplitude_uv": self.amplitude_uv,
            "frequency_hz": self.frequency_hz,
        }


def uninterrupted(ripples: "DataFrame") -> "DataFrame":
    """Those that were measured to their end; blanking or a gap makes the others look small."""
    return ripples[ripples["verdict"] != "interrupted"] if "verdict" in ripples else ripples


def intervals(ripples: "DataFrame", observed: ArrayLike) -> Array:
    """Seconds between successive ripples of a channel, within any one observed stretch."""
    ordered = ripples.sort_values("onset")
    waits = ordered.groupby("channel")["onset"].diff().to_numpy(float)
    found: Array = waits[np.isfinite(waits)]
    ends = ordered["onset"].to_numpy(float)[np.isfinite(waits)]
    spans = as_spans(observed)
    unbroken: Array = np.isclose(elapsed(spans, ends) - elapsed(spans, ends - found), found)
    return np.compress(unbroken, found)


def ripple_attributes(ripples: "DataFrame", observed: Observed, channels: int = 1) -> Attributes:
    """Summarise the ripples that fall in the observed stretches.

    Parameters
    ----------
    ripples
        Rows of `load_events`.
    observed
        Start and end, in seconds, of each stretch in which ripples could be found. Where
        channels differ in that, a mapping from each one's name to its stretches.
    channels
        How many channels were searched, including those with no ripple.

    Returns
    -------
    Attributes
        The number of `ripples`, the `seconds` that one channel was observed, `rate_hz` on one
        channel, and the median `duration_ms`, `amplitude_uv`, `frequency_hz` and `interval_s`.
    """
    decided = ripples["decided"].to_numpy(float)
    if isinstance(observed, Mapping):
        own = {name: as_spans(spans) for name, spans in observed.items()}
        names, is_inside = ripples["channel"].to_numpy(), np.zeros(len(ripples), bool)
        for name, spans in own.items():
            is_inside[names == name] = contains(spans, decided[names == name])
        spans, channels = union(np.vstack(list(own.values()))), len(own)
        inside, seconds = ripples[is_inside], sum(map(total, own.values())) / channels
    else:
        spans = as_spans(observed)
        inside, seconds = ripples[contains(spans, decided)], total(spans)
    whole = uninterrupted(inside)
    return Attributes(
        ripples=len(inside),
        seconds=seconds,
        rate_hz=len(inside) / (seconds * channels) if seconds else np.nan,
        duration_ms=1000 * _median(whole["duration"]),
        amplitude_uv=_median(whole["amplitude_uv"]),
        frequency_hz=_median(whole["frequency_hz"]),
        interval_s=_median(intervals(inside, spans)),
    )


def rate_by_phase(
    ripples: "DataFrame", phases: Mapping[str, ArrayLike], observed: Observed, channels: int = 1
) -> dict[str, Attributes]:
    """`ripple_attributes` for the observed part of each phase; see `task_phases`.

    Returns
    -------
    dict of Attributes
        By the name of the phase.
    """

    def during(phase: ArrayLike) -> Observed:
        if isinstance(observed, Mapping):
            return {name: overlap(spans, phase) for name, spans in observed.items()}
        return overlap(observed, phase)

    return {name: ripple_attributes(ripples, during(p), channels) for name, p in phases.items()}


def _median(values: ArrayLike) -> float:
    numbers = np.asarray(values, dtype=float)
    numbers = numbers[np.isfinite(numbers)]
    return float(np.median(numbers)) if len(numbers) else np.nan
