"""The delays that a rig adds to the algorithm's own."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from rtripple.arrays import Array
from rtripple.errors import RtrippleError
from rtripple.events import Event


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
            if not 0 <= value <= 10_000:
                option = "--" + name.replace("_", "-")
                raise RtrippleError(f"{option} is {value:g}; expected 0 to 10000.")

    @classmethod
    def of_live_run(cls, events: Iterable[Event], rate: float) -> Self:
        """The medians of a run's `stats`; no delay at all if it has none."""
        stats = [event.details for event in events if event.kind == "stats"]

        def typical(key: str) -> float:
            values = [
                s[key]["median"] if isinstance(s[key], dict) else s[key] for s in stats if key in s
            ]
            known = [value for value in values if value is not None]
            return min(max(float(np.median(known)), 0.0), 10_000) if known else 0.0

        block_ms = min(1000 * typical("block_samples") / rate, 10_000)
        return cls(block_ms, typical("compute_ms"), typical("age_ms"), measured=bool(stats))

    def changed(self, **given: float | None) -> Self:
        """With the figures that are not None put in."""
        changes = {name: value for name, value in given.items() if value is not None}
        return replace(self, **changes, measured=False) if changes else self

    def delays_ms(self, made: Array, rate: float, rng: np.random.Generator) -> Array:
        """(decisions, 3): block, compute and transport delay of `Decisions.made`."""
        size = max(round(self.block_ms * rate / 1000), 1)
        block = (size - 1 - np.round(made[:, 0] * rate) % size) * 1000 / rate
        compute = np.full(len(made), self.compute_ms)
        transport = self.delay_ms + rng.uniform(0, self.jitter_ms, len(made))
        if self.measured:
            timed = np.isfinite(made[:, 1:]).all(axis=1)
            compute[timed] = made[timed, 2]
            before = np.maximum(made[timed, 1] - made[timed, 2], 0)
            transport[timed] = np.minimum(transport[timed], before)
            block[timed] = before - transport[timed]
        return np.column_stack([block, compute, transport])
