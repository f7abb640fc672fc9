"""The run's end of the control socket. It is served between blocks, and never blocks."""

import json
import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import zmq
from zmq.auth.thread import ThreadAuthenticator

from rtripple.control.keys import own_keys, public_key
from rtripple.control.registry import RunEntry, register
from rtripple.errors import RtrippleError
from rtripple.wire.sockets import attach, close_socket, new_socket

if TYPE_CHECKING:  # a task's client imports this module, and should not wait for pydantic
    from rtripple.config.runtime import ControlConfig

PROTOCOL_VERSION = 1
MOST_REQUEST_BYTES = 2**16
Reply = tuple[dict[str, Any], list[bytes]]

_REQUESTS_PER_TURN = 4
# As plain integers, since pyzmq's enums are slow to combine.
_EVENTS = int(zmq.EVENTS)
_READABLE = int(zmq.POLLIN)


class _OneClient:
    """Tells the authenticator which public key may connect."""

    def __init__(self, key: bytes) -> None:
        self._key = key

    def callback(self, domain: str, key: bytes) -> bool:
        return key == self._key


class ControlServer:
    def __init__(self, config: "ControlConfig") -> None:
        # A client that does not read loses its replies, and holds nothing up.
        options: dict[int, int | bytes] = {zmq.SNDHWM: 16, zmq.MAXMSGSIZE: MOST_REQUEST_BYTES}
        self._keys = config.keys
        self._authenticator: ThreadAuthenticator | None = None
        self._listing = ExitStack()
        client = None
        if config.keys is not None:
            options |= own_keys(config.keys, "server") | {zmq.CURVE_SERVER: 1}
            client = _OneClient(public_key(config.keys, "client"))
        self._socket = new_socket(zmq.ROUTER, options)
        if client is not None:  # before binding, or any key would do for a moment
            self._authenticator = ThreadAuthenticator(self._socket.context)
            self._authenticator.configure_curve_callback(credentials_provider=client)
            self._authenticator.start()
        attach(self._socket, config.address, bind=True, before_closing=self._stop_authenticator)
        self.address = self._socket.get_string(zmq.LAST_ENDPOINT)

    def announce(self, folder: Path) -> None:
        nearby = self.address.replace("//0.0.0.0:", "//127.0.0.1:")
        keys = str(self._keys.resolve()) if self._keys else None
        self._listing = register(RunEntry(os.getpid(), nearby, str(folder.resolve()), keys))

    def serve(self, answer: Callable[[dict[str, Any]], Reply]) -> None:
        for _ in range(_REQUESTS_PER_TURN):
            if not int(self._socket.get(_EVENTS)) & _READABLE:
                return
            *envelope, body = self._socket.recv_multipart()
            try:
                reply, frames = answer(_request(body))
            except RtrippleError as error:
                reply, frames = {"error": str(error)}, []
            head = {"version": PROTOCOL_VERSION, "ok": "error" not in reply} | reply
            self._socket.send_multipart([*envelope, json.dumps(head).encode(), *frames])

    def close(self) -> None:
        self._listing.close()
        self._stop_authenticator()
        close_socket(self._socket, linger_ms=100)

    def _stop_authenticator(self) -> None:
        if self._authenticator is not None:
            self._authenticator.stop()


def _request(body: bytes) -> dict[str, Any]:
    try:
        request = json.loads(body)
    except (ValueError, RecursionError):
        request = None
    if not isinstance(request, dict):
        raise RtrippleError('Expected one JSON object, such as {"command": "status"}.')
    return request
