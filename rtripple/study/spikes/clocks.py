"""Puts a second amplifier's clock on the run's, by markers that both recorded."""

from collections.abc import Sequence
from contextlib import suppress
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
_FIRST_REACH_S = 10.0  # within this, the greatest drift is well below the tolerance
_MOST_MISSED = 2  # in a row, by both amplifiers at once; more means that the fit is off there
_LEAST_IN_PART = 8  # markers of a fit that holds only for a part; fewer can match by chance


class Clock(NamedTuple):
    """Run time is `offset_s + slope * own time`. The errors are what the fit left over."""

    offset_s: float = 0.0
    slope: float = 1.0
    matched: int = 0
    rms_error_s: float = np.nan
    worst_error_s: float = np.nan

    def on_run(self, times_s: ArrayLike) -> Array:
        return np.asarray(self.offset_s + self.slope * np.asarray(times_s, dtype=float))


class Part(NamedTuple):
    """A clock, and the stretch of own time in which the markers bear it out."""

    clock: Clock
    start_s: float = -np.inf
    end_s: float = np.inf

    def holds(self, times_s: Array) -> Array:
        return np.asarray((self.start_s <= times_s) & (times_s <= self.end_s))


class _Side(NamedTuple):
    """One amplifier's markers, in order."""

    times_s: Array
    texts: Array

    def within(self, places: slice | Array) -> "_Side":
        return _Side(self.times_s[places], self.texts[places])


def align_clocks(own: Sequence[Marker], run: Sequence[Marker]) -> Clock:
    """Fit an offset and a drift. Either amplifier may have missed markers, or recorded others.

    Markers are paired by the pattern of their intervals, and by their text if the two share any.
    A clock that jumps is refused.

    Returns
    -------
    Clock
        `offset_s` and `slope`; the number of markers `matched`; and their `rms_error_s` and
        `worst_error_s`. Its `on_run` converts times.
    """
    first, *rest = align_in_parts(own, run)
    if rest:
        raise RtrippleError(
            f"No one offset and drift fit: the clock jumps between {first.end_s:g} and "
            f"{rest[0].start_s:g} s. Align the markers on each side apart."
        )
    return first.clock


def align_in_parts(own: Sequence[Marker], run: Sequence[Marker]) -> list[Part]:
    """A part for each stretch between jumps, in order. One that fits nothing is passed over."""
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
    own_side, run_side = (
        _Side(
            np.array([marker.time_s for marker in side]),
            np.array([marker.text if is_told_by_text else "" for marker in side], object),
        )
        for side in (ours, theirs)
    )
    parts = _parts(own_side, run_side, is_rest=False)
    if len(parts) == 1:
        _check_not_reset(parts[0], own_side, run_side)
    return parts


def _check_not_reset(part: Part, own: _Side, run: _Side) -> None:
    """After a reset, the markers that are left over fit another stretch of the run."""
    pairs = _pairs(part.clock, own, run)
    is_spare = part.holds(own.times_s)
    is_spare[pairs[:, 0]] = False
    for beyond in slice(pairs[0, 1]), slice(pairs[-1, 1] + 1, None):
        if _rest(own.within(is_spare), run.within(beyond)):
            raise RtrippleError(
                "The units' clock was reset: the same times belong to two stretches of the run, "
                "so its spikes cannot be told apart. Give the units and markers of one stretch."
            )


def _parts(own: _Side, run: _Side, is_rest: bool) -> list[Part]:
    """The longest stretch that one clock fits, and then the same for the rest on each side."""
    fits = _fits(own, run)
    best = max(fits, key=lambda fit: fit.matched, default=Clock())
    ours, theirs = _borne_out(best, own, run, is_rest)
    kept, others = own.within(ours), run.within(theirs)
    is_all = len(kept.times_s) == len(own.times_s)
    if not is_all and min(len(kept.times_s), len(others.times_s)) >= _LEAST_IN_PART:
        best = max(_fits(kept, others), key=lambda fit: fit.matched, default=Clock())
    placed = best.on_run(kept.times_s)
    overlap = min(_inside(placed, others.times_s), _inside(others.times_s, placed))
    least = _LEAST_MATCHED if is_all and not is_rest else _LEAST_IN_PART
    matched = min(best.matched, len(kept.times_s))
    if matched < max(least, _LEAST_SHARE * overlap) or abs(best.slope - 1) > _MOST_DRIFT:
        raise RtrippleError(
            f"At most {best.matched} of the units' {len(own.times_s)} markers fit the run's "
            f"{len(run.times_s)}. Check that both are of one session, and in seconds."
        )
    middle = np.median(kept.times_s)
    rivals = [f for f in fits if abs(f.on_run(middle) - best.on_run(middle)) > 2 * _TOLERANCE_S]
    is_whole = best.matched == len(own.times_s) == len(run.times_s) and not is_rest
    if not is_whole and any(len(_pairs(f, kept, run)) >= _RIVAL_SHARE * matched for f in rivals):
        raise RtrippleError(
            "The markers fit in more than one way, as evenly spaced pulses do. Give markers that "
            "differ in text or spacing, or state the offset with --units-offset-s."
        )
    start_s = kept.times_s[0] if ours.start else -np.inf
    end_s = kept.times_s[-1] if ours.stop < len(own.times_s) else np.inf
    before = _rest(own.within(slice(ours.start)), run.within(slice(theirs.start)))
    after = _rest(own.within(slice(ours.stop, None)), run.within(slice(theirs.stop, None)))
    return [
        *(part._replace(end_s=min(part.end_s, own.times_s[ours.start - 1])) for part in before),
        Part(best, float(start_s), float(end_s)),
        *(part._replace(start_s=max(part.start_s, own.times_s[ours.stop])) for part in after),
    ]


