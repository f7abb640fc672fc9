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
    from rtripple.wire.listener import TriggerListener
    from rtripple.wire.publishers import MarkerPublisher, Publisher
    from rtripple.wire.trigger import Trigger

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
    "Trigger": "rtripple.wire.trigger",
    "TriggerListener": "rtripple.wire.listener",
    "load_config": "rtripple.config",
    "open_recording": "rtripple.recordings",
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
    "Trigger",
    "TriggerListener",
    "__version__",
    "load_config",
    "open_recording",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtripple' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
