"""The marker patterns of task windows, and the warnings about those that never match."""

from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from fnmatch import fnmatchcase
from typing import NamedTuple

from rtripple.config.trigger import WindowConfig
from rtripple.events import Event

# Comparing texts is slow and happens between blocks, so the work is bounded.
_MOST_TEXTS = 1000
_COMPARED_CHARACTERS = 60
_MISSPELT = 0.8  # a marker this like a pattern was probably meant by it


def matches(text: str, patterns: Sequence[str]) -> bool:
    """Whether a marker fits one of `patterns`, in which * and ? are wild.

    Case is ignored, and so are blanks and line ends around the marker.
    """
    folded = text.strip().casefold()
    return any(folded == p.casefold() or fnmatchcase(folded, p.casefold()) for p in patterns)


class _Miss(NamedTuple):
    """A pattern that has not matched, and the marker that came nearest to it."""

    key: str  # "open" or "close"
    likeness: float = 0.0
    text: str = ""


class UnmatchedPatterns:
    """Warns of each pattern at most once during a run, and once more at its end."""

    def __init__(self, configs: Sequence[WindowConfig]) -> None:
        self._every = [pattern for config in configs for pattern in (*config.open, *config.close)]
        self._unmatched = {
            pattern: _Miss(key)
            for config in configs
            for key in ("open", "close")
            for pattern in getattr(config, key)
        }
        self._seen: set[str] = set()
        self._warned: set[str] = set()

    def note(self, text: str, position: int) -> Iterator[Event]:
        if not self._unmatched or text in self._seen:
            return
        self._unmatched = {p: v for p, v in self._unmatched.items() if not matches(text, [p])}
        if len(self._seen) >= _MOST_TEXTS:
            return
        self._seen.add(text)
        if matches(text, self._every):
            return
        for pattern, (key, best, _) in self._unmatched.items():
            bare, short = pattern.casefold().replace("*", ""), text[:_COMPARED_CHARACTERS]
            likeness = SequenceMatcher(None, bare, short.casefold()).ratio()
            if likeness >= best:
                self._unmatched[pattern] = _Miss(key, likeness, short)
            if likeness >= _MISSPELT:
                yield from self.warn([pattern], position)

    def warn(self, patterns: Sequence[str], position: int) -> Iterator[Event]:
        """Warn of these, if none of them has matched yet."""
        if all(pattern in self._unmatched for pattern in patterns):
            for pattern in sorted(set(patterns) - self._warned):
                self._warned.add(pattern)
                yield self._warning(pattern, position, "has not matched so far")

    def finish(self, position: int) -> Iterator[Event]:
        return (self._warning(pattern, position, "never matched") for pattern in self._unmatched)

    def nearest(self, patterns: Sequence[str]) -> str:
        """A sentence on the marker that came nearest to any of these."""
        misses = [self._unmatched[pattern] for pattern in patterns if pattern in self._unmatched]
        _, text = max(((miss.likeness, miss.text) for miss in misses), default=(0.0, ""))
        if text:
            return f"The nearest marker was {text!r}."
        return "No other marker came." if self._seen else "No marker came at all."

    def _warning(self, pattern: str, position: int, verb: str) -> Event:
        key = self._unmatched[pattern].key
        message = f"The task window's {key} pattern {pattern!r} {verb}. {self.nearest([pattern])}"
        return Event("warning", position, reason="pattern-unmatched", value=message)
