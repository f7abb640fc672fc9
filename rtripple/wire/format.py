"""Version 1 of the ZMQ format, which docs/reference/protocol.md specifies."""

import json
import struct
from dataclasses import dataclass
from typing import Any

from rtripple.channels.description import Channel
from rtripple.errors import RtrippleError
from rtripple.limits import MAX_MESSAGE_BYTES

VERSION = 1
MAGIC = b"RTRP"
# magic, version, dtype, channels, samples, first sample's counter, its time, time of sending
HEADER = struct.Struct("<4sHHIIQdd")
# A block's header names the type of its samples by these codes.
FLOAT32 = 1
INT16 = 2
DTYPES = {FLOAT32: "<f4", INT16: "<i2"}
DTYPE_CODES = {"float32": FLOAT32, "int16": INT16}


_MAX_JSON_BYTES = 2**18  # parsing more would hold up the detection thread

Message = dict[str, Any]


@dataclass(frozen=True)
class Description:
    """What a stream says of itself."""

    rate: float
    channels: tuple[Channel, ...]
    integer: bool = False
    states_scale: bool = False
    playback: bool = False


def encode(kind: str, **fields: Any) -> bytes:
    """Build a JSON message, leaving out fields that are None."""
    given = {key: value for key, value in fields.items() if value is not None}
    return json.dumps({"type": kind, "version": VERSION, **given}, separators=(",", ":")).encode()


def check_size(raw: bytes, limit: int = MAX_MESSAGE_BYTES) -> None:
    if len(raw) > limit:
        raise RtrippleError(f"a message of {len(raw)} bytes, over the limit of {limit}")


def decode(raw: bytes) -> Message:
    """Parse a JSON message. The error's text says what came instead."""
    check_size(raw, _MAX_JSON_BYTES)
    try:
        message = json.loads(raw)
    except (ValueError, RecursionError):
        message = None
    if not isinstance(message, dict) or not isinstance(message.get("type"), str):
        raise RtrippleError(f"neither samples nor a JSON object with a type: {raw[:24]!r}")
    if message.get("version", VERSION) != VERSION:
        raise RtrippleError(f"format version {message['version']!r:.20}, not {VERSION}")
    return message


def number(message: Message, key: str) -> float | None:
    """Return an optional field that must be a finite number."""
    value = message.get(key)
    return None if value is None else _finite(value, key)


def _finite(value: Any, key: str) -> float:
    if type(value) not in (int, float) or not abs(value) < 2**64:
        raise RtrippleError(f"{key} = {value!r:.40}, which is not a finite number")
    return float(value)


def read_marker(message: Message) -> tuple[str, int | None, float | None]:
    """Return a marker's text, and its sample counter and time if it has them."""
    text = message.get("text")
    if type(text) not in (str, int):
        raise RtrippleError("a marker without text")
    counter = None if number(message, "sample") is None else int(message["sample"])
    return str(text), counter, number(message, "time")


def read_description(message: Message) -> Description:
    rate, labels = number(message, "rate"), message.get("channels")
    if type(labels) is int and 0 < labels < 2**16:
        labels = [""] * labels
    if rate is None or not isinstance(labels, list):
        raise RtrippleError("a stream description without a rate and a list of channels")
    dtype = str(message.get("dtype", "float32"))
    if dtype not in DTYPE_CODES:
        raise RtrippleError(f"dtype = {dtype!r:.40}, which is neither float32 nor int16")
    count, states_scale = len(labels), message.get("scale") is not None
    scales = [_finite(s, "scale") if states_scale else 1.0 for s in _each(message, "scale", count)]
    if not all(scales):
        raise RtrippleError("a scale of 0")
    names, units, types, groups, statuses = (
        [str(text or "") for text in (labels if key is None else _each(message, key, count))]
        for key in (None, "unit", "types", "groups", "status")
    )
    channels = tuple(
        Channel(names[i], units[i], scales[i], 0.0, types[i], groups[i], statuses[i] == "bad")
        for i in range(count)
    )
    playback = message.get("playback") is True
    return Description(rate, channels, dtype == "int16", states_scale, playback)


def _each(message: Message, key: str, count: int) -> list[Any]:
    value = message.get(key)
    if not isinstance(value, list):
        return [value] * count
    if len(value) != count:
        raise RtrippleError(f"{len(value)} entries in {key} for {count} channels")
    return value
