"""Writes numbers as a TSV table, in the manner of events.tsv."""

import csv
import math
from collections.abc import Iterable, Sequence
from typing import IO

from rtripple.atomic import replacing as replacing  # released under this module
from rtripple.text import table_cell


def write_tsv(file: IO[str], columns: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    writer = csv.writer(file, delimiter="\t", lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}" if math.isfinite(value) else "n/a"
    return "n/a" if value is None or value == "" else table_cell(str(value))
