"""Assigns triggers, or task windows, to stimulation or sham."""

import random
import secrets

from rtripple.config import Config, with_settings
from rtripple.config.trigger import TriggerConfig


def with_drawn_seed(config: Config) -> Config:
    """Give a run a seed of its own, unless the config states one."""
    if config.trigger.seed is not None:
        return config
    return with_settings(config, {"trigger.seed": secrets.randbelow(2**31)})


class Assignment:
    """Each draw is independent or, with `sham_block`, taken from a block without replacement."""

    def __init__(self, config: TriggerConfig) -> None:
        self._config = config
        self._random = random.Random(2 * (config.seed or 0))
        self._left = self._shams_left = 0
        self.count = 0

    def draw(self) -> str:
        """Return `trigger` or `sham`."""
        config, chance = self._config, self._config.sham_share
        self.count += 1
        if config.sham_block is not None:
            if not self._left:
                self._left, self._shams_left = config.sham_block, round(chance * config.sham_block)
            chance = self._shams_left / self._left
        is_sham = self._random.random() < chance
        self._left, self._shams_left = self._left - 1, self._shams_left - is_sham
        return "trigger" if config.mode == "live" and not is_sham else "sham"
