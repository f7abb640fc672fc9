"""Real-time, closed-loop ripple detection in intracranial EEG."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rtripple.errors import RtrippleError
from rtripple.version import __version__

if TYPE_CHECKING:
    from rtripple.config import Config, load_config
    from rtripple.detect.baseline import Baseline
    from rtripple.engine import Engine
    from rtripple.events import Event

# Imported on first use, so that `rtripple --help` and a task's client do not wait for numba.
_HOMES = {
    "Baseline": "rtripple.detect.baseline",
    "Engine": "rtripple.engine",
    "Config": "rtripple.config",
    "Event": "rtripple.events",
    "load_config": "rtripple.config",
}

__all__ = ["Baseline", "Config", "Engine", "Event", "RtrippleError", "__version__", "load_config"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtripple' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
