"""One measured figure, and whether it meets its target."""

from dataclasses import asdict, dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class BenchFigure:
    """`at_least` targets bound baseline / value; `at_most` targets bound value / baseline."""

    name: str
    value: float
    baseline: float
    baseline_name: str
    unit: str
    bound: Literal["at_least", "at_most"]
    target: float

    @property
    def ratio(self) -> float:
        return (
            self.baseline / self.value if self.bound == "at_least" else self.value / self.baseline
        )

    @property
    def met(self) -> bool:
        return self.ratio >= self.target if self.bound == "at_least" else self.ratio <= self.target

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"ratio": self.ratio, "met": bool(self.met)}  # not NumPy's

    def as_row(self) -> tuple[str, ...]:
        sense, sign = ("x faster", ">=") if self.bound == "at_least" else ("x", "<=")
        return (
            self.name,
            f"{_short(self.value)} {self.unit}",
            f"{self.baseline_name}: {_short(self.baseline)} {self.unit}",
            f"{_short(self.ratio)}{sense}",
            f"{sign} {self.target:g}",
            "yes" if self.met else "NO",
        )


def _short(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"
