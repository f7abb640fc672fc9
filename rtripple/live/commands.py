"""Answers the requests of the control socket."""

import math
import reprlib
from pathlib import Path
from time import sleep
from typing import Any

from rtripple.control.server import ControlServer, Reply
from rtripple.errors import RtrippleError, suggestion
from rtripple.events import NEVER
from rtripple.limits import MAX_TEXT_CHARACTERS
from rtripple.live.loop import Loop
from rtripple.live.watchdog import Watchdog
from rtripple.system import monotonic
from rtripple.task_markers import is_end, is_heartbeat

_COMMANDS = (
    *("status", "arm", "disarm", "chance", "threshold"),
    *("recalibrate", "note", "mark", "leave-out", "take-back"),
    *("heartbeat", "watch", "cause"),
)
_COUNTED = (
    *("ripple", "rejected", "withheld", "marker", "gap"),
    *("fault", "warning", "sent", "unsent", "sham"),
    *("delivered", "unconfirmed", "stray"),
)
_WATCHING_S = 1.0  # a monitor that asked this recently is taken to be still there
_FAREWELL_S = 0.3  # for which an ended run goes on answering it
# One answer is made between two blocks, so its size is bounded.
_MOST_TRACES = 64
_MOST_EVENTS = 300
_EXPECTED = {float: "a finite number", int: "a count", str: "text", list: "a list of names"}


class Commands:
    def __init__(self, loop: Loop, watchdog: Watchdog, folder: Path, blind: bool) -> None:
        self._loop, self._engine, self._watchdog = loop, loop.engine, watchdog
        self._folder = str(folder.resolve())
        self._blind = blind
        self._watched_at = -math.inf

    def answer(self, request: dict[str, Any]) -> Reply:
        engine, write = self._engine, self._loop.write
        match _optional(request, "command", str) or "":
            case "heartbeat":
                self._loop.markers.task.beat(monotonic())
                return {"armed": engine.armed}, []
            case "watch":
                return self._watch(request)
            case "cause":
                cause = self._loop.cause
                return {"cause": cause.described}, [cause.microvolts.tobytes()]
            case "status":
                pass
            case "arm":
                self._arm(_optional(request, "valid_until", float))
            case "disarm":
                write(engine.disarm())
            case "chance":
                write(engine.set_min_chance(_optional(request, "min_chance", float)))
            case "threshold":
                rate, sd = (_optional(request, key, float) for key in ("false_per_min", "sd"))
                write(engine.set_threshold(false_per_min=rate, sd=sd))
            case "recalibrate":
                write(engine.recalibrate())
            case "note":
                write(engine.note(_optional(request, "text", str) or ""))
            case "mark":
                self._mark(_required(request, "text"))
            case "leave-out":
                write(engine.leave_out(_required(request, "contact")))
            case "take-back":
                write(engine.take_back(_required(request, "contact")))
            case unknown:
                raise RtrippleError(
                    f"Unknown command {unknown[:40]!r}.{suggestion(unknown[:40], _COMMANDS)} "
                    f"Commands: {', '.join(_COMMANDS)}."
                )
        return {"status": self.status()}, []

    def answer_last_watchers(self, server: ControlServer) -> None:
        """Answer a monitor a little longer, so that it sees the end and not a lost connection."""

        def answer(request: dict[str, Any]) -> Reply:
            if request.get("command") not in ("watch", "status", "cause"):
                raise RtrippleError("The run has ended.")
            return self.answer(request)

        ended = monotonic()
        while ended - self._watched_at < _WATCHING_S and monotonic() < ended + _FAREWELL_S:
            server.serve(answer)
            sleep(0.005)

    def status(self) -> dict[str, Any]:
        loop, engine = self._loop, self._engine
        loop.journal.catch_up()
        tally = loop.journal.tally
        status = engine.status()
        return status | {
            "hindrance": status["hindrance"] or (loop.hindrance if engine.armed else None),
            "cause": loop.cause.described,
            "blind": self._blind,
            "playback": loop.playback,
            "folder": self._folder,
            "clock": monotonic(),
            "source_lost": loop.source_lost,
            "searched_s": tally.searched.seconds(engine.position),
            "ripples_per_min": tally.ripples_per_min(engine.position, len(engine.channels)),
            "counts": {kind: tally.kinds[kind] for kind in _COUNTED},
            "conditions": {name: event.reason for name, event in tally.conditions.items()},
            "mains_hz": tally.mains_hz and int(tally.mains_hz),
            "timing": loop.timing.recent(),
            "last_latency_ms": loop.last_latency_ms,
        }

    def _arm(self, valid_until: float | None) -> None:
        objection = self._watchdog.objection_to_arming()
        if valid_until is not None and monotonic() > valid_until:
            objection = "The command arrived too late; its sender may have given up."
        if objection:
            self._loop.warn("arm-refused", objection)
            raise RtrippleError(f"Cannot arm. {objection}")
        self._loop.write(self._engine.arm())

    def _mark(self, text: str) -> None:
        if is_heartbeat(text):
            raise RtrippleError("On the control socket, a heartbeat is the command `heartbeat`.")
        if is_end(text):
            self._loop.markers.task.end()
            self._watchdog.heed_end_of_task()
        else:
            self._loop.write(self._engine.mark(text))

    def _watch(self, request: dict[str, Any]) -> Reply:
        engine, journal = self._engine, self._loop.journal
        names = _optional(request, "channels", list) or []
        if len(names) > _MOST_TRACES:
            raise RtrippleError(f"{len(names)} traces were asked for; the most is {_MOST_TRACES}.")
        if not all(isinstance(name, str) for name in names):
            raise RtrippleError(f"channels is {reprlib.repr(names)}; expected a list of names.")
        self._watched_at = monotonic()
        since, unblanked = _optional(request, "since", int), request.get("unblanked") is True
        traces = engine.traces(names, since, unblanked=unblanked)
        lines, reached = journal.lines_after(_optional(request, "after", int) or 0, _MOST_EVENTS)
        reply: dict[str, Any] = {"events": reached, "stop": traces.stop, "sample": traces.sample}
        if request.get("overview"):
            reply["status"] = self.status()
            reply["overview"] = {
                "channels": engine.channels,
                "trigger_channels": engine.trigger_channels,
                "ripples": [journal.tally.ripples.get(name, 0) for name in engine.channels],
                "spikes": engine.spike_counts,
            }
        return reply, [b"".join(lines), traces.steps.tobytes(), traces.envelope.tobytes()]


def _required(request: dict[str, Any], key: str) -> str:
    if not (text := _optional(request, key, str)):
        raise RtrippleError(f"`{request['command']}` needs its {key}.")
    return str(text)[:MAX_TEXT_CHARACTERS]


def _optional(request: dict[str, Any], key: str, kind: type) -> Any:
    value = request.get(key)
    fits = value is None or type(value) is kind or (kind is float and type(value) is int)
    if fits and not (isinstance(value, int | float) and not abs(value) < NEVER):
        return value
    raise RtrippleError(f"{key} is {reprlib.repr(value)}; expected {_EXPECTED[kind]}.")
