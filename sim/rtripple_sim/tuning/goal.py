"""Which point is best, and which are on the front."""

import math
from dataclasses import asdict, dataclass

from rtripple.errors import RtrippleError
from rtripple.study.scoring.scores import Json

_DOSE_TOLERANCE = 0.2  # of the dose asked for: about half a step of the default sweep
# The measure that each limit bears on, and +1 if more of it is worse.
_LIMITS = {
    "max_false_per_min": ("false_per_min", 1),
    "min_recall": ("recall", -1),
    "min_precision": ("precision", -1),
    "max_latency_ms": ("latency_ms", 1),
    "max_spike_share": ("spike_share", 1),
}
_ORDERS = {
    "recall": ("recall", "false_per_min", "latency_ms"),
    "latency": ("latency_ms", "recall", "false_per_min"),
    "f1": ("f1", "latency_ms", "false_per_min"),
}


@dataclass(frozen=True)
class Goal:
    """What is to be `best`, and the limits to keep. Each field is an option of `tune`."""

    best: str = "f1"
    max_false_per_min: float | None = None
    min_recall: float | None = None
    max_latency_ms: float | None = None
    max_spike_share: float | None = None
    min_precision: float | None = None
    triggers_per_hour: float | None = None  # if set, the point nearest to it is the best

    def __post_init__(self) -> None:
        if self.best not in _ORDERS:
            raise RtrippleError(f"--best is {self.best!r}; expected one of {', '.join(_ORDERS)}.")
        for name, limit in self._limits().items():
            most = 1 if name in ("min_recall", "min_precision", "max_spike_share") else 10_000
            if not 0 <= limit <= most:
                raise RtrippleError(f"{_option(name)} is {limit:g}; expected 0 to {most}.")
        if self.triggers_per_hour is not None and not 0 < self.triggers_per_hour <= 100_000:
            raise RtrippleError(
                f"--triggers-per-hour is {self.triggers_per_hour:g}; expected above 0, to 100000."
            )

    def broken_by(self, point: Json) -> list[str]:
        """Return the options whose limit a point breaks. With no spikes, none were fired on."""
        values = point | {"spike_share": point["spike_share"] or 0}
        broken = []
        for name, limit in self._limits().items():
            measure, sign = _LIMITS[name]
            if values[measure] is None or sign * values[measure] > sign * limit:
                broken.append(_option(name))
        return broken

    def pick(self, points: list[Json]) -> int | None:
        """Return the index of the best point that hits something and keeps the limits, or None."""
        fit = [i for i, point in enumerate(points) if point["recall"] and not self.broken_by(point)]
        return min(fit, key=lambda i: self._cost(points[i]), default=None)

    def is_on_dose(self, point: Json) -> bool:
        """Whether a point gives about the dose that was asked for, if one was."""
        if not (asked := self.triggers_per_hour):
            return True
        return abs(triggers_per_hour(point) - asked) <= _DOSE_TOLERANCE * asked

    def _cost(self, point: Json) -> list[float]:
        costs = _costs(point, _ORDERS[self.best])
        if self.triggers_per_hour is None:
            return costs
        return [abs(triggers_per_hour(point) - self.triggers_per_hour), *costs]

    def _limits(self) -> dict[str, float]:
        return {name: v for name, v in asdict(self).items() if name in _LIMITS and v is not None}


def triggers_per_hour(point: Json) -> float:
    """Return a point's dose, which is 0 where it has no scored time."""
    return float(point["dose"]["triggers_per_hour"] or 0)


def on_front(points: list[Json]) -> list[bool]:
    """Return, for each point, whether no other beats it in recall, false rate and latency."""
    costs = [_costs(point, _ORDERS["recall"]) for point in points]

    def beats(a: list[float], b: list[float]) -> bool:
        return a != b and all(x <= y for x, y in zip(a, b, strict=True))

    return [
        bool(point["recall"]) and not any(beats(other, cost) for other in costs)
        for point, cost in zip(points, costs, strict=True)
    ]


def _costs(point: Json, measures: tuple[str, ...]) -> list[float]:
    """The measures, signed so that less is better. An unknown one is the worst."""
    signs = {"recall": -1, "f1": -1}
    return [math.inf if point[m] is None else signs.get(m, 1) * point[m] for m in measures]


def _option(name: str) -> str:
    return "--" + name.replace("_", "-")
