"""Triggers on a ZMQ PUB socket."""

import math

import zmq

from rtripple.addresses import is_loopback
from rtripple.config.connections import ZmqOutputConfig
from rtripple.errors import RtrippleError
from rtripple.outputs.base import Output, Trigger
from rtripple.system import monotonic
from rtripple.wire.format import encode
from rtripple.wire.sockets import attach, close_socket, new_socket
from rtripple.wire.trigger import trigger_text

_CLOCK_S = 0.5


class ZmqOutput(Output):
    def __init__(self, config: ZmqOutputConfig) -> None:
        self.name = f"ZMQ {config.address}"
        self._socket = attach(new_socket(zmq.PUB, {zmq.SNDHWM: 100}), config.address, bind=True)
        # Only a listener on another machine needs to learn our clock.
        self._clock_due = math.inf if is_loopback(config.address) else 0.0
        self._admit_due = 0.0

    def send(self, trigger: Trigger) -> None:
        self._publish(trigger_text(trigger, monotonic()).encode())

    def check(self) -> None:
        now = monotonic()
        if now >= self._admit_due:
            self._admit_due = now + 0.02
            self._socket.get(zmq.EVENTS)  # takes in new subscribers, which a trigger need not do
        if now >= self._clock_due:
            self._clock_due = now + _CLOCK_S
            self._publish(encode("clock", sent=now))

    def _publish(self, message: bytes) -> None:
        try:
            self._socket.send(message)  # PUB drops rather than waits
        except zmq.ZMQError as error:
            raise RtrippleError(f"{self.name} failed: {error}") from error

    def close(self) -> None:
        close_socket(self._socket, linger_ms=20)
