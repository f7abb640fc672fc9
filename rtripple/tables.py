"""Reads TSV and CSV tables as people and spreadsheets save them."""

import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from rtripple.errors import RtrippleError, listing, suggestion
from rtripple.limits import MAX_TABLE_CELLS, MAX_TABLE_ROWS
from rtripple.text import read_text

_DELIMITERS = ("\t", ";", ",", "|")
_MISSING = {"", "n/a", "na", "nan", "null", "#n/a"}
_HEADER_WITHIN_ROWS = 50
_MOST_COLUMNS = 10_000
_GROUPING_SPACE = re.compile(r"(?<=\d)[ '\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))")
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{group}]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


class Row(NamedTuple):
    """A row's line in the file, and its trimmed cells by normalised header."""

    line: int
    cells: dict[str, str]

    def text(self, column: str | None) -> str:
        """The cell, or "" if it is empty, `n/a` or in no column."""
        cell = self.cells.get(column or "", "")
        return "" if cell.casefold() in ("n/a", "#n/a") else cell


@dataclass
class Table:
    """A table's rows, without its title and empty rows.

    Headers are in lower case with `_` between words: `Onset (ms)` becomes `onset_ms`.
    """

    path: Path
    delimiter: str
    headers: list[str]
    rows: list[Row]
    _marks: dict[str, set[str]] = field(default_factory=dict, repr=False)

    def find(self, *names: str) -> str | None:
        """The first of `names` that is a column."""
        return next((name for name in names if name in self.headers), None)

    def require(self, *names: str) -> str:
        """The first of `names` that is a column; it is an error if none is."""
        if found := self.find(*names):
            return found
        near = next((h for h in self.headers if suggestion(h, names[:1])), None)
        hint = f" Did you mean {names[0]!r} for {near!r}?" if near else ""
        raise RtrippleError(
            f"{self.path} has no column {names[0]!r}; its columns are {listing(self.headers)}."
            f"{hint} Put a header row above the data, with one of: {listing(names, 6)}."
        )

    def number(self, row: Row, column: str) -> float:
        """Read a cell with the decimal mark that its column, or else the file, shows."""
        cell = row.cells[column]
        readings = _readings(cell)
        place = f"{self.path}, line {row.line}: {column} is {cell!r}"
        if not readings:
            raise RtrippleError(f"{place}; expected a number, such as 12.345.")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        marks = self._shown(column) or set().union(*map(self._shown, self.headers))
        if not marks and ("." in cell or self.delimiter == ";"):
            marks = {"." if "." in cell else ","}
        if len(marks) == 1 and (marks <= set(cell) or self._is_grouped(column)):
            return readings[marks.pop()]
        raise RtrippleError(
            f"{place}, which could be {min(readings.values(), key=abs):g} or "
            f"{max(readings.values(), key=abs):g}. Save the table with one decimal mark, best a "
            "point, and no thousands separator."
        )

    def optional_number(self, row: Row, column: str | None) -> float | None:
        """As `number`, but None for a missing value or column."""
        if column is None or row.cells[column].casefold() in _MISSING:
            return None
        return self.number(row, column)

    def _shown(self, column: str) -> set[str]:
        """The decimal marks that a column's cells show beyond doubt."""
        if column not in self._marks:
            readings = (_readings(row.cells[column]) for row in self.rows)
            self._marks[column] = {mark for found in readings if len(found) == 1 for mark in found}
        return self._marks[column]

    def _is_grouped(self, column: str) -> bool:
        return any({".", ","} <= set(row.cells[column]) for row in self.rows)


