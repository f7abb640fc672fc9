"""Finds events that keep a steady beat, as responses to flashes, clicks or a machine do.

A brain's own ripples come in trains and ride on slow waves, but they keep no interval to within
milliseconds. So an interval that recurs far more often than those just beside it is a beat.
"""

import numpy as np
from scipy import spatial, special

from rtripple.arrays import Array

_SHORTEST_S = 0.3  # clear of a ripple's own doublets; a faster beat shows in its multiples
_LONGEST_S = 10.0  # bounds the work; a slower beat gives few events in a check
_SAME_S = 0.015  # a decision may come a cycle sooner or later in one response than in the next
_BESIDE_S = 0.15  # over which the intervals of a brain's own ripples are about equally common
_SIGNIFICANCE = 0.01  # for one channel, over all intervals


def on_a_beat(times_s: Array) -> Array:
    """Return (events,) whether each is one beat from another."""
    tree = spatial.KDTree(times_s[:, None])
    pairs = tree.query_pairs(_LONGEST_S + _BESIDE_S, output_type="ndarray")
    intervals = np.ptp(times_s[pairs], axis=1)
    ordered = np.sort(intervals)

    def others_within(reach_s: float) -> Array:
        ends = np.searchsorted(ordered, [intervals - reach_s, intervals + reach_s])
        return np.asarray(ends[1] - ends[0] - 1)

    same, beside = others_within(_SAME_S), others_within(_BESIDE_S)
    chance = special.bdtrc(same - 1, beside, _SAME_S / _BESIDE_S)
    is_beat = chance < _SIGNIFICANCE * 2 * _SAME_S / _LONGEST_S
    is_beat &= (intervals >= _SHORTEST_S) & (intervals <= _LONGEST_S)
    return np.isin(np.arange(len(times_s)), pairs[is_beat])
