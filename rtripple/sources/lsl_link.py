"""Connects to an LSL stream, and again whenever it is lost, without holding up detection."""

import socket
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from rtripple.config.connections import LslConfig
from rtripple.errors import RtrippleError
from rtripple.wire.lsl import buffer_seconds, load_lsl, lsl_clock_lead, only_stream, search_seconds

_ANSWER_S = 3.0
_CLOCK_S = 2.0


@dataclass
class Connection:
    inlet: Any
    info: Any
    remote: bool
    offset: float  # from the stream's stamps to host time


class LslLink:
    """Looks for a stream on a thread that sleeps while none is wanted.

    The detection thread calls `want` and `take`, and reads `problem`.
    """

    def __init__(self, config: LslConfig, name: str) -> None:
        self.pylsl = load_lsl(config)
        self.problem: str | None = None
        self._config = config
        self._name = name
        self._search_s = search_seconds(config)
        self._current: Connection | None = None
        self._found: list[Connection] = []
        self._wanted = self._closing = self._broken = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._work, name=f"lsl-{name}", daemon=True)
        self._thread.start()

    def connect(self, found: Any) -> Connection:
        """Subscribe to a resolved stream. This blocks."""
        rate = found.nominal_srate()
        buffered = buffer_seconds(rate, found.channel_count()) if rate > 0 else 100
        remote = self._config.scope == "network" and found.hostname() != socket.gethostname()
        try:
            # liblsl's own recovery would hide a change of labels or units.
            inlet = self.pylsl.StreamInlet(found, buffered, recover=False, as_numpy=True)
            info = inlet.info(_ANSWER_S)  # or else the first pull would fetch it, without a limit
            connection = Connection(inlet, info, remote, -lsl_clock_lead(self.pylsl))
            self._synchronise(connection, _ANSWER_S)
            inlet.open_stream(_ANSWER_S)
        except RuntimeError as error:
            raise RtrippleError(
                f"The LSL stream {self._name!r} is visible but does not answer: {error} "
                "Check its program, and any firewall between."
            ) from error
        return connection

    def use(self, connection: Connection) -> None:
        self._current, self._wanted, self._broken = connection, False, False
        self._wake.set()

    def want(self, *, broken: bool = True) -> None:
        """Ask for a connection. Unless the present one is `broken`, only another stream will do."""
        if not self._wanted or broken > self._broken:
            self._wanted, self._broken = True, broken
            self._wake.set()

    def rest(self) -> None:
        self._wanted = False

    def take(self) -> Connection | None:
        if not self._found:
            return None
        connection = self._found[0]
        self.use(connection)
        self._found.clear()
        return connection

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join(1.5 * self._search_s)
        self._current = None
        self._found.clear()

    def _work(self) -> None:
        while not self._closing:
            self._wake.clear()
            if self._wanted and not self._found:
                self._search()
                self._pause(0.05)
            elif self._current is not None and self._current.remote:
                with suppress(RuntimeError):  # a lost stream is noticed by whoever reads it
                    self._synchronise(self._current, self._search_s)
                self._pause(_CLOCK_S)
            else:
                self._pause(None)

    def _pause(self, seconds: float | None) -> None:
        if not self._closing:
            self._wake.wait(seconds)

    def _search(self) -> None:
        known = None if self._broken or self._current is None else self._current.info.uid()
        visible = [
            info for info in self.pylsl.resolve_streams(self._search_s) if info.uid() != known
        ]
        try:
            found = only_stream(visible, self._name)
            if found is not None and self._wanted and not self._closing:
                self._found.append(self.connect(found))
        except RtrippleError as error:
            self.problem = str(error)

    def _synchronise(self, connection: Connection, timeout_s: float) -> None:
        if connection.remote:
            correction = connection.inlet.time_correction(timeout_s)
            connection.offset = correction - lsl_clock_lead(self.pylsl)