def read_table(path: str | Path, expected: Collection[str] = ()) -> Table:
    """Read a table, whatever its encoding, delimiter and line endings.

    Parameters
    ----------
    path
        The file.
    expected
        Normalised headers, any one of which tells the header row from title lines above it.
    """
    path = Path(path)
    text = _text_of(path)
    _check_size(path, text.count("\n") - 1, max(map(text.count, _DELIMITERS)))
    parsed = {d: _split(text, d, path, _HEADER_WITHIN_ROWS) for d in _DELIMITERS}
    if not all(parsed.values()):
        raise RtrippleError(f"{path} is empty; expected a header row and then rows of data.")
    found = {delimiter: _header_row(lines, expected) for delimiter, lines in parsed.items()}
    delimiter = max(found, key=lambda candidate: found[candidate][0])
    (_, labels), *body = _split(text, delimiter, path)[found[delimiter][1] :]
    _check_size(path, len(body), len(body) * len(labels))
    if len(labels) > _MOST_COLUMNS:
        raise RtrippleError(f"{path} has over {_MOST_COLUMNS:,} columns, the limit. Transpose it.")
    headers = [normalised(label) or f"column_{i}" for i, label in enumerate(labels, start=1)]
    if repeated := [name for name, count in Counter(headers).items() if count > 1]:
        raise RtrippleError(f"{path} has more than one column {repeated[0]!r}. Rename one.")
    rows = [
        _row(path, headers, line, cells)
        for line, cells in body
        if cells != labels and not (cells[0].startswith("#") and not any(cells[1:]))
    ]
    return Table(path, delimiter, headers, rows)


def is_number(cell: str) -> bool:
    return bool(_readings(cell))


def _readings(cell: str) -> dict[str, float]:
    """What a cell is worth under each decimal mark that fits it."""
    cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").removeprefix("'")
    cell = _GROUPING_SPACE.sub("", cell)
    values = {
        mark: float(cell.replace(group, "").replace(mark, "."))
        for mark, group in (".,", ",.")
        if _NUMBERS[mark].fullmatch(cell)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def _text_of(path: Path) -> str:
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".numbers"):
        raise RtrippleError(f"{path} is a workbook; expected text. Save it as CSV or TSV.")
    return read_text(path)


def _check_size(path: Path, rows: int, cells: int) -> None:
    if rows > MAX_TABLE_ROWS or cells > MAX_TABLE_CELLS:
        raise RtrippleError(
            f"{path} has {rows:,} rows and {cells:,} cells or more; the limit for a table is "
            f"{MAX_TABLE_ROWS:,} rows and {MAX_TABLE_CELLS:,} cells. Give a part of it."
        )


def _split(
    text: str, delimiter: str, path: Path, most: int | None = None
) -> list[tuple[int, list[str]]]:
    """Return (line, cells) for the rows that hold anything. A stray quote is taken as text."""
    padded = re.sub(rf'" +(?=[{delimiter}\n])', '"', text)
    for quoted, source in ((True, text), (True, padded), (False, text)):
        reader = csv.reader(
            io.StringIO(source),
            delimiter=delimiter,
            quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE,
            skipinitialspace=True,
            strict=True,
        )
        rows = ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
        with suppress(csv.Error):
            return list(islice((row for row in rows if any(row[1])), most))
    raise RtrippleError(f"{path} is not a table of text. Save it as CSV or TSV.")


def _header_row(
    lines: list[tuple[int, list[str]]], expected: Collection[str]
) -> tuple[tuple[bool, int], int]:
    """Return how good the best candidate for the header is, and its index."""
    scores: list[tuple[bool, int]] = []
    for _, every_cell in lines:
        cells = every_cell[:_MOST_COLUMNS]
        known = any(normalised(cell) in expected for cell in cells)
        if (
            scores
            and not known
            and any(map(is_number, cells))
            and max(scores) >= (bool(expected), 2)
        ):
            break
        wordy = known or not any(map(is_number, cells))
        scores.append((known, _filled(cells) if wordy else 0))
    return max(scores), scores.index(max(scores))


def _filled(cells: Iterable[str]) -> int:
    return sum(map(bool, cells))


def normalised(label: str) -> str:
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", label).casefold()).strip("_")


def _row(path: Path, headers: list[str], line: int, cells: list[str]) -> Row:
    if any(cells[len(headers) :]):
        raise RtrippleError(
            f"{path}, line {line}: there are {len(cells)} cells under {len(headers)} headers. "
            "Quote text that holds the delimiter, and write decimals with a point."
        )
    return Row(line, dict(zip(headers, cells + [""] * len(headers), strict=False)))
