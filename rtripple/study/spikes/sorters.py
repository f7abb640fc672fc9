"""Reads what Wave_clus and Combinato write: a file for each wire, which names no clock."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtripple.arrays import Array
from rtripple.errors import RtrippleError, listing
from rtripple.extras import require
from rtripple.recordings import variables
from rtripple.recordings.binary import plain_errors
from rtripple.recordings.companions import companion
from rtripple.study.spikes.sorting import MULTI, SINGLE, Sorting, Unit, by_label, waveform_snr

WAVE_CLUS = "Wave_clus"
COMBINATO = "Combinato"
_CURATED = "times_manual_"
_COMBINATO_KINDS = {2: SINGLE, 1: MULTI}
_MOST_WAVEFORMS = 2000  # plenty for a mean waveform and its noise
# Wave_clus waits 1.5 ms after each spike, so shorter intervals than this cannot be in milliseconds.
_LEAST_INTERVAL_MS = 0.7
_SHORT_SHARE = 0.2  # of the intervals; files that were joined have a few
_ALIKE_ENDS = 30  # as a ratio, about midway between the same unit and one a thousand times larger


class _Clusters(NamedTuple):
    """One file of Wave_clus. `snr` has each cluster's."""

    path: Path
    wire: str
    labels: Array
    times: Array
    snr: dict[int, float]


def read_wave_clus(paths: list[Path]) -> Sorting:
    sorting = Sorting(WAVE_CLUS, [])
    # The curated first and then the newest, since the first of several copies is read.
    ordered = sorted(paths, key=lambda p: (not p.name.startswith(_CURATED), -p.stat().st_mtime))
    kept: list[_Clusters] = []
    copies = []
    for file in map(_clusters, ordered):
        place = next((i for i, other in enumerate(kept) if _is_copy(file, other)), None)
        if place is None:
            kept.append(file)
            continue
        first = kept[place]
        kept[place] = first._replace(wire=min(first.wire, file.wire, key=len))
        copies.append(f"{_shown(first.path, paths)} in place of {_shown(file.path, paths)}")
    if copies:
        sorting.notes.append(f"Of two sortings of one wire, one is read: {listing(copies, 4)}.")
    for file in kept:
        curated = file.path.with_name(f"{_CURATED}{file.wire}.mat")
        if curated not in paths and curated.exists():
            sorting.notes.append(f"{file.path.name} is read, and not its curated {curated.name}.")
    if in_seconds := _in_seconds(kept):
        sorting.notes.append(
            f"The times in {listing((path.name for path in in_seconds), 4)} are too close to be "
            "in milliseconds, as Wave_clus' usually are, and are taken for seconds."
        )
    for file in sorted(kept, key=lambda file: file.wire):
        times_s = file.times / (1 if file.path in in_seconds else 1000)
        for number, places in by_label(file.labels):
            if number > 0:
                name = f"{file.wire}/{number}" if len(paths) > 1 else str(number)
                snr = file.snr.get(number, np.nan)
                sorting.units.append(Unit(name, times_s[places], file.wire, snr=snr))
    sorting.recording = _neuralynx_file(kept[0].path, kept[0].wire)
    return sorting


def _clusters(path: Path) -> _Clusters:
    with plain_errors(path), ExitStack() as files:
        stored = variables.load(path, files)
        if "cluster_class" not in stored:
            raise RtrippleError(f"{path} has no cluster_class, so it is not of Wave_clus.")
        table, shapes = np.array(stored["cluster_class"]), np.array(stored.get("spikes", ()))
        if not isinstance(stored["cluster_class"], np.ndarray):  # version 7.3 is transposed
            is_empty = table.ndim == 1  # and holds only the shape of an empty array
            table, shapes = np.empty(0) if is_empty else table.T, shapes.T
    table = np.atleast_2d(table) if table.size else np.empty((0, 2))
    if table.ndim != 2 or table.shape[1] < 2:
        raise RtrippleError(
            f"The cluster_class of {path} has the shape {table.shape}; expected a row for each "
            "spike, which begins with its cluster and its time."
        )
    labels, snr = np.nan_to_num(table[:, 0]), {}
    if shapes.ndim == 2 and len(shapes) == len(labels):
        snr = {n: waveform_snr(shapes[own[:_MOST_WAVEFORMS]]) for n, own in by_label(labels)}
    wire = path.stem.removeprefix(_CURATED).removeprefix("times_")
    return _Clusters(path, wire, labels, table[:, 1].astype(float), snr)


