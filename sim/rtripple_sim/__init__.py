"""The offline side of rtripple: replay, simulation, validation and reports."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtripple_sim.review import load_annotations, load_events

__all__ = ["load_annotations", "load_events"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module("rtripple_sim.review"), name)
    raise AttributeError(f"module 'rtripple_sim' has no attribute {name!r}")
