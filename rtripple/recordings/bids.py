"""What a BIDS dataset's sidecars say about a recording: bad channels, mains and events."""

import json
import re
from pathlib import Path

from rtripple.errors import RtrippleError, listing
from rtripple.recordings.base import Recording
from rtripple.recordings.markers import read_markers
from rtripple.recordings.scaled import is_auxiliary_type
from rtripple.tables import read_table
from rtripple.text import read_text

_NAME = re.compile(r"(sub-.+)_(i?eeg)")
_DEEPEST_LEVEL = 4  # dataset, subject, session, ieeg


def add_sidecars(recording: Recording, path: Path) -> None:
    """Do nothing unless `path` has a BIDS name."""
    name = _NAME.fullmatch(path.stem)
    if name is None:
        return
    entities = set(name[1].split("_"))
    for sidecar in _inherited(path, entities, f"{name[2]}.json"):
        recording.mains_hz = _mains(sidecar) or recording.mains_hz
    for table in _inherited(path, entities, "channels.tsv")[-1:]:
        _add_channels(recording, table)
    for table in _inherited(path, entities, "events.tsv")[-1:]:
        # The file's own markers are the same events, with poorer names.
        recording.markers = read_markers(table, skip_untimed=True) or recording.markers


def _inherited(path: Path, entities: set[str], ending: str) -> list[Path]:
    """The sidecars that apply to a recording, from the most general to the most specific."""
    folders = path.absolute().parents[:_DEEPEST_LEVEL]
    roots = (i for i, f in enumerate(folders) if (f / "dataset_description.json").exists())
    return [
        sidecar
        for folder in reversed(folders[: next(roots, 0) + 1])
        for sidecar in sorted(folder.glob(f"*{ending}"), key=lambda found: len(found.name))
        if set(sidecar.name.split("_")) - entities == {ending}
    ]


def _mains(sidecar: Path) -> float | None:
    try:
        value = json.loads(read_text(sidecar)).get("PowerLineFrequency")
    except (json.JSONDecodeError, AttributeError) as error:
        raise RtrippleError(f"{sidecar} is not a JSON object. Mend or remove it.") from error
    return float(value) if re.fullmatch(r"\d+(\.\d*)?", str(value)) else None


def _add_channels(recording: Recording, path: Path) -> None:
    table = read_table(path, ["name"])
    column = table.require("name")
    rows = {row.text(column): row for row in table.rows}
    for name in recording.channels:
        if row := rows.get(name):
            if row.text("status").casefold() == "bad" and name not in recording.bad:
                recording.bad.append(name)
            if is_auxiliary_type(row.text("type")) and name not in recording.auxiliary:
                recording.auxiliary.append(name)
    if unlisted := [name for name in recording.channels if name not in rows]:
        recording.warnings.append(f"{path.name} does not list {listing(unlisted)}.")
