"""Software TTL events, through the Network Events plugin of the Open Ephys GUI."""

import zmq

from rtripple.config.connections import OpenEphysOutputConfig
from rtripple.outputs.pulsed import PulsedOutput
from rtripple.wire.sockets import attach, close_socket, new_socket

_CONNECT_MS = 2000
_REPLY_MS = 500


class OpenEphysOutput(PulsedOutput):
    def __init__(self, config: OpenEphysOutputConfig) -> None:
        self._address = config.address
        self._requests = [f"TTL Line={config.line} State={state}".encode() for state in (0, 1)]
        advice = "Add the Network Events plugin to the signal chain, and check its port."
        super().__init__(f"Open Ephys {config.address}", config.pulse_ms, advice)

    def _open(self) -> None:
        # A DEALER need not wait for each reply, and with IMMEDIATE queues nothing for no peer.
        socket = new_socket(zmq.DEALER, {zmq.IMMEDIATE: 1})
        self._socket = attach(socket, self._address, bind=False)
        self._unanswered = 0
        self._socket.poll(_CONNECT_MS, zmq.POLLOUT)

    def _set(self, *, high: bool) -> None:
        try:
            self._socket.send_multipart((b"", self._requests[high]), zmq.NOBLOCK)
        except zmq.Again:
            raise OSError("the GUI is not connected") from None
        self._unanswered += 1
        while self._unanswered and not high:
            if not self._socket.poll(_REPLY_MS):
                raise OSError("the GUI does not answer")
            reply = self._socket.recv_multipart()[-1]
            self._unanswered -= 1
            if not reply.startswith(b"TTLHandled"):
                raise OSError(f"the answer was {reply[:60]!r}, not TTLHandled")

    def _probe(self) -> None:
        if not self._socket.poll(0, zmq.POLLOUT):
            raise OSError("the GUI is not connected")

    def _release(self) -> None:
        close_socket(self._socket)
