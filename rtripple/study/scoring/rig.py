"""The delays that a rig adds to the algorithm's own."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from rtripple.arrays import Array
from rtripple.errors import RtrippleError
from rtripple.events import Event

_LONGEST_MS = 10_000  # far beyond any rig, so more is a slip of the unit


@dataclass(frozen=True)
class Rig:
    """All in ms.

    Attributes
    ----------
    block_ms
        Samples arrive in blocks of this length, so each waits for the last of its block.
    compute_ms
        From a block's arrival to the decision.
    delay_ms, jitter_ms
        Transport, in and out: a fixed part, and a further one uniform between 0 and `jitter_ms`.
    measured
        Whether the figures are a live run's own.
    """

    block_ms: float = 0.0
    compute_ms: float = 0.0
    delay_ms: float = 0.0
    jitter_ms: float = 0.0
    measured: bool = False

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not 0 <= value <= _LONGEST_MS:
                option = "--" + name.replace("_", "-")
                raise RtrippleError(f"{option} is {value:g}; expected 0 to {_LONGEST_MS}.")

    @classmethod
    def of_live_run(cls, events: Iterable[Event], rate: float) -> Self:
        """Return the medians of a run's `stats`; no delay at all if it has none."""
        stats = [event.details for event in events if event.kind == "stats"]

        def typical(key: str) -> float:
            values = [
                s[key]["median"] if isinstance(s[key], dict) else s[key] for s in stats if key in s
            ]
            known = [value for value in values if value is not None]
            return min(max(float(np.median(known)), 0.0), _LONGEST_MS) if known else 0.0

        block_ms = min(1000 * typical("block_samples") / rate, _LONGEST_MS)
        return cls(block_ms, typical("compute_ms"), typical("age_ms"), measured=bool(stats))

    def changed(self, **given: float | None) -> Self:
        """Return the rig with the figures that are not None put in."""
        changes = {name: value for name, value in given.items() if value is not None}
        return replace(self, **changes, measured=False) if changes else self

    def delays_ms(self, made: Array, rate: float, rng: np.random.Generator) -> Array:
        """Return (decisions, 3): the block, compute and transport delay of `Decisions.made`."""
        size = max(round(self.block_ms * rate / 1000), 1)
        block = (size - 1 - np.round(made[:, 0] * rate) % size) * 1000 / rate
        compute = np.full(len(made), self.compute_ms)
        transport = self.delay_ms + rng.uniform(0, self.jitter_ms, len(made))
        if self.measured:
            _, latency_ms, compute_ms = made.T
            timed = np.isfinite(latency_ms) & np.isfinite(compute_ms)
            compute[timed] = compute_ms[timed]
            before_computing = np.maximum(latency_ms[timed] - compute_ms[timed], 0)
            transport[timed] = np.minimum(transport[timed], before_computing)
            block[timed] = before_computing - transport[timed]
        return np.column_stack([block, compute, transport])
