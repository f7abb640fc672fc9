"""Keeps the recent blocks' sizes, ages and compute times."""

from array import array
from typing import Any

import numpy as np

from rtripple.arrays import Array
from rtripple.events import Event

REPORT_S = 10.0
_LONG_BLOCK_S = 0.04
_BACKLOG_S = 0.25  # older blocks have piled up, and do not show how the stream sends
_JUDGED_S = 2.0


class BlockTiming:
    """The runner adds three values to `blocks` for each: samples, age on arrival, compute time."""

    def __init__(self, rate: float) -> None:
        self.blocks = array("d")
        self._rate = rate
        self._warned = False
        self._last: dict[str, Any] = {}

    def recent(self, most: int = 1000) -> dict[str, Any]:
        if not self.blocks:
            return self._last
        rows = np.frombuffer(self.blocks).reshape(-1, 3)[-most:]
        # Sorting them all would outlast a block. An odd stride does not lock onto periodic work.
        columns = np.sort(np.ascontiguousarray(rows[:: len(rows) // 1000 | 1].T))
        count = columns.shape[1]
        ages, computes = (
            [*columns[k, [count // 2, count * 99 // 100]].tolist(), float(rows[:, k].max())]
            for k in (1, 2)
        )
        self._last = {
            "block_samples": _usual_size(columns[0]),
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
        """Judges once, when there has been enough signal to leave out that of the start."""
        if self._warned:
            return []
        sizes, ages, _ = np.array(self.blocks).reshape(-1, 3).T
        sizes = sizes[ages < _BACKLOG_S]
        if sizes.sum() < 2 * _JUDGED_S * self._rate:
            return []
        self._warned = True
        newest = sizes.cumsum() > sizes.sum() - _JUDGED_S * self._rate
        seconds = _usual_size(np.sort(sizes[newest])) / self._rate
        if seconds < _LONG_BLOCK_S:
            return []
        message = (
            f"The stream comes in blocks of {1000 * seconds:.0f} ms. Ripples last some tens of ms, "
            "so triggers will mostly come after the ripple has ended. Shorten the blocks, or keep "
            "trigger.max_age_ms well above their length."
        )
        return [Event("warning", position, reason="long-blocks", value=message)]


def _usual_size(sorted_sizes: Array) -> int:
    """The median by samples, not by blocks: LSL hands over a long block's first samples singly."""
    totals = sorted_sizes.cumsum()
    return int(sorted_sizes[totals.searchsorted(totals[-1] / 2)])


def _in_ms(seconds: list[float]) -> dict[str, float]:
    names = ("median", "p99", "max")
    return {name: round(1000 * value, 4) for name, value in zip(names, seconds, strict=True)}
