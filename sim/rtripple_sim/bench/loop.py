"""From a sample sent to its trigger received, through `rtripple run` and through a bare echo."""

import multiprocessing
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

import numpy as np

from rtripple.arrays import Block
from rtripple.config import Config
from rtripple.config.writing import to_toml
from rtripple.engine import Engine
from rtripple.errors import RtrippleError
from rtripple_sim.bench import ends
from rtripple_sim.bench.ends import Route
from rtripple_sim.bench.figure import Figure
from rtripple_sim.bench.signals import BLOCK, RATE, busy_signal, channel_names
from rtripple_sim.demo import UNLIMITED_TRIGGERS, free_addresses

_CHANNELS, _CALIBRATION_S = 128, 3
_PROCESSES = multiprocessing.get_context("spawn")


def round_trips(over: Literal["lsl", "zmq"], seconds: int = 15, turns: int = 2) -> Iterator[Figure]:
    """The echo answers the very blocks that trigger, so both wake the listener equally seldom."""
    signal = busy_signal(_CHANNELS, _CALIBRATION_S + seconds)
    engine = Engine(_config(_route(over)), RATE, channel_names(_CHANNELS))
    engine.arm()
    samples = [event.sample for event in engine.process(signal) if event.kind == "trigger"]
    ours, bare = [], []
    for _ in range(turns):
        bare += _measure(_route(over), signal, samples)
        ours += _measure(_route(over), signal, None)
    for name, percent, target in (("median", 50, 1.3), ("p99", 99, 2)):
        value, baseline = (1e6 * float(np.percentile(times, percent)) for times in (ours, bare))
        title = f"Round trip over {over.upper()}, {name}"
        yield Figure(title, value, baseline, "bare echo", "us", "at_most", target)


def _route(over: Literal["lsl", "zmq"]) -> Route:
    names = [f"rtripple-bench-{uuid.uuid4().hex[:8]}" for _ in range(2)]
    return Route(over, *(free_addresses(2) if over == "zmq" else names))


def _config(route: Route) -> Config:
    key = "address" if route.over == "zmq" else "name"
    return Config.model_validate(
        {
            "source": {"kind": route.over, key: route.signal, "timeout_s": 60, "silence_ms": 5000},
            "outputs": [{"kind": route.over, key: route.triggers}],
            "detector": {"calibration_s": _CALIBRATION_S},
            "trigger": UNLIMITED_TRIGGERS | {"max_age_ms": 5000},
            "log": {"min_free_mb": 20},
        }
    )


def _measure(route: Route, signal: Block, echoed: list[int] | None) -> list[float]:
    """Return each trigger's round trip in seconds: through a run, unless `echoed` is given."""
    sent, sending = _PROCESSES.Pipe()
    heard, hearing = _PROCESSES.Pipe()
    with ExitStack() as stack:
        _start(stack, ends.send, route, signal, sending)
        _start(stack, ends.listen, route, hearing)
        if echoed is not None:
            _start(stack, ends.echo, route, echoed)
        else:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            (scratch / "run.toml").write_text(to_toml(_config(route)))
            words = ["run", str(scratch / "run.toml"), "--arm", "--out", str(scratch / "run")]
            command = [sys.executable, "-m", "rtripple", *words]
            run = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
            stack.callback(run.terminate)
        departures = sent.recv() if sent.poll(180 + len(signal) / RATE) else []
        time.sleep(0.2)
        heard.send("stop")
        arrivals = heard.recv() if departures and heard.poll(10) else []
    if not arrivals:
        raise RtrippleError(f"No trigger came back over {route.over.upper()}.")
    return [at - departures[sample // BLOCK] for at, sample in arrivals]


def _start(stack: ExitStack, target: Callable[..., None], *arguments: Any) -> None:
    process = _PROCESSES.Process(target=target, args=arguments, daemon=True)
    process.start()
    stack.callback(process.join)
    stack.callback(process.terminate)
