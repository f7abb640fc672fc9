"""The settings to try."""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise, product
from typing import Any

from rtripple.config import Config, with_settings
from rtripple.config.loading import parse_setting
from rtripple.errors import RtrippleError

Sweep = dict[str, list[Any]]
MOST_POINTS = 2000  # each is a replay of every recording
_SECTIONS = ("detector", "gates", "baseline", "mains")
# The default sweeps, each from lenient to strict or back.
_MIN_CHANCE = [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95]
_FALSE_PER_MIN = [0.03, 0.1, 0.25, 0.5, 1, 2, 4, 8]
_THRESHOLD_SD = [2, 2.5, 3, 3.5, 4, 5, 6, 8]


def parse_sweep(axes: Iterable[str], config: Config) -> Sweep:
    """Return each key's values, from KEY=A,B,C entries; by default, chances or thresholds."""
    sweep: Sweep = {}
    for key, values in map(parse_setting, axes):
        if key.partition(".")[0] not in _SECTIONS or key in sweep:
            raise RtrippleError(
                f"Cannot sweep {key!r}. Give each key once, from one of {', '.join(_SECTIONS)}."
            )
        values = values if isinstance(values, list) else [values]
        is_one_band = key.endswith("band_hz") and not any(isinstance(v, list) for v in values)
        if not values or (is_one_band and len(values) != 2):
            raise RtrippleError(
                f"The sweep of {key} is {values}. Write values as 1,2,4 and bands as "
                "[[80,120],[80,140]]."
            )
        sweep[key] = [values] if is_one_band else values
    if {"detector.false_per_min", "detector.threshold_sd"} <= set(sweep):
        raise RtrippleError("Sweep detector.false_per_min or detector.threshold_sd, not both.")
    if sweep:
        return sweep
    if config.detector.kind == "learned":
        return {"detector.min_chance": list(_MIN_CHANCE)}
    if config.detector.threshold_sd is None:
        return {"detector.false_per_min": list(_FALSE_PER_MIN)}
    return {"detector.threshold_sd": list(_THRESHOLD_SD)}


def points_of(sweep: Sweep, config: Config) -> list[dict[str, Any]]:
    """Return the settings of every combination, each checked against the config."""
    if (count := math.prod(map(len, sweep.values()))) > MOST_POINTS:
        raise RtrippleError(f"The sweep has {count} combinations; at most {MOST_POINTS} are run.")
    points = [dict(zip(sweep, values, strict=True)) for values in product(*sweep.values())]
    for point in points:
        with_settings(config, point)
    return points


def refined(sweep: Sweep, doses: list[float], asked: float) -> Sweep | None:
    """Return the sweep with a value added where the doses pass the one `asked` for, or None.

    The sweep has one key, whose values are numbers in order.
    """
    ((key, values),) = sweep.items()
    for (first, before), (second, after) in pairwise(zip(values, doses, strict=True)):
        if (before - asked) * (after - asked) < 0:
            exact = first + (second - first) * (asked - before) / (after - before)
            between = float(f"{exact:.3g}")
            return None if between in values else {key: sorted([*values, between])}
    return None


def edges_reached(sweep: Sweep, point: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield each numeric key at whose end the point lies, with `lowest` or `highest`."""
    for key, values in sweep.items():
        if all(type(value) in (int, float) for value in values) and min(values) < max(values):
            ends = {min(values): "lowest", max(values): "highest"}
            if point[key] in ends:
                yield key, ends[point[key]]
