"""Whether two units fire in the same ripples, after Kunz et al. (2022)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtripple.arrays import Array
from rtripple.study.analysis.clusters import Cluster, cluster_test
from rtripple.study.analysis.statistics import known_mean, ratio
from rtripple.study.signal import spans

_WINDOW_S = 0.1  # the paper's, in which one spike makes a unit active
_TESTED_S = 0.25  # the paper's, on either side of the peak
_BASELINE_S = 0.5  # from the peak, so that the baselines' lags adjoin the tested ones


class Coactivity(NamedTuple):
    time_s: Array
    z: Array
    baseline: Array


class Activity(NamedTuple):
    """Whether a unit fired, and whether it was observed: (ripples, places, lags), of 0 and 1."""

    fired: Array
    seen: Array


def tested_lags(step_s: float) -> Array:
    return step_s * np.arange(-round(_TESTED_S / step_s), round(_TESTED_S / step_s) + 1)


def coactivity(
    first_s: ArrayLike,
    second_s: ArrayLike,
    peaks_s: ArrayLike,
    observed: ArrayLike,
    step_s: float = 0.005,
    less_shifted: bool = False,
) -> Coactivity:
    """A unit is active in a ripple if it fires in a 100 ms window at some lag from the peak.

    Of N ripples, let the first be active in a, the second in b and both in c. Then z is
    (c - ab/N) / sqrt(ab(N-a)(N-b) / (N²(N-1))). A ripple counts only for the windows that were
    observed. With `less_shifted`, the map with the first unit moved on by one ripple is taken off.

    Returns
    -------
    Coactivity
        `time_s` is (lags,), within 0.25 s of the peak. `z` is (first unit's lag, second's), and NaN
        where not defined. `baseline` is the mean of such maps 0.5 s before and after.
    """
    lags = tested_lags(step_s)
    trains = spans.as_times(first_s), spans.as_times(second_s)

    def around(centre_s: float) -> Array:
        starts = spans.as_times(peaks_s)[:, None] + centre_s + lags - _WINDOW_S / 2
        seen = spans.contains(spans.as_spans(observed), starts, 0, _WINDOW_S).astype(float)
        a, b = (seen * (spans.count_between(t, starts, starts + _WINDOW_S) > 0) for t in trains)
        z = _z(a, seen, b, seen)
        return z - _z(np.roll(a, 1, 0), np.roll(seen, 1, 0), b, seen) if less_shifted else z

    return Coactivity(lags, around(0), known_mean([around(-_BASELINE_S), around(_BASELINE_S)]))


def coactivity_contrasts(
    associative: Sequence[Coactivity], others: Sequence[Coactivity], seed: int = 0
) -> dict[str, list[Cluster]]:
    """The paper's one-sided cluster tests of associative pairs: against 0, baseline and others.

    They take the maps as independent, which those of pairs that share a unit or ripples are not.
    A shared change of state also lifts a map above 0. The report compares `joint_firing` instead.

    Returns
    -------
    dict
        The clusters of `cluster_test`, `against 0`, `against baseline` and `against other pairs`.
    """
    maps = np.array([pair.z for pair in associative])
    rises = [pair.z - pair.baseline for pair in associative]
    return {
        "against 0": cluster_test(maps, tail=1, seed=seed),
        "against baseline": cluster_test(rises, tail=1, seed=seed),
        "against other pairs": cluster_test(maps, [pair.z for pair in others], 1, seed=seed),
    }


def activity(spikes_s: Array, places_s: Array, observed: Array, step_s: float) -> Activity:
    """In the paper's windows around the (ripples, places) of `moved` peaks."""
    starts = places_s[..., None] + tested_lags(step_s) - _WINDOW_S / 2
    seen = spans.contains(observed, starts, 0, _WINDOW_S)
    # A moved window that caught its own ripple only now and then would correlate any two units.
    from_peak_s = starts[:, 1:] + _WINDOW_S / 2 - places_s[:, :1, None]
    seen[:, 1:] &= np.abs(from_peak_s) > _WINDOW_S
    return Activity(seen & (spans.count_between(spikes_s, starts, starts + _WINDOW_S) > 0), seen)


def joint_firing(first: Activity, second: Activity, periods: Array) -> Array:
    """Each period's part in the correlation of two units over ripples, beyond the moved ripples'.

    Its chance is above 0 if both have a gain in ripples, so compare it with that of other pairs.

    Returns
    -------
    ndarray
        (periods that occur, 2, first unit's lag, second's): the sum of that excess over the
        period's ripples, and their number.
    """
    a, b = _standardised(first), _standardised(second)
    seen, parts = first.seen.astype(np.float32), []
    for own in (periods == period for period in np.unique(periods)):
        products, counts = (
            x[own].transpose(1, 2, 0) @ y[own].transpose(1, 0, 2) for x, y in ((a, b), (seen, seen))
        )
        chance = np.nan_to_num(ratio(products.sum(axis=0), counts.sum(axis=0)))
        parts.append((products[0] - chance * counts[0], counts[0]))
    return np.array(parts)


def _standardised(unit: Activity) -> Array:
    """As z over the ripples; 0 where not known."""
    share = ratio(unit.fired.sum(axis=0), unit.seen.sum(axis=0))
    z = ratio((unit.fired - share) * unit.seen, np.sqrt(share * (1 - share)))
    return np.asarray(np.nan_to_num(z), np.float32)


def mean_coactivity(pairs: Sequence[Coactivity]) -> Coactivity:
    """Pairs that share ripples are not independent, so their mean is one observation."""
    z, baseline = known_mean([(pair.z, pair.baseline) for pair in pairs])
    return Coactivity(pairs[0].time_s, z, baseline)


def _z(first: Array, first_seen: Array, second: Array, second_seen: Array) -> Array:
    """Each argument is (ripples, lags), of 0 and 1."""
    n, c = first_seen.T @ second_seen, first.T @ second
    a, b = first.T @ second_seen, first_seen.T @ second
    excess = (c * n - a * b) * np.sqrt(np.maximum(n - 1, 0))
    return ratio(excess, np.sqrt(a * b * (n - a) * (n - b)))
