"""The header of an EDF or BDF file. Its patient and recording fields are never decoded."""

import math
import re
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

from rtripple.channels.description import Channel, is_other_type, passband
from rtripple.recordings.binary import BinaryFile, field_text, unreadable

_FIXED_BYTES = 256
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filters": 80,
    "samples in a record": 8,
}
_SHIFT_JIS_MICROVOLT = b"\x83\xcaV"


class Slot(NamedTuple):
    """Where a signal lies in each data record, in values."""

    channel: Channel
    first: int
    length: int
    calibrated: bool

    @property
    def is_annotations(self) -> bool:
        return self.channel.name in ("EDF Annotations", "BDF Annotations")


@dataclass(frozen=True)
class Header:
    format: str
    value_bytes: int
    data_offset: int
    stated_records: int
    record_s: float
    slots: list[Slot]

    @property
    def record_bytes(self) -> int:
        return (self.slots[-1].first + self.slots[-1].length) * self.value_bytes

    def offset_of(self, record: int, value: int = 0) -> int:
        return self.data_offset + record * self.record_bytes + value * self.value_bytes


def read_header(file: BinaryFile) -> Header:
    fixed = file.read(0, _FIXED_BYTES)
    family = "BDF" if fixed.startswith(b"\xffBIOSEMI") else "EDF"
    if len(fixed) < _FIXED_BYTES or (family == "EDF" and fixed[:8].strip(b" \0") != b"0"):
        raise unreadable(file.path, "it does not begin with an EDF or BDF header")
    count = int(_number(file, fixed[252:256], "number of signals"))
    raw = file.read(_FIXED_BYTES, _FIXED_BYTES * count)
    if count < 1 or len(raw) < _FIXED_BYTES * count:
        raise unreadable(file.path, "its header is cut short or lists no signal")
    starts = accumulate(_SIGNAL_FIELDS.values(), initial=0)
    places = list(zip(_SIGNAL_FIELDS.items(), starts, strict=False))
    slots: list[Slot] = []
    for i in range(count):
        fields = {name: raw[at * count + i * size :][:size] for (name, size), at in places}
        slots.append(_slot(file, fields, slots[-1].first + slots[-1].length if slots else 0))
    variant = fixed[195:197].decode() if fixed[195:197] in (b"+C", b"+D") else ""
    return Header(
        format=family + variant,
        value_bytes=3 if family == "BDF" else 2,
        data_offset=_FIXED_BYTES * (count + 1),
        stated_records=int(_number(file, fixed[236:244].strip() or b"-1", "number of records")),
        record_s=_number(file, fixed[244:252], "record duration"),
        slots=slots,
    )


def _slot(file: BinaryFile, fields: dict[str, bytes], first: int) -> Slot:
    length = int(_number(file, fields["samples in a record"], "samples in a record"))
    if length < 0:
        raise unreadable(file.path, "a signal has a negative number of samples")
    label = field_text(fields["label"])
    unit = field_text(fields["unit"].replace(_SHIFT_JIS_MICROVOLT, b"uV"))
    channel = Channel(
        label, unit, type=_stated_type(label), passband_hz=_passband(fields["filters"])
    )
    bare = Slot(channel, first, length, calibrated=False)
    if bare.is_annotations:
        return bare
    low, high, least, most = (
        _number(file, fields[f"{kind} {end}"], f"{kind} {end}")
        for kind in ("physical", "digital")
        for end in ("minimum", "maximum")
    )
    if low == high or least == most:
        return bare
    gain = (high - low) / (most - least)
    return Slot(channel._replace(scale=gain, offset=low - least * gain), first, length, True)


def _stated_type(label: str) -> str:
    """EDF+ puts a signal's type before its name. Exports put `EEG` before anything, though."""
    kind, _, name = label.partition(" ")
    return kind if name and is_other_type(kind) else ""


def _passband(filters: bytes) -> tuple[float, float]:
    """From the likes of `HP:0.1Hz LP:75Hz`."""
    text = field_text(filters).upper().replace(",", ".")
    found = (re.search(rf"{kind}: *(\d+\.?\d*) *(K?)HZ", text) for kind in ("HP", "LP"))
    return passband(*(f and float(f[1]) * (1000 if f[2] else 1) for f in found))


def _number(file: BinaryFile, raw: bytes, name: str) -> float:
    try:
        value = float(field_text(raw).replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise unreadable(file.path, f"its header's field '{name}' is not a number")
    return value
