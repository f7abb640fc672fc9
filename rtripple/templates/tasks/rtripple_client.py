"""Connects a task to rtripple. Keep this file beside your task; it needs no rtripple.

It runs on Python 3.10 or later. A stream with an address, such as "tcp://127.0.0.1:5764", needs
pyzmq, and one with a name needs pylsl.

    with TaskClient("Experiment", triggers="Ripples", state="RunState") as run:
        run.mark("trial_start")
        while trial_goes_on:
            run.frame()
            if trigger := run.trigger():
                show_a_cue()
                run.mark_cue(trigger)

Only making and closing a client take time. No other call waits, or fails for want of a run: that
may start late, freeze, crash and be resumed. Markers that are sent while there is none are lost.
"""

import contextlib
import json
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

_WAIT_S = 0.1  # the longest that a listening thread sleeps before it looks whether to end
_SEARCH_S = 0.7  # for an LSL stream; by default LSL asks known computers after 0.5 s
_ANSWER_S = 3.0  # from an LSL stream that has been found
_LAST_WORDS_S = 0.5  # LSL drops what has not been read when its stream closes
_MOST_KEPT = 100  # triggers that the task has not asked for
_MAX_DRIFT = 2e-4  # between two computers' clocks
_CLOCK_SLACK_S = 0.002  # between two processes that read the same clock
_LEARNING_S = 0.4  # of listening, before another computer's clock counts as known

Message = dict[str, Any]
Deliver = Callable[[Message, float], None]  # a message, and what to add to its times


def _fine_clock() -> Callable[[], float]:
    """`time.monotonic`, which the run uses too, but without its 16 ms ticks on Windows."""
    if time.get_clock_info("monotonic").resolution < 1e-4:
        return time.monotonic
    end, lead = time.perf_counter() + 0.05, -math.inf
    while time.perf_counter() < end:  # it is right just after it ticks, and behind at other times
        lead = max(lead, time.monotonic() - time.perf_counter())
    return lambda: time.perf_counter() + lead


clock = _fine_clock()


class Trigger(NamedTuple):
    """`time` is when its sample was acquired. That and `expires` are in seconds, by `clock()`.

    `value` is that of its arm, if the config gives one.
    """

    id: int
    sample: int
    channel: str
    time: float
    expires: float
    value: int | None = None


class _State(NamedTuple):
    name: str
    hears_task: bool
    expires: float


_ABSENT = _State("absent", False, math.inf)


