"""Reads what Phy and Kilosort, Wave_clus and Combinato write."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from rtripple.errors import RtrippleError
from rtripple.extras import require
from rtripple.limits import MAX_CONFIG_BYTES
from rtripple.recordings import variables
from rtripple.study.spikes.sorting import (
    MOST_SPIKES,
    MULTI,
    SINGLE,
    Sorting,
    Unit,
    by_label,
    waveform_snr,
)
from rtripple.tables import read_table
from rtripple.text import read_text

_SAMPLE_RATE = re.compile(r"^sample_rate\s*=\s*([\d.eE+]+)\s*(#.*)?$", re.MULTILINE)
_PHY_KINDS = {"good": SINGLE, "mua": MULTI}
_COMBINATO_KINDS = {2: SINGLE, 1: MULTI}
_MOST_WAVEFORMS = 2000  # plenty for a mean waveform and its noise


def read_phy(folder: Path) -> Sorting:
    """params.py is a program, so it is searched as text and never run."""
    stated = _SAMPLE_RATE.findall(read_text(folder / "params.py", MAX_CONFIG_BYTES))
    if not stated or not (rate := float(stated[-1][0])) > 0:
        raise RtrippleError(f"{folder / 'params.py'} needs a line such as: sample_rate = 30000.0")
    curated, automatic = folder / "spike_clusters.npy", folder / "spike_templates.npy"
    labels_path = automatic if automatic.exists() and not curated.exists() else curated
    samples = np.load(folder / "spike_times.npy", mmap_mode="r").ravel()
    labels = np.load(labels_path, mmap_mode="r").ravel()
    if len(samples) != len(labels) or len(samples) > MOST_SPIKES:
        raise RtrippleError(
            f"{folder} has {len(samples):,} spike times and {len(labels):,} labels; expected as "
            f"many of each, and at most {MOST_SPIKES:,}."
        )
    about, units = _phy_columns(folder), []
    for number, places in by_label(np.array(labels)):
        own = about.get(number, {})
        group, wire = own.get("group") or own.get("kslabel", ""), own.get("ch", "")
        if group != "noise":
            column, kind = int(wire) if wire.isdecimal() else None, _PHY_KINDS.get(group, "")
            region, side = own.get("region", ""), own.get("hemisphere", "")
            times_s = samples[places] / rate
            units.append(Unit(str(number), times_s, wire, column, region, side, kind))
    return Sorting("Phy", units)


def _phy_columns(folder: Path) -> dict[int, dict[str, str]]:
    """What each cluster_*.tsv says. The curated groups come last, and win."""
    about: dict[int, dict[str, str]] = {}
    for path in sorted(folder.glob("cluster_*.?sv"), key=lambda p: p.stem == "cluster_group"):
        table = read_table(path, ("cluster_id", "id"))
        key = table.require("cluster_id", "id")
        for row in table.rows:
            stated = {name: row.text(name) for name in table.headers if row.text(name)}
            about.setdefault(int(table.number(row, key)), {}).update(stated)
    return about


def read_wave_clus(paths: list[Path]) -> Sorting:
    units = []
    for path in paths:
        wire = path.stem.removeprefix("times_")
        with ExitStack() as files:
            stored = variables.load(path, files)
            if "cluster_class" not in stored:
                raise RtrippleError(f"{path} has no cluster_class, so it is not of Wave_clus.")
            table, shapes = np.array(stored["cluster_class"]), np.array(stored.get("spikes", ()))
        if not isinstance(stored["cluster_class"], np.ndarray):  # version 7.3 is transposed
            table, shapes = table.T, shapes.T
        labels, times_ms = table.reshape(-1, 2).T
        has_shapes = shapes.ndim == 2 and len(shapes) == len(labels)
        for number, places in by_label(labels):
            if number > 0:
                name = f"{wire}/{number}" if len(paths) > 1 else str(number)
                snr = waveform_snr(shapes[places[:_MOST_WAVEFORMS]]) if has_shapes else np.nan
                units.append(Unit(name, times_ms[places] / 1000, wire, snr=snr))
    return Sorting("Wave_clus", units)


def read_combinato(paths: list[Path]) -> Sorting:
    sorting = Sorting("Combinato", [])
    for path in paths:
        for sign in "pos", "neg":
            sorting.units += _combinato_units(path, sign, sorting)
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
        times_ms, index, classes = data[sign]["times"][:], sort["index"][:], sort["classes"][:]
        pairs, kinds = sort["groups"][:], dict(sort["types"][:].tolist())
        for group, places in by_label(pairs[:, 1]):
            own = np.sort(index[np.isin(classes, pairs[places, 0])])
            if (kind := _COMBINATO_KINDS.get(kinds.get(group, 0))) and len(own):
                shapes = data[sign].get("spikes")
                snr = np.nan if shapes is None else waveform_snr(shapes[own[:_MOST_WAVEFORMS]])
                yield Unit(f"{wire}/{sign}{group}", times_ms[own] / 1000, wire, kind=kind, snr=snr)
