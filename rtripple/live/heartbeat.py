"""What a run knows of its task: when it last showed that it was alive, and whether it has ended."""

from rtripple.limits import QUIET_S
from rtripple.sources.base import Notice, TimedMarker
from rtripple.task_markers import HEARTBEAT, heartbeat_frame

_MOST_AHEAD_S = 1.0  # a stamp further in the future than this is on some other clock
_UNWATCHED_LIMIT_S = 2.0  # how long a heartbeat lasts in a run that does not depend on it


class TaskHeartbeat:
    """Adds its warnings to `notices`. It knows no engine, so it can arm nothing.

    Attributes
    ----------
    beat_at
        When the task was last known to be alive; None before it has come, and after its end.
    has_ended
        Whether its last word was that it has ended.
    is_end_new
        Whether the engine has yet to hear of that.
    """

    def __init__(self, limit_ms: float | None, notices: list[Notice]) -> None:
        self.is_watched = limit_ms is not None
        self.limit_s = _UNWATCHED_LIMIT_S if limit_ms is None else limit_ms / 1000
        self.beat_at: float | None = None
        self.has_ended = self.is_end_new = False
        self._notices = notices
        self._frame: float | None = None
        self._warning_due = 0.0

    @property
    def is_awaited(self) -> bool:
        """Whether the run depends on a task that it has not heard yet."""
        return self.is_watched and self.beat_at is None

    def is_alive(self, now: float) -> bool:
        return self.beat_at is not None and now - self.beat_at <= self.limit_s

    def beat(self, time: float) -> None:
        self.beat_at = time if self.beat_at is None else max(time, self.beat_at)
        self.has_ended = False

    def hear(self, marker: TimedMarker, came_after: float, now: float) -> None:
        """Take a heartbeat that reached this computer at some time since `came_after`.

        It counts from then at the latest, since one without a stamp, or one of the first from
        another clock, looks new however long it has waited to be read.
        """
        frame, age_s = heartbeat_frame(marker.text), now - marker.host_time
        before, self._frame = self._frame, frame
        if frame is None:
            self.ignore(f"it has no frame count. Send it as `{HEARTBEAT} 1234`", now)
        elif now - came_after > self.limit_s:
            pass  # the run's own backlog, which is no fault of the task's
        elif frame == before:
            self.ignore("its frame count has not changed, so the task may be frozen", now)
        elif not -_MOST_AHEAD_S <= age_s <= self.limit_s:
            when = f"{abs(age_s):.1f} s {'old' if age_s > 0 else 'ahead'}"
            self.ignore(f"its stamp is {when}. It was held up, or is on another clock", now)
        else:
            self.beat(min(marker.host_time, came_after))

    def end(self) -> None:
        self.beat_at = self._frame = None
        self.has_ended = self.is_end_new = True

    def ignore(self, why: str, now: float) -> None:
        """Warn of a heartbeat that does not count."""
        if self.is_watched and now >= self._warning_due:
            self._warning_due = now + QUIET_S
            self._notices.append(Notice("heartbeat-ignored", f"A heartbeat did not count: {why}."))
