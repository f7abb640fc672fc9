"""Writes numbers as a TSV table, in the manner of events.tsv."""

import csv
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from rtripple.text import table_cell


def write_tsv(file: IO[str], columns: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    writer = csv.writer(file, delimiter="\t", lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in rows)


@contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[IO[str]]:
    """Write a file that no reader sees half done. A `durable` one also outlasts a power cut."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}" if math.isfinite(value) else "n/a"
    return "n/a" if value is None or value == "" else table_cell(str(value))
