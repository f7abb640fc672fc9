"""The three processes of a round trip: the sender, a bare echo, and the listener."""

import json
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, Literal, NamedTuple

import numpy as np
import zmq

from rtripple.arrays import Block
from rtripple.config.connections import LslConfig
from rtripple.system import give_way, monotonic
from rtripple.wire import format as wire
from rtripple.wire.lsl import find_stream, load_lsl, marker_outlet, open_outlet
from rtripple.wire.publishers import Publisher
from rtripple_sim.bench.signals import BLOCK, RATE, channel_names

_PATIENCE_S = 120.0
_SETTLING_S = 2.5  # for the receiver to be ready, so that it starts without a backlog


class Route(NamedTuple):
    """`signal` and `triggers` are stream names, or ZMQ addresses."""

    over: Literal["lsl", "zmq"]
    signal: str
    triggers: str
    is_polled: bool = False  # whether what receives the signal never sleeps


def send(
    route: Route, signal: Block, results: Connection, rate: int = RATE, repeats: int = 1
) -> None:
    """Stream 1 ms blocks in real time, and report when each left."""
    names, size = channel_names(signal.shape[1]), rate // 1000
    push: Callable[[Block, float], None]
    if route.over == "zmq":
        publisher = Publisher(route.signal, rate=rate, channels=names)
        publisher.wait_for_consumer(_PATIENCE_S)

        def push(block: Block, due: float) -> None:
            publisher.send(block, time=due - (size - 1) / rate)
    else:
        pylsl = load_lsl(LslConfig())
        info = pylsl.StreamInfo(route.signal, "EEG", len(names), rate, "float32", route.signal)
        info.set_channel_labels(names)
        outlet = open_outlet(pylsl, info, 10)
        outlet.wait_for_consumers(_PATIENCE_S)
        push = outlet.push_chunk
    start, sent = monotonic() + _SETTLING_S, []
    for first in range(0, repeats * len(signal), size):
        block, due = signal[first % len(signal) :][:size].copy(), start + first / rate
        time.sleep(max(due - monotonic(), 0))
        sent.append(monotonic())
        push(block, due)
    results.send(sent)
    time.sleep(_PATIENCE_S)  # closing could lose the last samples; the parent ends this process


def echo(route: Route, samples: list[int]) -> None:
    """Receive every block, and answer those that hold one of `samples`. It does nothing else."""
    pull, push = _open(route, route.signal, signal=True), _answerer(route)
    position = 0
    for sample in samples:
        answer = json.dumps({"sample": sample})
        while position <= sample:
            position += (count := pull(0.0 if route.is_polled else _PATIENCE_S) or 0)
            if not count:
                give_way()
        push(answer)
    time.sleep(_PATIENCE_S)


def listen(route: Route, results: Connection) -> None:
    """Note when each trigger arrives, until `results` is written to."""
    pull, heard = _open(route, route.triggers, signal=False), []
    while not results.poll():
        if text := pull(0.5):
            heard.append((monotonic(), text))
    results.send([(at, json.loads(text)["sample"]) for at, text in heard])


def _open(route: Route, name: str, *, signal: bool) -> Callable[[float], Any]:
    """Return a function of a timeout, which gives a count of samples or a trigger's text."""
    if route.over == "zmq":
        socket = zmq.Context().socket(zmq.SUB)
        socket.subscribe(b"")
        socket.set(zmq.RCVTIMEO, -1 if signal else 500)
        socket.connect(name)

        def receive(timeout_s: float) -> Any:
            try:
                raw = socket.recv(0 if timeout_s else zmq.NOBLOCK)
            except zmq.Again:
                return None
            return BLOCK * raw.startswith(wire.MAGIC) if signal else raw

        return receive
    inlet = load_lsl(LslConfig()).StreamInlet(find_stream(LslConfig(), name, _PATIENCE_S))
    buffer = np.empty((64, inlet.info(_PATIENCE_S).channel_count()), np.float32)
    inlet.open_stream(_PATIENCE_S)
    if signal:
        return lambda wait: len(inlet.pull_chunk(wait, len(buffer), buffer, min_samples=1)[1])
    return lambda wait: (inlet.pull_sample(wait)[0] or [None])[0]


def _answerer(route: Route) -> Callable[[str], object]:
    if route.over == "zmq":
        socket = zmq.Context().socket(zmq.PUB)
        socket.bind(route.triggers)
        return lambda text: socket.send(text.encode())
    outlet = marker_outlet(load_lsl(LslConfig()), route.triggers, 100)
    return lambda text: outlet.push_sample((text,))
