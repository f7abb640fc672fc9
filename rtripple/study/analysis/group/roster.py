"""Which runs a group report covers: their patients, conditions and each channel's region."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtripple.channels.names import find_channels
from rtripple.errors import RtrippleError
from rtripple.runlog.records import read_header
from rtripple.study.analysis.run.options import FILES
from rtripple.tables import Row, Table, read_table

EVERYWHERE = "all"  # the region of every channel, if the table names none
UNNAMED = "other"  # that of the channels which it leaves out
COVARIATES = ("sex", "age", "day", "hour")
_RUN = ("run", "folder", "run_folder", "path")
_PATIENT = ("patient", "subject", "participant", "participant_id", "patient_id")


@dataclass
class RosterRun:
    """One run. `regions` is by detection channel, and `files` by the name of their option."""

    name: str
    folder: Path
    patient: str
    condition: str = ""
    regions: dict[str, str] = field(default_factory=dict)
    files: dict[str, Any] = field(default_factory=dict)
    covariates: dict[str, str | float] = field(default_factory=dict)


@dataclass(frozen=True)
class Roster:
    entries: list[RosterRun]
    names_patients: bool

    @property
    def regions(self) -> list[str]:
        return list(dict.fromkeys(r for entry in self.entries for r in entry.regions.values()))


def roster_of(paths: list[Path]) -> Roster:
    """From run folders, or from one table."""
    if len(paths) == 1 and paths[0].is_file():
        return _from_table(read_table(paths[0], _RUN))
    folders = [path.resolve() for path in paths]
    if not folders or len(set(folders)) < len(folders):
        raise RtrippleError("Give each run once; one that came twice would count as two patients.")
    names = [folder.name for folder in folders]
    names = names if len(set(names)) == len(names) else list(map(str, paths))
    entries = [RosterRun(name, folder, name) for name, folder in zip(names, folders, strict=True)]
    return Roster(_with_every_channel(entries), names_patients=False)


def _from_table(table: Table) -> Roster:
    run, patient = table.require(*_RUN), table.require(*_PATIENT)
    entries: dict[Path, RosterRun] = {}
    for row in table.rows:
        try:
            if not row.text(run):
                raise RtrippleError("the run's folder is missing.")
            folder = _beside(table, row.text(run))
            entry = entries.setdefault(folder, RosterRun(row.text(run), folder, row.text(patient)))
            _add_row(entry, table, row, patient)
        except RtrippleError as error:
            raise RtrippleError(f"{table.path}, line {row.line}: {error}") from error
    if not entries:
        raise RtrippleError(f"{table.path} has no rows; expected one for each run.")
    return Roster(_with_every_channel(list(entries.values())), names_patients=True)


def _add_row(entry: RosterRun, table: Table, row: Row, patient: str) -> None:
    """A run may have a row for each region. What a later row leaves empty stays as it was."""
    channels = read_header(entry.folder)["detection_channels"]
    entry.condition = entry.condition or row.text(table.find("condition"))
    stated = {patient: entry.patient, "condition": entry.condition}
    for column, said in stated.items():
        if row.text(column) not in ("", said):
            raise RtrippleError(f"its {column} is {row.text(column)!r}, and was {said!r} above.")
    if not entry.patient:
        raise RtrippleError("the patient is missing.")
    entry.files |= {name: _beside(table, row.text(name)) for name in FILES if row.text(name)}
    if (offset_s := table.optional_number(row, table.find("units_offset_s"))) is not None:
        entry.files["units_offset_s"] = offset_s
    for name in (name for name in COVARIATES if row.text(name)):
        value = row.text(name).casefold() if name == "sex" else table.optional_number(row, name)
        if value is not None and (known := entry.covariates.setdefault(name, value)) != value:
            raise RtrippleError(f"its {name} is {value!r}, and was {known!r} above.")
    pattern, region = row.text(table.find("channel", "channels")), row.text("region")
    if pattern and not region:
        raise RtrippleError(f"the channel {pattern!r} has no region.")
    patterns = [pattern] if pattern in channels else [p.strip() for p in pattern.split(",")]
    picks = find_channels(patterns, channels, "channel") if pattern else range(len(channels))
    for name in (channels[index] for index in picks if region):
        if entry.regions.setdefault(name, region) != region:
            raise RtrippleError(f"{name} is in both {entry.regions[name]!r} and {region!r}.")


def _beside(table: Table, name: str) -> Path:
    return (table.path.parent / Path(name).expanduser()).resolve()


def _with_every_channel(entries: list[RosterRun]) -> list[RosterRun]:
    rest = UNNAMED if any(entry.regions for entry in entries) else EVERYWHERE
    for entry in entries:
        for name in read_header(entry.folder)["detection_channels"]:
            entry.regions.setdefault(name, rest)
    return entries
