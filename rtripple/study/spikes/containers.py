"""Reads the units that an NWB or a Blackrock NEV file holds."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from rtripple.extras import require
from rtripple.recordings import Marker, blackrock_nev
from rtripple.recordings.binary import BinaryFile
from rtripple.study.signal.spans import union
from rtripple.study.spikes.sorting import MULTI, Sorting, Unit, by_label

_UNSORTED = 0  # Blackrock's number for crossings that belong to no unit
_NOISE = 255  # and for those that were marked as noise


def read_nev(path: Path) -> Sorting:
    """An electrode that was not sorted gives its threshold crossings as one multi-unit."""
    nev, units = blackrock_nev.parse(BinaryFile(path), with_spikes=True), []
    ticks, electrodes, labels = np.vstack([np.empty((0, 3), np.int64), *nev.spikes]).T
    for electrode, places in by_label(electrodes):
        found = {n: places[own] for n, own in by_label(labels[places]) if n != _NOISE}
        for number, own in found.items():
            if number != _UNSORTED or len(found) == 1:
                name, times_s = f"{electrode}/{number}", ticks[own] / nev.ticks_per_s
                kind = MULTI if number == _UNSORTED else ""
                units.append(Unit(name, times_s, str(electrode), electrode - 1, kind=kind))
    markers = [Marker(tick / nev.ticks_per_s, text) for tick, text in nev.events]
    return Sorting("Blackrock NEV", units, markers, on_file_clock=True, notes=nev.warnings)


def read_nwb(path: Path) -> Sorting | None:
    """None if it has no table of units."""
    pynwb = require("pynwb", "formats", "Reading NWB")
    with warnings.catch_warnings(), pynwb.NWBHDF5IO(str(path), "r") as file:
        warnings.simplefilter("ignore")  # they can quote any field, the subject's included
        table = file.read().units
        if table is None or "spike_times" not in table.colnames:
            return None
        units = [_nwb_unit(table, row) for row in range(len(table))]
    return Sorting("NWB", units, on_file_clock=True)


def _nwb_unit(table: Any, row: int) -> Unit:
    def own(column: str) -> Any:
        return table[column][row] if column in table.colnames else None

    wire, column, region = "", None, ""
    if (electrodes := own("electrodes")) is not None and len(electrodes):
        first = electrodes.iloc[0]
        wire, region = str(first.get("label", electrodes.index[0])), str(first.get("location", ""))
        column = int(table["electrodes"].get(row, index=True)[0])
    times_s, intervals = np.asarray(own("spike_times"), float), own("obs_intervals")
    observed = None if intervals is None else union(intervals)
    return Unit(str(table.id[row]), times_s, wire, column, region, observed=observed)
