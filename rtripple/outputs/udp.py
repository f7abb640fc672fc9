"""Triggers as UDP datagrams."""

import socket
from typing import Any

from rtripple.config.connections import UdpOutputConfig
from rtripple.errors import RtrippleError
from rtripple.outputs.base import Output, Trigger
from rtripple.system import monotonic
from rtripple.wire.trigger import trigger_text


class UdpOutput(Output):
    def __init__(self, config: UdpOutputConfig) -> None:
        self.name = f"UDP {config.host}:{config.port}"
        try:
            found = socket.getaddrinfo(config.host, config.port, type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise RtrippleError(
                f"Cannot find the host of {self.name}: {error}. Give its IP address alone."
            ) from error
        family, _, _, _, target = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        self._target: tuple[Any, ...] = target
        # Not connected: a connected socket reports one datagram's failure by dropping the next.
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def send(self, trigger: Trigger) -> None:
        try:
            self._socket.sendto(trigger_text(trigger, monotonic()).encode(), self._target)
        except OSError as error:
            raise RtrippleError(f"{self.name} failed: {error}") from error

    def close(self) -> None:
        self._socket.close()
