"""Puts a second amplifier's clock on the run's, by markers that both recorded."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtripple.arrays import Array
from rtripple.errors import RtrippleError
from rtripple.recordings import Marker

_TOLERANCE_S = 0.02
_MOST_DRIFT = 5e-4
_LEAST_MATCHED = 3
_SEEDS, _PATTERN, _TRIED = 7, 12, 40


class Clock(NamedTuple):
    """Run time is `offset_s + slope * own time`. The errors are what the fit left over."""

    offset_s: float = 0.0
    slope: float = 1.0
    matched: int = 0
    rms_error_s: float = np.nan
    worst_error_s: float = np.nan

    def on_run(self, times_s: ArrayLike) -> Array:
        return np.asarray(self.offset_s + self.slope * np.asarray(times_s, dtype=float))


def align_clocks(own: Sequence[Marker], run: Sequence[Marker]) -> Clock:
    """Fit an offset and a drift. Either amplifier may have missed markers, or recorded others.

    Markers are paired by the pattern of their intervals, and by their text if the two share any.
    """
    shared = {marker.text for marker in own} & {marker.text for marker in run}
    is_told_by_text = sum(marker.text in shared for marker in own) >= _LEAST_MATCHED
    ours, theirs = (
        sorted(m for m in side if m.text in shared or not is_told_by_text) for side in (own, run)
    )
    if min(len(ours), len(theirs)) < _LEAST_MATCHED:
        raise RtrippleError(
            f"The units' amplifier has {len(ours)} markers and the run {len(theirs)}; aligning "
            f"their clocks needs {_LEAST_MATCHED} that both recorded."
        )
    texts = [np.array([m.text * is_told_by_text for m in side], object) for side in (ours, theirs)]
    x, y = (np.array([m.time_s for m in side]) for side in (ours, theirs))
    fits = [_grown(x, y, texts, *pair) for pair in _likely_pairs(x, y, texts)]
    best = max(fits, key=lambda fit: fit.matched)
    placed = best.on_run(x)
    overlap = min(_inside(placed, y), _inside(y, placed))
    if best.matched < max(_LEAST_MATCHED, 0.6 * overlap) or abs(best.slope - 1) > _MOST_DRIFT:
        raise RtrippleError(
            f"At most {best.matched} of the units' {len(x)} markers fit the run's {len(y)}. Check "
            "that both are of one session, and in seconds."
        )
    rivals = [
        fit
        for fit in fits
        if abs(fit.on_run(x[len(x) // 2]) - placed[len(x) // 2]) > 2 * _TOLERANCE_S
    ]
    is_whole = best.matched == len(x) == len(y)
    if not is_whole and any(fit.matched >= 0.8 * best.matched for fit in rivals):
        raise RtrippleError(
            "The markers fit in more than one way, as evenly spaced pulses do. Give markers that "
            "differ in text or spacing, or state the offset with --units-offset-s."
        )
    return best


def _likely_pairs(x: Array, y: Array, texts: list[Array]) -> list[tuple[int, int]]:
    """Pairs of markers whose neighbours agree too, the best first."""
    scored = []
    for i in np.unique(np.linspace(0, len(x) - 1, _SEEDS).astype(int)):
        lags = x[max(i - _PATTERN // 2, 0) : i + _PATTERN // 2] - x[i]
        same = np.flatnonzero(texts[1] == texts[0][i])
        places = y[same, None] + lags
        agree = np.abs(y[_nearest(y, places)] - places) < _TOLERANCE_S + _MOST_DRIFT * np.abs(lags)
        scored += [
            (-n, abs(j - i), int(i), int(j)) for n, j in zip(agree.sum(axis=1), same, strict=True)
        ]
    return [(i, j) for _, _, i, j in sorted(scored)[:_TRIED]]


def _grown(x: Array, y: Array, texts: list[Array], i: int, j: int) -> Clock:
    """From one pair outward, so that the drift is known before it matters."""
    centre, at_centre, slope, reach_s = x[i], y[j], 1.0, 10.0
    while True:
        placed = at_centre + slope * (x - centre)
        partners = _nearest(y, placed)
        kept = (np.abs(y[partners] - placed) < _TOLERANCE_S) & (texts[1][partners] == texts[0])
        kept &= np.abs(x - centre) <= reach_s
        if kept.sum() >= _LEAST_MATCHED and np.ptp(x[kept]) > 0:
            fitted = np.polyfit(x[kept] - centre, y[partners[kept]] - at_centre, 1)[0]
            slope = float(np.clip(fitted, 1 - 2 * _MOST_DRIFT, 1 + 2 * _MOST_DRIFT))
            at_centre = np.mean(y[partners[kept]] - slope * (x[kept] - centre))
        if reach_s > 4 * np.ptp(x):
            break
        reach_s *= 2
    errors = np.abs(y[partners] - at_centre - slope * (x - centre))[kept]
    if not len(errors):
        return Clock()
    rms, matched = float(np.sqrt(np.mean(errors**2))), len(np.unique(partners[kept]))
    return Clock(float(at_centre - slope * centre), slope, matched, rms, float(errors.max()))


def _nearest(times: Array, places: Array) -> Array:
    return np.searchsorted((times[1:] + times[:-1]) / 2, places)


def _inside(times: Array, others: Array) -> int:
    return int(np.sum((times > others[0] - _TOLERANCE_S) & (times < others[-1] + _TOLERANCE_S)))
