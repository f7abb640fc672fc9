"""All waiting on the run, kept off the window's thread."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

from rtripple.channels.names import find_channels
from rtripple.control.client import ControlClient, Status
from rtripple.errors import RtrippleError
from rtripple.monitor.polling import Poller, Update
from rtripple.system import monotonic

MOST_TRACES = 32
DEFAULT_TRACES = 8
POLL_S = 0.03
_MOST_WAITING = 30  # updates; a window that is stuck stops the polling
_FIRST_ANSWER_S = 5.0  # the run may still be starting
_ANSWER_S = 1.0  # short, so that a lost run soon shows as lost
_CLOSING_S = 0.5


class CommandResult(NamedTuple):
    command: str
    problem: str | None


class RunLink:
    """Polls on one thread and socket, and sends commands on another, so that none waits on a poll.

    The window empties `updates` and `results`, and sets `channels` to those that it draws.
    """

    def __init__(self, run: str | Path | None, keys: Path | None, *, blind: bool) -> None:
        with ControlClient(run, keys, _FIRST_ANSWER_S) as client:
            poller = Poller(client, client.status(), blind=blind)
            self.first = poller.poll(())
        self.blind, self.address = blind, client.address
        self.channels: tuple[str, ...] = ()
        self.updates: deque[Update] = deque()
        self.results: deque[CommandResult] = deque()
        self._commands: deque[tuple[str, Callable[[ControlClient], Status]]] = deque()
        self._disarms_asked = self._disarms_done = 0
        self._wake, self._closing = threading.Condition(), threading.Event()
        self._threads = [
            threading.Thread(target=work, args=(ControlClient(run, keys, _ANSWER_S),), daemon=True)
            for work in (self._send_commands, self._poll)
        ]
        for thread in self._threads:
            thread.start()

    def choose(self, patterns: Sequence[str]) -> None:
        """Set `channels` from names and patterns, which commas may join."""
        names = (self.first.overview or {})["channels"]
        parts = [
            part
            for text in patterns
            for part in ([text] if text in names else map(str.strip, text.split(",")))
            if part
        ]
        chosen = [names[index] for index in find_channels(parts, names, "--channels")]
        if len(chosen) > MOST_TRACES:
            raise RtrippleError(
                f"--channels names {len(chosen)} channels; the most that can be drawn is "
                f"{MOST_TRACES}. Name fewer."
            )
        self.channels = tuple(chosen or names[:DEFAULT_TRACES])

    @property
    def disarming(self) -> bool:
        """Whether the run has yet to confirm a disarm."""
        return self._disarms_done < self._disarms_asked

    def send(self, name: str, command: Callable[[ControlClient], Status]) -> None:
        with self._wake:
            self._commands.append((name, command))
            self._wake.notify()

    def disarm(self) -> None:
        """Goes before waiting commands, withdraws an arm among them, and repeats until answered."""
        with self._wake:
            self._commands = deque(entry for entry in self._commands if entry[0] != "arm")
            self._disarms_asked += 1
            self._wake.notify()

    def close(self) -> None:
        with self._wake:
            self._closing.set()
            self._wake.notify()
        for thread in self._threads:
            thread.join(_CLOSING_S)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _poll(self, client: ControlClient) -> None:
        with client:
            poller, due = Poller(client, self.first.status, blind=self.blind), 0.0
            while not self._closing.wait(max(due - monotonic(), 0)):
                due = monotonic() + POLL_S
                if len(self.updates) < _MOST_WAITING:
                    with suppress(RtrippleError, ConnectionResetError):  # shown as silence
                        self.updates.append(poller.poll(self.channels))

    def _send_commands(self, client: ControlClient) -> None:
        with client:
            while True:
                with self._wake:
                    self._wake.wait_for(
                        lambda: self.disarming or self._commands or self._closing.is_set()
                    )
                    asked, last = self._disarms_asked, self._closing.is_set()
                    entry = None if self.disarming or last else self._commands.popleft()
                if entry:
                    self._try(client, *entry)
                elif self.disarming and self._try(client, "disarm", ControlClient.disarm):
                    self._disarms_done = asked
                else:
                    self._closing.wait(POLL_S)
                if last:
                    return

    def _try(
        self, client: ControlClient, name: str, command: Callable[[ControlClient], Status]
    ) -> bool:
        problem = None
        try:
            status = command(client)
            if name == "arm" and not (status["armed"] or status["arm_requested"]):
                problem = f"The run did not arm: {status['disarmed_because']}."
        except RtrippleError as error:
            problem = str(error)
        self.results.append(CommandResult(name, problem))
        return problem is None
