"""Shows who is writing a run folder, by locks that the system drops when their holder is killed."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from rtripple.system import lock_within

RUN = "run"  # the claim of the run itself; each of its writers claims the name of its file


@contextmanager
def claim(folder: Path, name: str, wait_s: float = 0) -> Iterator[bool]:
    """Yield whether it was free. On a disk that is full, or has no locks, every claim is."""
    path, is_free = folder / f".{name}.lock", True
    with ExitStack() as holding:
        with suppress(OSError):
            while True:
                descriptor = holding.enter_context(path.open("ab")).fileno()
                is_free = lock_within(descriptor, wait_s)
                # A file without a name has just been removed by its last holder.
                if not is_free or os.fstat(descriptor).st_nlink or _has_no_link_counts(path):
                    break
        if is_free:
            holding.callback(_remove, path)
        yield is_free


def _has_no_link_counts(path: Path) -> bool:
    return path.exists() and not path.stat().st_nlink


def _remove(path: Path) -> None:
    with suppress(OSError):  # Windows keeps a file that is open
        path.unlink()
