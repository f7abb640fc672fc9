"""ZMQ sockets that close at once and explain their failures."""

import struct
from collections.abc import Callable, Mapping
from contextlib import suppress

import zmq

from rtripple.addresses import is_loopback
from rtripple.errors import RtrippleError
from rtripple.limits import MAX_MESSAGE_BYTES
from rtripple.system import monotonic
from rtripple.wire.clock import PeerClock

QUEUED_MESSAGES = 20_000  # 20 s of 1 ms blocks
_WATCH_S = 0.1
_NOBLOCK = int(zmq.NOBLOCK)

Socket = zmq.Socket[bytes]


def new_socket(kind: int, options: Mapping[int, int | bytes]) -> Socket:
    """Make a socket in a context of its own, so that closing it frees its port at once."""
    socket: Socket = zmq.Context().socket(kind)
    for option, value in {zmq.LINGER: 0, **options}.items():
        socket.set(option, value)
    return socket


def close_socket(socket: Socket, linger_ms: int = 0) -> None:
    if not socket.closed:
        socket.close(linger_ms)
        socket.context.destroy(0)


def attach(
    socket: Socket, address: str, *, bind: bool, before_closing: Callable[[], None] = lambda: None
) -> Socket:
    """Bind or connect the socket, or else close it and say why."""
    try:
        (socket.bind if bind else socket.connect)(address)
    except zmq.ZMQError as error:
        before_closing()
        close_socket(socket)
        advice = "Write it like tcp://127.0.0.1:5760"
        if error.errno == zmq.EADDRINUSE:
            advice = "Stop the program that uses it, or choose another port."
        raise RtrippleError(
            f"Cannot {'bind' if bind else 'connect to'} {address!r}: "
            f"{zmq.strerror(error.errno or 0)}. {advice}"
        ) from error
    return socket


class Subscriber:
    """A SUB socket, with its peer's clock."""

    def __init__(self, address: str, prefix: bytes = b"") -> None:
        self.address = address
        self.clock = PeerClock(is_loopback(address), monotonic())
        options: dict[int, int | bytes] = {
            zmq.RCVHWM: QUEUED_MESSAGES,
            zmq.RECONNECT_IVL: 50,
            # Above our own limit, so that most oversized messages can be named and skipped.
            zmq.MAXMSGSIZE: 4 * MAX_MESSAGE_BYTES,
            zmq.SUBSCRIBE: prefix,
        }
        self._socket = new_socket(zmq.SUB, options)
        self._monitor = self._socket.get_monitor_socket(
            zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        )
        attach(self._socket, address, bind=False)
        self._timeout_s = -1.0
        self._next_watch = 0.0
        self._cut = False

    def receive(self, timeout_s: float) -> bytes | None:
        try:
            if timeout_s <= 0:
                return self._socket.recv(_NOBLOCK)
            if timeout_s != self._timeout_s:
                self._socket.set(zmq.RCVTIMEO, int(min(timeout_s, 86_400) * 1000))
                self._timeout_s = timeout_s
            return self._socket.recv()
        except zmq.Again:
            return None

    def remaining_frames(self) -> list[bytes]:
        """Return the rest of a message whose first frame has been received."""
        return self._socket.recv_multipart() if self._socket.get(zmq.RCVMORE) else []

    def mend(self, now: float) -> bool:
        """Call when idle. Returns whether the peer had been cut off for breaking the protocol.

        ZMQ does that silently and for good, so this connects again.
        """
        if now < self._next_watch:
            return False
        self._next_watch = now + _WATCH_S
        if self._cut and not self._monitor.poll(0):
            self._cut = False
            with suppress(zmq.ZMQError):
                self._socket.disconnect(self.address)
            self._socket.connect(self.address)
            return True
        while self._monitor.poll(0):
            (event,) = struct.unpack_from("=H", self._monitor.recv_multipart()[0])
            self._cut = event == zmq.EVENT_DISCONNECTED
            self.clock.reset()
        return False

    def close(self) -> None:
        if not self._socket.closed:
            self._socket.disable_monitor()
            self._monitor.close(0)
            close_socket(self._socket)
