"""Limits on how often triggers may come."""

import math
from collections import deque
from collections.abc import Sequence

from rtripple.config.trigger import TriggerConfig
from rtripple.events import NEVER


class TriggerLimits:
    """`left_today` and `others_until` are the ledger's word on what other runs have spent."""

    def __init__(self, config: TriggerConfig, rate: float) -> None:
        self.total = 0
        self.free_at = -NEVER
        self.left_today: int | None = None
        self.others_until = -NEVER
        self.interval = max(1, math.ceil((config.train_ms + config.lockout_ms) * rate / 1000))
        self._config = config
        self._minute = math.ceil(60 * rate)
        self._recent: deque[int] = deque()

    def in_last_minute(self, sample: int) -> int:
        return sum(sample - at <= self._minute for at in self._recent)

    def cap_reached(self, sample: int) -> str | None:
        if self.total >= self._config.max_per_run:
            return "run-cap"
        if self.left_today == 0:
            return "day-cap"
        if sample < self.others_until:
            return "other-run"
        full = len(self._recent) >= self._config.max_per_min
        return "minute-cap" if full and sample - self._recent[0] <= self._minute else None

    def count_trigger(self, sample: int) -> None:
        self.total += 1
        if self.left_today:
            self.left_today -= 1
        self.free_at = sample + self.interval
        self._recent.append(sample)
        if len(self._recent) > self._config.max_per_min:
            self._recent.popleft()

    def go_on_from(self, total: int, latest: Sequence[int]) -> None:
        """Take over an interrupted run's count, and the samples of its latest triggers."""
        for sample in latest:
            self.count_trigger(sample)
        self.total = total
