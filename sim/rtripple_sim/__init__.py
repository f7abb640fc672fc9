"""What proves and tunes the detector: replay, simulation, checks, validation and training."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import rtripple  # noqa: F401  (it makes the modules that have moved from here importable)

if TYPE_CHECKING:
    from rtripple.study.events import load_annotations, load_events

__all__ = ["load_annotations", "load_events"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module("rtripple.study.events"), name)
    raise AttributeError(f"module 'rtripple_sim' has no attribute {name!r}")
