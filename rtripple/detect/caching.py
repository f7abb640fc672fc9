"""Keeps results that depend only on the settings and the detector's code, to start sooner."""

import contextlib
import hashlib
import json
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path


def kernel_sources() -> list[Path]:
    """The files that hold kernels, or the constants that are compiled into them."""
    package = Path(__file__).parent.parent
    modules = [path for part in ("dsp", "detect", "guard") for path in package.glob(f"{part}/*.py")]
    return sorted([package / "limits.py", *modules])


@cache
def source_fingerprint() -> int:
    """A number that changes with any edit to the code that the kernels are made from."""
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in kernel_sources())).digest()
    return int.from_bytes(digest[:7])


def remembered_pair(key: str, compute: Callable[[], tuple[float, float]]) -> tuple[float, float]:
    """Return `compute()`, from the user's cache folder if it is there and undamaged."""
    key = f"{source_fingerprint()} {key}"
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    path = Path(home, "rtripple", f"{_digest(key)}.json")
    with contextlib.suppress(OSError, ValueError, TypeError):
        first, second, check = json.loads(path.read_text())
        if check == _digest(f"{key} {first!r} {second!r}"):
            return first, second
    first, second = compute()
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps([first, second, _digest(f"{key} {first!r} {second!r}")]))
    return first, second


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]