def _rest(own: _Side, run: _Side) -> list[Part]:
    if min(len(own.times_s), len(run.times_s)) >= _LEAST_IN_PART:
        with suppress(RtrippleError):
            return _parts(own, run, is_rest=True)
    return []


def _fits(own: _Side, run: _Side) -> list[Clock]:
    return [_grown(own, run, *pair) for pair in _likely_pairs(own, run)]


def _pairs(clock: Clock, own: _Side, run: _Side) -> Array:
    """(count, 2): the places of the markers that match."""
    placed = clock.on_run(own.times_s)
    partners = _nearest(run.times_s, placed)
    is_near = np.abs(run.times_s[partners] - placed) < _TOLERANCE_S
    kept = np.flatnonzero(is_near & (run.texts[partners] == own.texts))
    return np.column_stack([kept, partners[kept]])


def _borne_out(clock: Clock, own: _Side, run: _Side, is_rest: bool) -> tuple[slice, slice]:
    """Each side's markers in the longest stretch that does not contradict the clock.

    It is contradicted where both sides have markers, and none of them match.
    """
    counts = len(own.times_s), len(run.times_s)
    pairs = np.vstack([[-1, -1], _pairs(clock, own, run), counts])
    missed = np.diff(pairs, axis=0).min(axis=1) - 1
    allowed = np.full(len(missed), _MOST_MISSED)
    allowed[[0, -1]] = 0 if is_rest else 1  # beyond the last match, nothing speaks for the clock
    stretch = max(np.split(np.arange(len(pairs)), np.flatnonzero(missed > allowed) + 1), key=len)
    first, last = stretch[0], stretch[-1]
    # Next to a jump a marker can match by chance, so an end must lie between two flawless steps.
    while 0 < first < last and missed[first - 1 : first + 1].max() > 0:
        first += 1
    while first < last < len(missed) and missed[last - 1 : last + 1].max() > 0:
        last -= 1
    starts, stops = np.maximum(pairs[first], 0), np.minimum(pairs[last] + 1, counts)
    return slice(int(starts[0]), int(stops[0])), slice(int(starts[1]), int(stops[1]))


def _likely_pairs(own: _Side, run: _Side) -> list[tuple[int, int]]:
    """Pairs of markers whose neighbours agree too, the best first."""
    own_s, run_s, scored = own.times_s, run.times_s, []
    for i in np.unique(np.linspace(0, len(own_s) - 1, _SEEDS).astype(int)):
        lags = own_s[max(i - _PATTERN // 2, 0) : i + _PATTERN // 2] - own_s[i]
        same = np.flatnonzero(run.texts == own.texts[i])
        places = run_s[same, None] + lags
        errors = np.abs(run_s[_nearest(run_s, places)] - places)
        agree = errors < _TOLERANCE_S + _MOST_DRIFT * np.abs(lags)
        for agreeing, j in zip(agree.sum(axis=1), same, strict=True):
            scored.append((-agreeing, abs(j - i), int(i), int(j)))
    return [(i, j) for _, _, i, j in sorted(scored)[:_TRIED]]


def _grown(own: _Side, run: _Side, i: int, j: int) -> Clock:
    """From one pair outward, so that the drift is known before it matters."""
    centre, reach_s = own.times_s[i], _FIRST_REACH_S
    clock = Clock(float(run.times_s[j] - centre))
    while True:
        near = own.within(np.abs(own.times_s - centre) <= reach_s)
        ours, theirs = _pairs(clock, near, run).T
        own_s, run_s = near.times_s[ours], run.times_s[theirs]
        if len(own_s) >= _LEAST_MATCHED and np.ptp(own_s) > 0:
            fitted = np.polyfit(own_s - centre, run_s - run_s[0], 1)[0]
            slope = float(np.clip(fitted, 1 - 2 * _MOST_DRIFT, 1 + 2 * _MOST_DRIFT))
            clock = Clock(float(np.mean(run_s - slope * own_s)), slope)
        if reach_s > 4 * np.ptp(own.times_s):
            break
        reach_s *= 2
    if not len(errors := np.abs(run_s - clock.on_run(own_s))):
        return Clock()
    rms = float(np.sqrt(np.mean(errors**2)))
    return Clock(clock.offset_s, clock.slope, len(np.unique(theirs)), rms, float(errors.max()))


def _nearest(times: Array, places: Array) -> Array:
    return np.searchsorted((times[1:] + times[:-1]) / 2, places)


def _inside(times: Array, others: Array) -> int:
    first, last = others.min(initial=np.inf), others.max(initial=-np.inf)
    return int(np.sum((times > first - _TOLERANCE_S) & (times < last + _TOLERANCE_S)))
