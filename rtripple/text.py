"""Keeps users' text as text: decoding it, and making it harmless to show."""

import codecs
import json
import re
from itertools import accumulate
from pathlib import Path
from typing import Any

from rtripple.errors import RtrippleError
from rtripple.limits import MAX_CONFIG_BYTES, MAX_NESTING, MAX_TEXT_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUL = re.compile(rb"\0")
# Read as Windows-1252, these are Cyrillic or East Asian words, or UTF-8 with a broken byte.
_NOT_WESTERN = re.compile(rb"\0|[\xa1-\xff]{3}|[\x81-\x83][\x40-\xfc]|[\xc2-\xc5][\x80-\xbf]")
_QUOTED_OR_COMMENT = re.compile(r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#.*""")
_LONG_DOTTED_KEY = re.compile(rf"(\.[\w \t-]++){{{MAX_NESTING}}}")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def read_text(path: Path, most_bytes: int = MAX_TEXT_BYTES) -> str:
    """Read a file saved as UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ending."""
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except OSError as error:
        raise RtrippleError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(raw) > most_bytes:
        raise RtrippleError(
            f"{path} is larger than the limit of {most_bytes / 2**20:g} MB for such a file. "
            "Check that it is the right file, or give a part of it."
        )
    encodings = [name for mark, name in _MARKS if raw.startswith(mark)][:1]
    if not encodings and 4 * raw.rstrip(b"\0").count(0) > len(raw):
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeDecodeError:
            continue
        doubtful = {"utf-8": _NUL, "utf-8-sig": _NUL, "cp1252": _NOT_WESTERN}.get(encoding)
        if doubtful and (odd := doubtful.search(raw.rstrip(b"\0"))):
            raise RtrippleError(
                f"{path}, line {len(raw[: odd.end()].splitlines())}: there is a stray byte, or "
                "text in an encoding that cannot be told for sure; expected UTF-8, UTF-16 or "
                "Western European text. Save it as UTF-8."
            )
        return text.replace("\N{ZERO WIDTH NO-BREAK SPACE}", "").rstrip("\x1a\0")
    raise RtrippleError(f"{path} is not text in a known encoding. Save it as UTF-8.")


def read_json(path: Path, most_bytes: int = MAX_CONFIG_BYTES) -> Any:
    """None if the file is not JSON."""
    text = read_text(path, most_bytes)
    check_nesting(text, path)
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def check_nesting(text: str, origin: Path | str) -> None:
    """Refuse JSON or TOML that is nested so deeply that parsing it would fail, or take long."""
    bare = _QUOTED_OR_COMMENT.sub("q", text)
    steps = (1 if bracket[0] in "[{" else -1 for bracket in re.finditer(r"[][{}]", bare))
    if any(depth > MAX_NESTING for depth in accumulate(steps)) or _LONG_DOTTED_KEY.search(bare):
        raise RtrippleError(
            f"{origin} is nested over the limit of {MAX_NESTING} levels deep. Check its brackets "
            "and its dotted keys."
        )


def printable(text: str) -> str:
    """Spell out control characters, so that text can neither break a line nor drive a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def table_cell(text: str) -> str:
    """Make text safe in a TSV cell: one line, and never a spreadsheet formula."""
    text = printable(text)
    formula = text.lstrip(' "').startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return "'" + text if formula else text