class TaskClient:
    """Sends markers and the heartbeat, and hears triggers. Call it from one thread.

    Leaving its `with` block tells the run that the task has ended, unless an error was the cause.

    Parameters
    ----------
    markers
        The name or address in the run's `[[markers]]`.
    triggers
        That of one of its `[[outputs]]`. A task that hears triggers can tell them from shams.
    state
        Its `control.state_stream`. Without this, the run always seems absent.
    heartbeat_s
        The least time between two heartbeats. Keep it well below `control.heartbeat_ms`.

    Attributes
    ----------
    expired
        How many triggers were dropped because they were too old.
    """

    def __init__(
        self,
        markers: str,
        triggers: str | None = None,
        state: str | None = None,
        heartbeat_s: float = 0.1,
    ) -> None:
        self.expired = 0
        self._heartbeat_s, self._heartbeat_due, self._frames = heartbeat_s, -math.inf, 0
        self._triggers: deque[Trigger] = deque(maxlen=_MOST_KEPT)
        self._state = _ABSENT
        self._has_ended = False
        self._closing = threading.Event()
        self._outlet = _ZmqOutlet(markers) if "://" in markers else _LslOutlet(markers)
        self._threads: list[threading.Thread] = []
        try:
            for name in filter(None, (triggers, state)):
                inlet = _ZmqInlet(name) if "://" in name else _LslInlet(name)
                arguments = (self._take, self._closing)
                thread = threading.Thread(target=inlet.listen, args=arguments, daemon=True)
                thread.start()
                self._threads.append(thread)
        except BaseException:
            self.close()
            raise

    @property
    def state(self) -> str:
        """One of absent, calibrating, monitoring, disarmed and armed. It is at most 1 s old."""
        return self._current_state().name

    @property
    def armed(self) -> bool:
        """Whether the run may trigger. A run in sham mode reads as a live one does."""
        return self.state == "armed"

    @property
    def ready(self) -> bool:
        """Whether the run hears this task's heartbeat, and is armed or only monitors."""
        state = self._current_state()
        return state.hears_task and state.name in ("armed", "monitoring")

    def frame(self) -> None:
        """Call this from the loop that draws, on every frame. It sends the heartbeat.

        Never call it from a timer or a thread, which would go on while the task hangs.
        """
        self._frames += 1
        if not self._has_ended and (now := clock()) >= self._heartbeat_due:
            self._heartbeat_due = now + self._heartbeat_s
            self.mark(f"rtripple/heartbeat {self._frames}")

    def mark(self, text: str, time: float | None = None) -> None:
        """Send a marker of something that happens now, or that happened at `time` by `clock()`."""
        if not self._closing.is_set():
            self._outlet.send(str(text), clock() if time is None else float(time))

    def trigger(self, acts_in_s: float = 0.0) -> Trigger | None:
        """Return the next trigger that will still be valid in `acts_in_s` seconds, or None."""
        while self._triggers and not self._has_ended:
            trigger = self._triggers.popleft()
            if clock() + acts_in_s <= trigger.expires:
                return trigger
            self.expired += 1
        return None

    def mark_cue(self, trigger: Trigger, time: float | None = None) -> None:
        """Say that this trigger's cue has appeared, so that the report can give its delay."""
        self.mark(f"rtripple/cue {trigger.id}", time)

    def end(self) -> None:
        """Say that the task has ended. The run disarms, and logs no fault."""
        if not self._has_ended:
            self._has_ended = True
            self.mark("rtripple/end")

    def close(self) -> None:
        """Close the streams, which takes about half a second. Without `end`, that is a fault."""
        if not self._closing.is_set():
            self._closing.set()
            self._outlet.close()
            for thread in self._threads:
                thread.join(_SEARCH_S)

    def __enter__(self) -> "TaskClient":
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, _: object) -> None:
        has_quit = isinstance(error, SystemExit) and not error.code
        if kind in (None, KeyboardInterrupt) or has_quit:
            self.end()
        self.close()

    def _current_state(self) -> _State:
        state = self._state
        return state if clock() <= state.expires else _ABSENT

    def _take(self, message: Message, offset: float) -> None:
        with contextlib.suppress(KeyError, TypeError, ValueError, OverflowError):
            expires = message["expires"] + offset
            if message["type"] == "state":
                self._state = _State(str(message["state"]), bool(message["hears_task"]), expires)
            elif message["type"] == "trigger":
                names = int(message["id"]), int(message["sample"]), str(message["channel"])
                times = message["time"] + offset, expires
                self._triggers.append(Trigger(*names, *times, message.get("value")))


def _parsed(raw: str | bytes) -> Message | None:
    """Return None for anything that is not one of the run's messages."""
    try:
        message: Message = json.loads(raw)
        return message if message["version"] == 1 and math.isfinite(message["sent"]) else None
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
        return None


def _zmq_socket(address: str, sends: bool) -> Any:
    import zmq

    socket = zmq.Context().socket(zmq.PUB if sends else zmq.SUB)
    socket.linger = round(1000 * _LAST_WORDS_S) if sends else 0
    try:
        if sends:
            socket.sndhwm = 20_000  # markers for a run that is frozen; after those, PUB drops
            socket.bind(address)
        else:
            socket.subscribe(b"")
            socket.connect(address)
    except zmq.ZMQError as error:
        socket.context.destroy(0)
        raise OSError(
            f"Cannot use {address!r}: {zmq.strerror(error.errno or 0)}. Check the address, and "
            "that no other task is running."
        ) from None
    return socket


class _ZmqOutlet:
    def __init__(self, address: str) -> None:
        self._socket = _zmq_socket(address, sends=True)

    def send(self, text: str, time: float) -> None:
        message = {"type": "marker", "version": 1, "text": text, "time": time, "sent": clock()}
        self._socket.send(json.dumps(message).encode())

    def close(self) -> None:
        self._socket.context.destroy()


