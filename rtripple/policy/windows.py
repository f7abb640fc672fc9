"""Task windows, opened and closed by markers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from rtripple.config.trigger import WindowConfig
from rtripple.events import NEVER, Event


@dataclass
class _Opening:
    text: str
    closes_at: int
    triggers_left: int


class Windows:
    """An opening marker is ignored while its window is open, so repeats cannot renew the cap."""

    def __init__(self, configs: Sequence[WindowConfig], rate: float) -> None:
        self._configs, self._rate = configs, rate
        self._open: dict[int, _Opening] = {}
        self.due = NEVER

    @property
    def is_open(self) -> bool:
        return bool(self._open) or not self._configs

    def marker(self, text: str, onset: int, position: int) -> Iterator[Event]:
        for index, config in enumerate(self._configs):
            if index in self._open and _matches(text, config.close):
                del self._open[index]
                yield Event("window", position, reason="closed", value=text)
            if index not in self._open and _matches(text, config.open):
                limit, cap = config.max_duration_s, config.max_triggers
                closes_at = NEVER if limit is None else onset + int(limit * self._rate)
                self._open[index] = _Opening(text, closes_at, NEVER if cap is None else cap)
                yield Event("window", position, reason="opened", value=text)
        yield from self.expire(position)

    def expire(self, position: int) -> Iterator[Event]:
        for index, opening in list(self._open.items()):
            if opening.closes_at <= position:
                del self._open[index]
                yield Event("window", position, reason="closed", value=opening.text)
        self.due = min((opening.closes_at for opening in self._open.values()), default=NEVER)

    def objection(self) -> str | None:
        if not self._open:
            return "window" if self._configs else None
        return "window-cap" if any(o.triggers_left < 1 for o in self._open.values()) else None

    def count_trigger(self) -> None:
        for opening in self._open.values():
            opening.triggers_left -= 1


def _matches(text: str, patterns: Sequence[str]) -> bool:
    folded = text.strip().casefold()
    return any(folded == p.casefold() or fnmatchcase(folded, p.casefold()) for p in patterns)
