"""The weights of the learned detector and the broadband gate, as files that hold no code."""

import json
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from rtripple.arrays import Array
from rtripple.detect.features import FEATURE_COUNT, FEATURE_VERSION
from rtripple.detect.surroundings import SURROUNDINGS_COUNT
from rtripple.errors import RtrippleError
from rtripple.limits import MAX_MODEL_BYTES
from rtripple.text import read_json

SHIPPED = Path(__file__).with_name("shipped-model.json")
SHIPPED_GATE = Path(__file__).with_name("broadband-gate.json")
# What a moment may turn out to lie in: a ripple, one that is about to end, or a cause of rejection.
CLASSES = ("ripple", "ending", "spike", "spectral", "transient", "duration", "too-small")
HIDDEN = (64, 32)
SIZES = (FEATURE_COUNT, *HIDDEN, len(CLASSES))
_VERSION = 1

Layer = tuple[Array, Array]  # (inputs, outputs) weights, and biases


@dataclass(frozen=True, eq=False)
class Model:
    """A network of rectified linear units.

    Attributes
    ----------
    centre, spread
        Each feature is standardised with these.
    about
        What it was trained on, for people to read.
    """

    FORMAT: ClassVar[str] = "rtripple-model"
    SIZES: ClassVar[tuple[int, ...]] = SIZES

    centre: Array
    spread: Array
    layers: tuple[Layer, ...]
    about: dict[str, Any] = field(default_factory=dict)

    def save(self, path: str | Path) -> None:
        """Write the model as JSON. It loads to exactly the same numbers."""
        stored = {
            "format": self.FORMAT,
            "format_version": _VERSION,
            "feature_version": FEATURE_VERSION,
            "about": self.about,
            "centre": self.centre.tolist(),
            "spread": self.spread.tolist(),
            "layers": [{"weights": w.tolist(), "biases": b.tolist()} for w, b in self.layers],
        }
        Path(path).write_text(
            json.dumps(stored, separators=(",", ":")) + "\n", "utf-8", newline="\n"
        )

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read what `save` wrote."""
        stored = read_json(Path(path), MAX_MODEL_BYTES)
        try:
            versions = stored["format_version"], stored["feature_version"]
            if stored["format"] == cls.FORMAT and versions == (_VERSION, FEATURE_VERSION):
                return cls._from_json(stored)
            is_newer = stored["format"] == cls.FORMAT
        except (ValueError, KeyError, TypeError, OverflowError):
            is_newer = False
        if is_newer:
            raise RtrippleError(f"{path} is a model of a later version. Upgrade rtripple.")
        raise RtrippleError(
            f"{path} is not an rtripple model, or is damaged. Use one that `rtripple train` wrote, "
            "or remove detector.model."
        )

    @classmethod
    def _from_json(cls, stored: dict[str, Any]) -> Self:
        layers = tuple(
            (_numbers(layer["weights"], shape), _numbers(layer["biases"], shape[1:]))
            for layer, shape in zip(stored["layers"], pairwise(cls.SIZES), strict=True)
        )
        centre, spread = (_numbers(stored[name], cls.SIZES[:1]) for name in ("centre", "spread"))
        if spread.min() < 1e-6:
            raise ValueError("a spread is not positive")
        return cls(centre, spread, layers, dict(stored["about"]))


class GateModel(Model):
    """The broadband gate's network. Stored runs depend on the one that is shipped."""

    FORMAT = "rtripple-broadband-gate"
    SIZES = (SURROUNDINGS_COUNT, 48, 24, 2)


@cache
def shipped_gate() -> GateModel:
    return GateModel.load(SHIPPED_GATE)


def model_at(path: Path | None) -> Model:
    """The model that `detector.model` names."""
    return _shipped() if path is None else Model.load(path)


@cache
def _shipped() -> Model:
    return Model.load(SHIPPED)


def _numbers(values: Any, shape: tuple[int, ...]) -> Array:
    array = np.array(values, dtype=np.float64)
    if array.shape != shape or not np.all(np.abs(array) < 1e6):
        raise ValueError("the wrong count of numbers, or an unbelievable one")
    return array
