"""Finds out what holds the units, and reads it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtripple.errors import RtrippleError
from rtripple.recordings import open_recording
from rtripple.recordings.binary import plain_errors
from rtripple.study.spikes import containers, plain, sorters
from rtripple.study.spikes.crossings import threshold_crossings
from rtripple.study.spikes.sorting import MOST_UNITS, Sorting

_TABLES = (".tsv", ".csv", ".txt", ".xlsx")


def read_units(path: str | Path, progress: Callable[[float], None] = lambda _: None) -> Sorting:
    """Read spike times, in seconds on the clock of the amplifier that recorded them.

    Parameters
    ----------
    path
        A folder of Phy, Kilosort, Wave_clus or Combinato; an NWB or NEV file; a table with the
        columns `unit` and `time`; or a wide-band recording, whose threshold crossings are taken.

    Returns
    -------
    Sorting
        Its `units` each have an `id` and `times_s`, which is (spikes,) and in order. `to_frame()`
        gives a row for each spike.
    """
    path = Path(path).expanduser()
    if not path.exists():
        raise RtrippleError(f"There is no file or folder {path}. Check the path of the units.")
    with plain_errors(path):
        sorting = _sorted_units(path)
    if sorting is None:
        with open_recording(path) as recording:
            sorting = threshold_crossings(recording, progress)
    if bad := next((unit for unit in sorting.units if not np.isfinite(unit.times_s).all()), None):
        raise RtrippleError(f"Unit {bad.id} of {path} has a spike time that is not a number.")
    firing = (unit for unit in sorting.units if len(unit.times_s))
    sorting.units = [replace(unit, times_s=np.sort(unit.times_s)) for unit in firing]
    if not 0 < len(sorting.units) <= MOST_UNITS:
        raise RtrippleError(
            f"{path} has {len(sorting.units):,} units with spikes; expected 1 to {MOST_UNITS:,}. "
            "Clusters that are marked as noise, or are unassigned, do not count."
        )
    return sorting


def _sorted_units(path: Path) -> Sorting | None:
    folder, suffix = path if path.is_dir() else path.parent, path.suffix.lower()
    is_of_phy = path.is_dir() or path.name == "params.py" or path.name.startswith("spike_")
    if is_of_phy and suffix not in _TABLES and (folder / "spike_times.npy").exists():
        return sorters.read_phy(folder)
    if found := _named(path, "times_*.mat"):
        return sorters.read_wave_clus(found)
    if found := _named(path, "data_*.h5"):
        return sorters.read_combinato(found)
    if suffix == ".nev":
        return containers.read_nev(path)
    if suffix == ".nwb":
        return containers.read_nwb(path)
    return plain.read_spike_table(path) if suffix in _TABLES else None


def _named(path: Path, pattern: str) -> list[Path]:
    if path.is_dir():
        return sorted(path.glob(pattern)) or sorted(path.glob(f"*/{pattern}"))
    return [path] if path.match(pattern) else []
