"""Whether a change in the rate of ripples is more than the noise would bring.

A surrogate gives the floor only roughly, so subtracting it would leave an error that enough trials
make significant. An effect therefore counts only if it is there, in one direction, both in the
rate itself and "less the floor": in the events with a spectral peak, less more than their floor.
"""

from typing import Any

import numpy as np

FLOOR_MARGIN = 2  # real high gamma is burstier than its surrogate, whose rate may be half as high


def less_floor(rate: Any, floor: Any) -> Any:
    return rate - FLOOR_MARGIN * floor


def p_beyond_floor(effect: float, p: float, effect_less_floor: float, p_less_floor: float) -> float:
    """The larger p-value, or 1 if the two effects differ in sign. NaN if either is unknown."""
    if np.isnan(p + p_less_floor):
        return np.nan
    return max(p, p_less_floor) if effect * effect_less_floor > 0 else 1.0
