"""A review's marks while it is open. Each change is on disk before it shows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from rtripple.errors import RtrippleError
from rtripple.study.review.marks import STRETCH, Mark, read_marks, write_marks
from rtripple.study.review.queue import Item


class Marking:
    """`notes` go into each new mark: who made it, and what was hidden from them."""

    def __init__(self, path: Path, channels: Sequence[str], notes: Mapping[str, str]) -> None:
        self.path, self._channels, self._notes = path, channels, notes
        self._stamp = self._file_stamp()
        self.marks = read_marks(path, channels)
        self._history: list[tuple[Mark | None, Mark | None]] = []

    def of(self, item: Item) -> Mark | None:
        """Return the mark of a logged event, or None."""
        same = (m for m in self.marks if m.detection is not None and m.detection == item.detection)
        return next(same, None)

    def at(self, channel: str, onset_s: float, end_s: float) -> Mark | None:
        """Return the mark of an event that shares time with this stretch, or None."""
        events = (m for m in self.marks if m.channel == channel and m.kind != STRETCH)
        return next((m for m in events if m.onset_s < end_s and onset_s < m.end_s), None)

    def change(self, old: Mark | None, new: Mark | None) -> None:
        """Add, replace or remove a mark."""
        if new is not None:
            when = {"saved": datetime.now(UTC).isoformat(timespec="seconds")}
            notes = {**(old.notes if old else {}), **self._notes, **when}
            onset_s, end_s = round(new.onset_s, 5), round(new.end_s, 5)
            new = replace(new, onset_s=onset_s, end_s=end_s, notes=notes)
        if old != new:
            self._save(old, new)
            self._history.append((old, new))

    def undo(self) -> Mark | None:
        """Take back the last change, and return the mark that it was about."""
        if not self._history:
            return None
        old, new = self._history[-1]
        self._save(new, old)
        self._history.pop()
        return old or new

    def _save(self, old: Mark | None, new: Mark | None) -> None:
        try:
            if self._file_stamp() != self._stamp:  # by a second window, or in a spreadsheet
                self.marks = read_marks(self.path, self._channels)
            marks = [m for m in self.marks if not _is_same(m, old) and not _is_same(m, new)]
            marks += [new] if new else []
            write_marks(self.path, marks)
        except OSError as error:
            raise RtrippleError(
                f"Cannot write {self.path}: {error.strerror}. Close it in any other program, or "
                "choose another place with --labels."
            ) from error
        self.marks, self._stamp = marks, self._file_stamp()

    def _file_stamp(self) -> tuple[int, int, int] | None:
        stat = self.path.stat() if self.path.exists() else None
        return (stat.st_mtime_ns, stat.st_size, stat.st_ino) if stat else None


def _is_same(mark: Mark, other: Mark | None) -> bool:
    if other is None or (mark.channel, mark.detection) != (other.channel, other.detection):
        return False
    apart_s = abs(mark.onset_s - other.onset_s) + abs(mark.end_s - other.end_s)
    return mark.detection is not None or (mark.kind == other.kind and apart_s < 1e-6)
