"""Saves a simulation as EDF+, with its ground truth beside it."""

import math
from pathlib import Path

import edfio
import numpy as np

from rtripple.errors import RtrippleError
from rtripple.study.tsv import write_tsv
from rtripple.version import __version__
from rtripple_sim.synthetic.scenario import Simulation

TRUTH_COLUMNS = (
    *("onset", "duration", "trial_type", "channel"),
    *("frequency_hz", "amplitude_uv", "detail"),
)
_LABEL_CHARACTERS = 16  # the width of EDF's field for a channel's name


def truth_path(path: Path) -> Path:
    """Where the truth about the recording at `path` goes: `a.truth.tsv` for `a.edf`."""
    return path.with_suffix(".truth.tsv")


def check_destination(path: Path) -> None:
    if path.suffix.casefold() != ".edf":
        raise RtrippleError(f"{path} does not end in .edf. Give a name such as simulated.edf.")
    for taken in (path, truth_path(path)):
        if taken.exists():
            raise RtrippleError(
                f"{taken} already exists, and nothing is overwritten. Choose another --out."
            )


def save(simulation: Simulation, path: str | Path) -> Path:
    """Write the signal and markers to `path` as EDF+, and the truth to a TSV file beside it.

    The rate and the duration must be whole numbers, and neither file may exist.

    Returns
    -------
    Path
        The TSV file.
    """
    path = Path(path)
    check_destination(path)
    edf = _as_edf(simulation)
    rows = [(e.onset_s, e.end_s - e.onset_s, *e[:2], *e[4:]) for e in simulation.truth]
    path.parent.mkdir(parents=True, exist_ok=True)
    begun = []
    try:
        with path.open("xb") as recording:
            begun.append(path)
            edf.write(recording)
        with truth_path(path).open("x", encoding="utf-8", newline="") as table:
            begun.append(truth_path(path))
            write_tsv(table, TRUTH_COLUMNS, rows)
    except BaseException:
        for unfinished in begun:
            unfinished.unlink()
        raise
    return truth_path(path)


def fits_edf(name: str) -> bool:
    """Whether EDF can hold this channel name."""
    return name.isascii() and name.isprintable() and len(name) <= _LABEL_CHARACTERS


def _as_edf(simulation: Simulation) -> edfio.Edf:
    rate = simulation.rate
    if rate % 1 or len(simulation.signal) % rate:
        raise RtrippleError(
            f"{len(simulation.signal) / rate:g} s at {rate:g} Hz do not fill EDF's one-second "
            "records. Use whole numbers for both."
        )
    signals = []
    for name, trace in zip(simulation.channels, simulation.signal.T, strict=True):
        if not fits_edf(name):
            raise RtrippleError(
                f"EDF cannot hold the name {name!r}. Use up to 16 ASCII characters."
            )
        # Headroom, so that the largest sample is not taken for an amplifier at its limit.
        limit = math.ceil(1.1 * float(np.abs(trace).max())) + 1
        signals.append(
            edfio.EdfSignal(
                trace.astype(np.float64),
                rate,
                label=name,
                physical_dimension="uV",
                physical_range=(-limit, limit),
            )
        )
    return edfio.Edf(
        signals,
        recording=edfio.Recording(equipment_code=f"rtripple-{__version__}-simulated"),
        annotations=[edfio.EdfAnnotation(t, None, text) for t, text in simulation.markers],
    )
