"""What ripples are like, and how often they come, in a whole run and by task phase."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtripple.arrays import Array
from rtripple_sim.analysis.spans import as_spans, contains, elapsed, overlap, total

if TYPE_CHECKING:
    from pandas import DataFrame


class Attributes(NamedTuple):
    """A count, its rate on one channel, and medians. What cannot be known is NaN."""

    ripples: int
    seconds: float
    rate_hz: float
    duration_ms: float
    amplitude_uv: float
    frequency_hz: float
    interval_s: float


def middles(ripples: "DataFrame") -> Array:
    """The peak of each event in seconds, or its middle if the peak was not logged."""
    middle = ripples["onset"] + ripples["duration"].fillna(0) / 2
    times: Array = ripples.get("peak", middle).fillna(middle).to_numpy(float)
    return times


def intervals(ripples: "DataFrame", observed: ArrayLike) -> Array:
    """Seconds between successive ripples of a channel, within any one observed stretch."""
    ordered = ripples.sort_values("onset")
    waits = ordered.groupby("channel")["onset"].diff().to_numpy(float)
    found: Array = waits[np.isfinite(waits)]
    ends = ordered["onset"].to_numpy(float)[np.isfinite(waits)]
    spans = as_spans(observed)
    unbroken: Array = np.isclose(elapsed(spans, ends) - elapsed(spans, ends - found), found)
    return np.compress(unbroken, found)


def ripple_attributes(ripples: "DataFrame", observed: ArrayLike, channels: int = 1) -> Attributes:
    """Summarise the ripples that fall in the observed stretches.

    Parameters
    ----------
    ripples
        Rows of `load_events`.
    observed
        Start and end, in seconds, of each stretch in which ripples could be found.
    channels
        How many channels were searched, including those with no ripple.
    """
    spans = as_spans(observed)
    inside = ripples[contains(spans, ripples["decided"].to_numpy(float))]
    seconds = total(spans)
    return Attributes(
        ripples=len(inside),
        seconds=seconds,
        rate_hz=len(inside) / (seconds * channels) if seconds else np.nan,
        duration_ms=1000 * _median(inside["duration"]),
        amplitude_uv=_median(inside["amplitude_uv"]),
        frequency_hz=_median(inside["frequency_hz"]),
        interval_s=_median(intervals(inside, spans)),
    )


def rate_by_phase(
    ripples: "DataFrame", phases: Mapping[str, ArrayLike], observed: ArrayLike, channels: int = 1
) -> dict[str, Attributes]:
    """`ripple_attributes` for the observed part of each phase; see `task_phases`."""
    return {
        name: ripple_attributes(ripples, overlap(observed, spans), channels)
        for name, spans in phases.items()
    }


def _median(values: ArrayLike) -> float:
    numbers = np.asarray(values, dtype=float)
    numbers = numbers[np.isfinite(numbers)]
    return float(np.median(numbers)) if len(numbers) else np.nan
