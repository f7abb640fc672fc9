"""Keeps the recent blocks' sizes, ages and compute times."""

from array import array
from typing import Any

import numpy as np

from rtripple.events import Event

REPORT_S = 10.0
_LONG_BLOCK_S = 0.04
_ENOUGH_BLOCKS = 20


class Timing:
    """The runner adds three values to `blocks` for each: samples, age on arrival, compute time."""

    def __init__(self, rate: float) -> None:
        self.blocks = array("d")
        self._rate = rate
        self._warned = False
        self._last: dict[str, Any] = {}

    def recent(self, most: int = 1000) -> dict[str, Any]:
        if not self.blocks:
            return self._last
        columns = np.sort(np.array(self.blocks[-3 * most :]).reshape(-1, 3).T)
        count = columns.shape[1]
        sizes, ages, computes = columns[:, [count // 2, count * 99 // 100, -1]].tolist()
        self._last = {
            "block_samples": int(sizes[0]),
            "age_ms": _in_ms(ages),
            "compute_ms": _in_ms(computes),
        }
        return self._last

    def report(self, position: int) -> list[Event]:
        """A `stats` event for the blocks since the last one."""
        if not self.blocks:
            return []
        details = self.recent(len(self.blocks))
        del self.blocks[:]
        return [Event("stats", position, details=details)]

    def long_block_warning(self, position: int) -> list[Event]:
        if self._warned or len(self.blocks) < 3 * _ENOUGH_BLOCKS:
            return []
        self._warned = True
        seconds = self.recent(_ENOUGH_BLOCKS)["block_samples"] / self._rate
        if seconds < _LONG_BLOCK_S:
            return []
        message = (
            f"The stream comes in blocks of {1000 * seconds:.0f} ms. Ripples last some tens of ms, "
            "so triggers will mostly come after the ripple has ended."
        )
        return [Event("warning", position, reason="long-blocks", value=message)]


def _in_ms(seconds: list[float]) -> dict[str, float]:
    names = ("median", "p99", "max")
    return {name: round(1000 * value, 4) for name, value in zip(names, seconds, strict=True)}
