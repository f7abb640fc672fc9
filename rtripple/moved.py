"""Keeps the import paths of earlier releases working. An old name gives the module itself."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# A package's modules go with it, unless they have an entry of their own.
MOVED = {
    "rtripple.conditions": "rtripple.channels.conditions",
    "rtripple.detect.roles": "rtripple.guard.roles",
    "rtripple.detect.watch": "rtripple.guard.watch",
    "rtripple.dsp.bandwidth": "rtripple.channels.bandwidth",
    "rtripple.dsp.contacts": "rtripple.channels.contacts",
    "rtripple.dsp.montage": "rtripple.channels.montage",
    "rtripple.dsp.montage_words": "rtripple.channels.montage_words",
    "rtripple.dsp.names": "rtripple.channels.names",
    "rtripple.dsp.shafts": "rtripple.channels.shafts",
}


def present_name(name: str) -> str | None:
    """What a module is called now, or None if it has not moved."""
    package, inner = name, ""
    while package and package not in MOVED:
        package, _, last = package.rpartition(".")
        inner = f".{last}{inner}"
    return MOVED[package] + inner if package else None


class MovedModules:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if not name.startswith("rtripple") or present_name(name) is None:
            return None
        return ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make a blank one, which `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(present_name(module.__name__) or "")
