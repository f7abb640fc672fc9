"""Puts a second amplifier's clock on the run's, by markers that both recorded."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtripple.arrays import Array
from rtripple.errors import RtrippleError
from rtripple.recordings import Marker

_TOLERANCE_S = 0.02  # a marker that software sends can be a screen's frame late
_MOST_DRIFT = 5e-4  # several times that of any amplifier's crystal
_LEAST_MATCHED = 3  # two would fit any offset and drift
_LEAST_SHARE = 0.6  # of the markers while both recorded; either may have missed some
_RIVAL_SHARE = 0.8  # a second fit that matches this share of the best one's makes it doubtful
_SEEDS = 7  # markers whose partners are sought, spread out in case some are missing
_PATTERN = 12  # neighbours, whose intervals tell a marker from the others
_TRIED = 40  # of the likeliest pairs, each of which costs a fit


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

    Returns
    -------
    Clock
        `offset_s` and `slope`; the number of markers `matched`; and their `rms_error_s` and
        `worst_error_s`. Its `on_run` converts times.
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
    texts = [
        np.array([marker.text if is_told_by_text else "" for marker in side], object)
        for side in (ours, theirs)
    ]
    own_s, run_s = (np.array([m.time_s for m in side]) for side in (ours, theirs))
    fits = [_grown(own_s, run_s, texts, *pair) for pair in _likely_pairs(own_s, run_s, texts)]
    best = max(fits, key=lambda fit: fit.matched)
    placed = best.on_run(own_s)
    overlap = min(_inside(placed, run_s), _inside(run_s, placed))
    needed = max(_LEAST_MATCHED, _LEAST_SHARE * overlap)
    if best.matched < needed or abs(best.slope - 1) > _MOST_DRIFT:
        raise RtrippleError(
            f"At most {best.matched} of the units' {len(own_s)} markers fit the run's "
            f"{len(run_s)}. Check that both are of one session, and in seconds."
        )
    middle = own_s[len(own_s) // 2]
    rivals = [f for f in fits if abs(f.on_run(middle) - best.on_run(middle)) > 2 * _TOLERANCE_S]
    is_whole = best.matched == len(own_s) == len(run_s)
    if not is_whole and any(fit.matched >= _RIVAL_SHARE * best.matched for fit in rivals):
        raise RtrippleError(
            "The markers fit in more than one way, as evenly spaced pulses do. Give markers that "
            "differ in text or spacing, or state the offset with --units-offset-s."
        )
    return best


def _likely_pairs(own_s: Array, run_s: Array, texts: list[Array]) -> list[tuple[int, int]]:
    """Pairs of markers whose neighbours agree too, the best first."""
    scored = []
    for i in np.unique(np.linspace(0, len(own_s) - 1, _SEEDS).astype(int)):
        lags = own_s[max(i - _PATTERN // 2, 0) : i + _PATTERN // 2] - own_s[i]
        same = np.flatnonzero(texts[1] == texts[0][i])
        places = run_s[same, None] + lags
        errors = np.abs(run_s[_nearest(run_s, places)] - places)
        agree = errors < _TOLERANCE_S + _MOST_DRIFT * np.abs(lags)
        for agreeing, j in zip(agree.sum(axis=1), same, strict=True):
            scored.append((-agreeing, abs(j - i), int(i), int(j)))
    return [(i, j) for _, _, i, j in sorted(scored)[:_TRIED]]


def _grown(own_s: Array, run_s: Array, texts: list[Array], i: int, j: int) -> Clock:
    """From one pair outward, so that the drift is known before it matters."""
    centre, at_centre, slope, reach_s = own_s[i], run_s[j], 1.0, 10.0
    while True:
        placed = at_centre + slope * (own_s - centre)
        partners = _nearest(run_s, placed)
        kept = (np.abs(run_s[partners] - placed) < _TOLERANCE_S) & (texts[1][partners] == texts[0])
        kept &= np.abs(own_s - centre) <= reach_s
        if kept.sum() >= _LEAST_MATCHED and np.ptp(own_s[kept]) > 0:
            fitted = np.polyfit(own_s[kept] - centre, run_s[partners[kept]] - at_centre, 1)[0]
            slope = float(np.clip(fitted, 1 - 2 * _MOST_DRIFT, 1 + 2 * _MOST_DRIFT))
            at_centre = np.mean(run_s[partners[kept]] - slope * (own_s[kept] - centre))
        if reach_s > 4 * np.ptp(own_s):
            break
        reach_s *= 2
    errors = np.abs(run_s[partners] - at_centre - slope * (own_s - centre))[kept]
    if not len(errors):
        return Clock()
    rms, matched = float(np.sqrt(np.mean(errors**2))), len(np.unique(partners[kept]))
    return Clock(float(at_centre - slope * centre), slope, matched, rms, float(errors.max()))


def _nearest(times: Array, places: Array) -> Array:
    return np.searchsorted((times[1:] + times[:-1]) / 2, places)


def _inside(times: Array, others: Array) -> int:
    return int(np.sum((times > others[0] - _TOLERANCE_S) & (times < others[-1] + _TOLERANCE_S)))
