"""Software TTL events, through the Network Events plugin of the Open Ephys GUI."""

import re
from collections import deque

import zmq

from rtripple.config.connections import OpenEphysOutputConfig
from rtripple.outputs.pulsed import PulsedOutput
from rtripple.wire.sockets import attach, close_socket, new_socket

_CONNECT_MS = 2000
_REPLY_MS = 500


class OpenEphysOutput(PulsedOutput):
    def __init__(self, config: OpenEphysOutputConfig) -> None:
        self._address, self._line = config.address, config.line
        self._requests = [f"TTL Line={config.line} State={state}".encode() for state in (0, 1)]
        advice = "Add the Network Events plugin to the signal chain, and check its port."
        super().__init__(f"Open Ephys {config.address}", config.pulse_ms, advice)

    def _open(self) -> None:
        # A DEALER need not wait for each reply, and with IMMEDIATE queues nothing for no peer.
        socket = new_socket(zmq.DEALER, {zmq.IMMEDIATE: 1})
        self._socket = attach(socket, self._address, bind=False)
        self._unanswered: deque[bool] = deque()
        self._socket.poll(_CONNECT_MS, zmq.POLLOUT)

    def _set(self, *, high: bool) -> None:
        try:
            self._socket.send_multipart((b"", self._requests[high]), zmq.NOBLOCK)
        except zmq.Again:
            raise OSError("the GUI is not connected") from None
        self._unanswered.append(high)
        while self._unanswered and not high:
            if not self._socket.poll(_REPLY_MS):
                raise OSError("the GUI does not answer")
            reply = self._socket.recv_multipart()[-1].decode(errors="replace")
            self._check_reply(reply, self._unanswered.popleft())

    def _check_reply(self, reply: str, high: bool) -> None:
        """Every version says `TTLHandled`. The rest of the reply is what it did."""
        if reply.startswith("TTLHandled: Channel="):
            raise OSError(
                "its Network Events plugin is version 0.2.0 or older, which would pass over the "
                "line and the state that it is sent; upgrade the plugin"
            )
        done = [int(number) for number in re.findall(r"=(\d{1,9})", reply)]
        if not reply.startswith("TTLHandled") or done != [self._line, high]:
            raise OSError(
                f"the answer was {reply[:60]!r}, not TTLHandled for line {self._line} and state "
                f"{high:d}"
            )

    def _probe(self) -> None:
        if not self._socket.poll(0, zmq.POLLOUT):
            raise OSError("the GUI is not connected")

    def _release(self) -> None:
        close_socket(self._socket)