class _ZmqInlet:
    """ZMQ connects again by itself. This works out the clock of a run on another computer."""

    def __init__(self, address: str) -> None:
        self._socket = _zmq_socket(address, sends=False)
        self._is_local = address.startswith(("tcp://127.", "tcp://localhost:", "ipc://"))
        self._opened = clock()
        self._least_delay = self._timed_since = math.inf
        self._last_sent = self._last_arrival = -math.inf

    def listen(self, deliver: Deliver, closing: threading.Event) -> None:
        empty_at = -math.inf
        while not closing.is_set():
            if not self._socket.poll(0):
                empty_at = clock()
                if not self._socket.poll(round(1000 * _WAIT_S)):
                    continue
            message, arrival = _parsed(self._socket.recv()), clock()
            if message is None:
                continue
            offset = self._offset(message["sent"], arrival, arrival - empty_at < 2 * _WAIT_S)
            if offset is not None:
                deliver(message, offset)
        self._socket.context.destroy()

    def _offset(self, sent: float, arrival: float, was_awaited: bool) -> float | None:
        """What turns the run's times into ours, or None while that is not known."""
        if self._is_local and self._opened - 1 <= sent <= arrival + _CLOCK_SLACK_S:
            return 0.0
        if sent < self._last_sent:  # its computer has started again
            self._least_delay = self._timed_since = math.inf
        elif self._least_delay < math.inf:
            self._least_delay += _MAX_DRIFT * (arrival - self._last_arrival)
        self._last_sent, self._last_arrival = sent, arrival
        self._least_delay = min(self._least_delay, arrival - sent)
        if was_awaited:  # and so it is no backlog of ours, which would look new
            self._timed_since = min(self._timed_since, arrival)
        return self._least_delay if arrival - self._timed_since >= _LEARNING_S else None


class _LslOutlet:
    def __init__(self, name: str) -> None:
        import pylsl

        info = pylsl.StreamInfo(name, "Markers", 1, 0, "string", f"task-{name}")
        self._outlet = pylsl.StreamOutlet(info)
        self._lead = _lsl_lead(pylsl)

    def send(self, text: str, time: float) -> None:
        self._outlet.push_sample([text], time + self._lead)

    def close(self) -> None:
        time.sleep(_LAST_WORDS_S)
        self._outlet = None  # pylsl closes an outlet when its last reference goes


class _LslInlet:
    """Looks for its stream whenever it has none. lsl_api.cfg or LSLAPICFG says where."""

    # One search at a time: each takes several of the 32 ports that the run's streams need too.
    _searching = threading.Lock()

    def __init__(self, name: str) -> None:
        import pylsl

        self._pylsl, self._name = pylsl, name

    def listen(self, deliver: Deliver, closing: threading.Event) -> None:
        while not closing.is_set():
            with self._searching:
                visible = [] if closing.is_set() else self._pylsl.resolve_streams(_SEARCH_S)
            found = {info.uid(): info for info in visible if info.name() == self._name}
            if len(found) == 1:  # of two runs, either might be another patient's
                with contextlib.suppress(RuntimeError, UnicodeError):  # it was lost, or is frozen
                    self._follow(found.popitem()[1], deliver, closing)
            closing.wait(_WAIT_S)  # which gives the other stream its turn

    def _follow(self, info: Any, deliver: Deliver, closing: threading.Event) -> None:
        inlet = self._pylsl.StreamInlet(info, recover=False)
        inlet.info(_ANSWER_S)  # or else the first pull would fetch it, without a limit
        inlet.time_correction(_ANSWER_S)  # only the first call waits
        inlet.open_stream(_ANSWER_S)
        while not closing.is_set():
            sample, _ = inlet.pull_sample(_WAIT_S)
            if sample and (message := _parsed(sample[0])):
                deliver(message, inlet.time_correction(_ANSWER_S) - _lsl_lead(self._pylsl))


def _lsl_lead(pylsl: Any) -> float:
    """How far LSL's clock is ahead of `clock()`, by the quickest of a few readings."""
    readings = [(clock(), pylsl.local_clock(), clock()) for _ in range(5)]
    before, lsl, after = min(readings, key=lambda reading: reading[2] - reading[0])
    return float(lsl - (before + after) / 2)