def _is_copy(one: _Clusters, other: _Clusters) -> bool:
    """A copy under a longer name, such as times_LH1_old.mat, has the same spikes."""
    short, long = sorted((one.wire.casefold(), other.wire.casefold()), key=len)
    if short == long and one.path.parent == other.path.parent:
        return True
    if not re.search(rf"(?<![^\W_]){re.escape(short)}(?!\d)", long):
        return False
    fewer = min(len(one.times), len(other.times))
    is_same = len(np.intersect1d(one.times, other.times)) > fewer / 2
    if short == long and not is_same:
        raise RtrippleError(_two_folders(one.path, other.path))
    return is_same


def _in_seconds(files: list[_Clusters]) -> list[Path]:
    """A wire with few spikes cannot tell, so it goes with those whose times end where its do."""
    dense_ends = np.array([file.times.max() for file in files if _is_dense(file.times)])
    ends = (file.times.max(initial=0) for file in files)
    return [
        file.path
        for file, end in zip(files, ends, strict=True)
        if np.any((end / _ALIKE_ENDS <= dense_ends) & (dense_ends <= end * _ALIKE_ENDS))
    ]


def _is_dense(times: Array) -> bool:
    intervals = np.diff(np.unique(times))
    return bool(np.sum(intervals < _LEAST_INTERVAL_MS) > _SHORT_SHARE * len(intervals))


def read_combinato(paths: list[Path]) -> Sorting:
    sorting, unsorted = Sorting(COMBINATO, []), []
    firsts: dict[str, Path] = {}
    for path in paths:
        if (first := firsts.setdefault(path.name.casefold(), path)) != path:
            raise RtrippleError(_two_folders(first, path))
        with plain_errors(path):
            units = [u for sign in ("pos", "neg") for u in _combinato_units(path, sign, sorting)]
        sorting.units += units
        if not any(path.parent.glob("sort_*/sort_cat.h5")):
            unsorted.append(path.name)
    problem = f"No sort_*/sort_cat.h5 lies beside {listing(unsorted, 4)}"
    if len(unsorted) == len(paths):
        raise RtrippleError(f"{problem}. Sort the spikes, and combine them with css-combine.")
    if unsorted:
        sorting.notes.append(f"{problem}, so those spikes are left out.")
    sorting.recording = _neuralynx_file(paths[0], paths[0].stem.removeprefix("data_"))
    return sorting


def _combinato_units(path: Path, sign: str, sorting: Sorting) -> Iterator[Unit]:
    h5py = require("h5py", "formats", "Reading Combinato's files")
    sorts = sorted(path.parent.glob(f"sort_{sign}_*/sort_cat.h5"), key=lambda p: p.stat().st_mtime)
    if not sorts:
        return
    if len(sorts) > 1:
        sorting.notes.append(
            f"{path.name} has several sortings; {sorts[-1].parent.name} is the newest."
        )
    wire = path.stem.removeprefix("data_")
    with h5py.File(path, "r") as data, h5py.File(sorts[-1], "r") as sort:
        if "groups" not in sort:
            raise RtrippleError(
                f"The classes of {sorts[-1]} were never grouped into units. Run css-combine on it."
            )
        times_ms = data[f"{sign}/times"][:].ravel() if f"{sign}/times" in data else np.empty(0)
        index, classes, pairs = sort["index"][:], sort["classes"][:], sort["groups"][:]
        if len(index) and index.max() >= len(times_ms):
            raise RtrippleError(
                f"{sorts[-1]} sorts spikes that {path.name} does not hold. Give the file that was "
                "sorted, or sort this one."
            )
        if "types" in sort:
            types = sort["types"][:].tolist()
            kinds = {group: _COMBINATO_KINDS[n] for group, n in types if n in _COMBINATO_KINDS}
        else:  # group 0 is the unassigned spikes, and -1 the artifacts
            kinds = {int(group): "" for group in pairs[:, 1] if group > 0}
        for group, places in by_label(pairs[:, 1]):
            own = np.unique(index[np.isin(classes, pairs[places, 0])])
            if group in kinds and len(own):
                shapes = data[sign].get("spikes")
                snr = np.nan if shapes is None else waveform_snr(shapes[own[:_MOST_WAVEFORMS]])
                name = f"{wire}/{sign}{group}"
                yield Unit(name, times_ms[own] / 1000, wire, kind=kinds[group], snr=snr)


def _neuralynx_file(path: Path, wire: str) -> Path | None:
    """Both sorters name their files after the wire's own, which lies there or one folder up."""
    found = (companion(folder / f"{wire}.ncs", ".ncs") for folder in path.resolve().parents[:2])
    return next(filter(None, found), None)


def _two_folders(one: Path, other: Path) -> str:
    return f"{one} and {other} are two sortings of one wire. Give the folder of only one."


def _shown(path: Path, among: list[Path]) -> str:
    is_unique = sum(other.name == path.name for other in among) == 1
    return path.name if is_unique else f"{path.parent.name}/{path.name}"
