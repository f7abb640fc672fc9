"""Imports of optional packages."""

from importlib import import_module
from types import ModuleType

from rtripple.errors import RtrippleError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or name the extra that provides it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise RtrippleError(
            f"{purpose} needs {error.name}, which is in the '{extra}' extra. "
            f'Install it with: pip install "rtripple[{extra}]" '
            f'(in a checkout: pip install ".[{extra}]")'
        ) from error
