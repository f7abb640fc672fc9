"""The header and marker file of a live run's BrainVision recording."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from rtripple.atomic import replacing
from rtripple.runlog.records import read_records
from rtripple.text import printable

SIGNAL_NAME = "signal.vhdr"
SAMPLES_NAME = "signal.eeg"
_MARKERS_NAME = "signal.vmrk"
_MARKER_TYPES = {"marker": "Comment", "trigger": "Trigger", "sham": "Sham"}


def start_signal(folder: Path, rate: float, channels: Sequence[str]) -> None:
    """Write all but the samples, which then need only be appended as float32 microvolts."""
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        "",
        "[Common Infos]",
        "Codepage=UTF-8",
        f"DataFile={SAMPLES_NAME}",
        f"MarkerFile={_MARKERS_NAME}",
        "DataFormat=BINARY",
        "DataOrientation=MULTIPLEXED",
        f"NumberOfChannels={len(channels)}",
        f"SamplingInterval={1e6 / rate!r}",
        "",
        "[Binary Infos]",
        "BinaryFormat=IEEE_FLOAT_32",
        "",
        "[Channel Infos]",
        *(f"Ch{n}={_field(name)},,1,\N{MICRO SIGN}V" for n, name in enumerate(channels, start=1)),
    ]
    (folder / SAMPLES_NAME).touch()
    (folder / SIGNAL_NAME).write_text("\n".join(lines) + "\n", encoding="utf-8")
    write_signal_markers(folder)


def write_signal_markers(folder: Path) -> None:
    """Build the marker file from the log."""
    with replacing(folder / _MARKERS_NAME) as file:
        file.write("Brain Vision Data Exchange Marker File, Version 1.0\n\n[Common Infos]\n")
        file.write(f"Codepage=UTF-8\nDataFile={SAMPLES_NAME}\n\n[Marker Infos]\n")
        for number, (kind, text, stored) in enumerate(_markers(folder), start=1):
            file.write(f"Mk{number}={kind},{_field(text)},{stored + 1},1,0\n")


def _markers(folder: Path) -> Iterator[tuple[str, str, int]]:
    """Yield (type, text, place among the stored samples, which leave gaps out)."""
    yield "New Segment", "", 0
    gaps: list[tuple[int, int]] = []
    missing = 0
    for record in read_records(folder):
        at = record.get("onset", record["sample"])
        if record["kind"] == "gap":
            yield "New Segment", "", at - missing
            gaps.append((at, record["length"]))
            missing += record["length"]
        elif record["kind"] in _MARKER_TYPES:
            before = missing
            for start, length in reversed(gaps):  # a late marker may lie before the newest gaps
                if start + length <= at:
                    break
                before -= min(length, start + length - at)
            text = record.get("value") or record.get("channel", "")
            yield _MARKER_TYPES[record["kind"]], text, max(at - before, 0)


def _field(text: str) -> str:
    return printable(text).replace(",", r"\1")
