"""The benchmarks by name, and the machine that they ran on."""

import contextlib
import os
import platform
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path

from rtripple_sim.bench import engine, files, loop, monitor
from rtripple_sim.bench.figure import BenchFigure

BENCHMARKS: dict[str, Callable[[], Iterator[BenchFigure]]] = {
    "scipy": engine.against_scipy,
    "ezmsg": engine.against_ezmsg,
    "slowest": engine.slowest_block,
    "decimation": engine.decimating,
    "scaling": engine.scaling,
    "replay": files.replaying,
    "zmq": partial(loop.round_trips, "zmq"),
    "lsl": partial(loop.round_trips, "lsl"),
    "polling": partial(loop.round_trips, "zmq", is_polled=True),
    "watched": loop.watched_round_trips,
    "load": loop.under_load,
    "monitor": monitor.frame_rate,
}


def machine() -> dict[str, object]:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        described = Path("/proc/cpuinfo").read_text().split("model name")[1]
        processor = described.splitlines()[0].partition(":")[2].strip()
    versions = {name: version(name) for name in ("rtripple", "numpy", "scipy", "numba")}
    system = {"system": platform.system(), "python": platform.python_version()}
    return {"processor": processor, "cores": os.cpu_count(), **system, **versions}
