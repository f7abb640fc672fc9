"""The lines of log.jsonl."""

import json
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from rtripple.errors import RtrippleError
from rtripple.events import Event
from rtripple.version import __version__

LOG_NAME = "log.jsonl"
FORMAT = "rtripple-log"
FORMAT_VERSION = 1
_OPTIONAL = ("channel", "reason", "value", "id", "onset", "length")
_encode = json.JSONEncoder(separators=(",", ":")).encode


def header_line(
    *,
    origin: str,
    rate: float,
    channels: Sequence[str],
    detection_channels: Sequence[str],
    config: dict[str, Any],
    **more: Any,
) -> bytes:
    """`origin` is `live`, `replay` or `detect`; the last two also give `recording`, a path."""
    header = {
        "kind": "header",
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "software_version": __version__,
        "started": datetime.now(UTC).isoformat(timespec="milliseconds"),
        "origin": origin,
        "rate": rate,
        "channels": list(channels),
        "detection_channels": list(detection_channels),
        **more,
        "config": config,
    }
    return _encode(header).encode() + b"\n"


def event_line(event: Event, source_time: float, host_time: float) -> bytes:
    record = {
        "kind": event.kind,
        "sample": event.sample,
        "source_time": source_time,
        "host_time": host_time,
    }
    for name in _OPTIONAL:
        if (value := getattr(event, name)) is not None:
            record[name] = value
    if event.details:
        record["details"] = event.details
    return _encode(record).encode() + b"\n"


def to_event(record: dict[str, Any]) -> Event:
    optional = {name: record[name] for name in (*_OPTIONAL, "details") if name in record}
    return Event(record["kind"], record["sample"], **optional)


def read_header(folder: Path) -> dict[str, Any]:
    path = folder / LOG_NAME
    if not path.is_file():
        raise RtrippleError(
            f"{folder} is not a run folder: it has no {LOG_NAME}. "
            "Give the folder that run, replay or detect wrote."
        )
    with path.open("rb") as file:
        header = _parse(file.readline())
    if header is None or header.get("format") != FORMAT:
        raise RtrippleError(f"{path} does not begin with an rtripple header; it cannot be read.")
    if header.get("format_version") != FORMAT_VERSION:
        raise RtrippleError(
            f"{path} has format version {header.get('format_version')}, and this rtripple reads "
            f"version {FORMAT_VERSION}. Upgrade rtripple."
        )
    return header


def read_records(folder: Path) -> Iterator[dict[str, Any]]:
    """Yield every event's record. A last line that a crash cut short is passed over."""
    path = folder / LOG_NAME
    with path.open("rb") as file:
        file.readline()
        for number, line in enumerate(file, start=2):
            record = _parse(line)
            if record is not None and "kind" in record and "sample" in record:
                yield record
            elif line.endswith(b"\n") and line.strip():
                raise RtrippleError(
                    f"Line {number} of {path} is damaged. Remove it from a copy of the folder "
                    "to read the rest."
                )


def _parse(line: bytes) -> dict[str, Any] | None:
    try:
        record = json.loads(line)
    except ValueError:
        return None
    return record if isinstance(record, dict) else None
