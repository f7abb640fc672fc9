"""The objects of an NWB file, as HDF5 groups.

h5py reads them, because pynwb refuses a whole file for one field that does not fit its schema,
such as a date that was blanked. The tests write their files with pynwb.
"""

from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from rtripple.arrays import Array
from rtripple.recordings.binary import field_text

LABEL_COLUMNS = ("label", "channel_name", "name", "origchannel_name")  # of the electrodes


class Objects:
    """`groups` has each that states a type, by its path. `broken` are links to absent files."""

    def __init__(self, file: Any) -> None:
        self.groups: dict[PurePosixPath, Any] = {}
        self.broken: list[PurePosixPath] = []
        self._seen = {file.id}
        self._visit(file, PurePosixPath())

    def of_type(self, kind: str) -> list[Any]:
        """In the order of their paths."""
        return [self.groups[p] for p in sorted(self.groups) if type_of(self.groups[p]) == kind]

    def _visit(self, group: Any, place: PurePosixPath) -> None:
        # Backward, as pynwb lists them: of series that are alike, the first is read.
        for name in sorted(set(group) - {"specifications"}, reverse=True):
            item = group.get(name)
            if item is None:
                self.broken.append(place / name)
            elif hasattr(item, "keys") and item.id not in self._seen:
                self._seen.add(item.id)
                if type_of(item):
                    self.groups[place / name] = item
                self._visit(item, place / name)


def type_of(group: Any) -> str:
    return text_of(group.attrs.get("neurodata_type", ""))


def text_of(value: Any) -> str:
    return field_text(value) if isinstance(value, bytes) else str(value)


def first_column(table: Any, names: tuple[str, ...]) -> list[str]:
    """The texts of the first of these columns that has a single value in each row."""
    for name in names if hasattr(table, "keys") else ():
        if name in table and f"{name}_index" not in table:
            return list(map(text_of, table[name][:]))
    return []


def times_of(series: Any) -> Array:
    if "timestamps" in series:
        return np.asarray(series["timestamps"][:], float)
    start = series["starting_time"]
    return np.asarray(start[()] + np.arange(len(series["data"])) / float(start.attrs["rate"]))


def referred_to(table: Any) -> Iterator[list[Any]]:
    """For each row of a table of intervals, the series that it is limited to, if any."""
    if "timeseries" not in table:
        yield from ([] for _ in range(len(table["start_time"])))
        return
    series = [table.file[row["timeseries"]] for row in table["timeseries"][:]]
    ends = table.get("timeseries_index", np.arange(len(series)) + 1)[:].tolist()
    yield from (series[first:end] for first, end in zip([0, *ends], ends, strict=False))
