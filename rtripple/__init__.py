"""Real-time, closed-loop ripple detection in intracranial EEG."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from rtripple.errors import RtrippleError
from rtripple.moved import MovedModules
from rtripple.version import __version__

if TYPE_CHECKING:
    from rtripple.config import Config, load_config
    from rtripple.control.client import ControlClient
    from rtripple.detect.baseline import Baseline
    from rtripple.engine import Engine
    from rtripple.events import Event
    from rtripple.live.run import LiveRun
    from rtripple.recordings import open_recording
    from rtripple.study import analysis
    from rtripple.study.result import RunResult, load_run
    from rtripple.wire.listener import TriggerListener
    from rtripple.wire.publishers import MarkerPublisher, Publisher
    from rtripple.wire.trigger import Trigger
    from rtripple_sim.notebook import replay

sys.meta_path.insert(0, MovedModules())

# Imported on first use, so that `rtripple --help` and a task's client do not wait for numba.
_HOMES = {
    "Baseline": "rtripple.detect.baseline",
    "Config": "rtripple.config",
    "ControlClient": "rtripple.control.client",
    "Engine": "rtripple.engine",
    "Event": "rtripple.events",
    "LiveRun": "rtripple.live.run",
    "MarkerPublisher": "rtripple.wire.publishers",
    "Publisher": "rtripple.wire.publishers",
    "RunResult": "rtripple.study.result",
    "Trigger": "rtripple.wire.trigger",
    "TriggerListener": "rtripple.wire.listener",
    "load_config": "rtripple.config",
    "load_run": "rtripple.study.result",
    "open_recording": "rtripple.recordings",
    "replay": "rtripple_sim.notebook",
}

__all__ = [
    "Baseline",
    "Config",
    "ControlClient",
    "Engine",
    "Event",
    "LiveRun",
    "MarkerPublisher",
    "Publisher",
    "RtrippleError",
    "RunResult",
    "Trigger",
    "TriggerListener",
    "__version__",
    "analysis",
    "load_config",
    "load_run",
    "open_recording",
    "replay",
]


def __getattr__(name: str) -> Any:
    if name == "analysis":
        return import_module("rtripple.study.analysis")
    if name not in _HOMES:
        raise AttributeError(f"module 'rtripple' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    """So that a notebook completes the names that are not imported yet."""
    return sorted({*globals(), *__all__})
