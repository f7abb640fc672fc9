"""Writes a file so that a reader finds the earlier one or the new one, and never a part.

It uses the standard library alone, because the log's writer runs without site-packages.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


@contextmanager
def drafting(path: Path, durable: bool = False) -> Iterator[Path]:
    """Yield a hidden path to write to, which becomes `path` unless the block raises.

    A `durable` file is also whole after a power cut.
    """
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        yield draft
        if durable:
            with draft.open("ab") as file:
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[IO[str]]:
    """Like `drafting`, but yield the draft open for UTF-8 text, with line ends left as written."""
    with drafting(path, durable) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        yield file


def remove_drafts(path: Path) -> None:
    """Remove what killed writers of `path` left. No other may be at work."""
    for draft in path.parent.glob(f".{path.name}.*"):
        draft.unlink()
