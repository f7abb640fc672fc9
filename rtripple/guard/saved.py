"""The contacts' repertoires, in the form that a baseline stores."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rtripple.arrays import Array

if TYPE_CHECKING:  # the process that saves a run's baseline should not wait for numba
    from rtripple.dsp.kernels import State

_VERSION = 1  # of the measures; a repertoire of other measures is of no use, and is passed over
# A saved level counts as this many blocks, so that today's signal soon has the say.
_SAVED_BLOCKS = 6


class Repertoire(NamedTuple):
    typical: Array  # (measures,), in the logarithm of amplitude
    peaks: Array  # (measures, bins): the blocks that peaked so far above that


Repertoires = dict[str, Repertoire]  # by contact


def gather(state: "State", contacts: Sequence[str]) -> Repertoires:
    return {
        name: Repertoire(state.typical[:, c].astype(np.float64), state.peaks[c].astype(np.float64))
        for c, name in enumerate(contacts)
        if state.learnt[c]
    }


def restore(state: "State", contacts: Sequence[str], repertoires: Repertoires) -> None:
    for c, name in enumerate(contacts):
        if known := repertoires.get(name):
            state.typical[:, c] = state.anchor[:, c] = state.former[:, c] = known.typical
            state.lowest[:, c] = state.highest[:, c] = known.typical
            state.means[c, :, :_SAVED_BLOCKS] = known.typical[:, None]
            state.peaks[c], state.weight[c] = known.peaks, known.peaks.sum(axis=1).max()
            state.learnt[c] = _SAVED_BLOCKS


def to_json(repertoires: Repertoires) -> dict[str, Any]:
    contacts = {
        name: {"typical": known.typical.tolist(), "peaks": known.peaks.tolist()}
        for name, known in repertoires.items()
    }
    return {"version": _VERSION, "contacts": contacts}


def from_json(stored: dict[str, Any]) -> Repertoires | None:
    """Raises ValueError, KeyError or TypeError if it is damaged."""
    from rtripple.guard.measures import MEASURES
    from rtripple.guard.repertoire import PEAK_BINS

    if stored["version"] != _VERSION:
        return None
    repertoires = {}
    for name, known in stored["contacts"].items():
        typical, peaks = (np.array(known[key], dtype=np.float64) for key in Repertoire._fields)
        if typical.shape != (MEASURES,) or not np.all(np.abs(typical) < 100):
            raise ValueError("a typical level is a logarithm for each measure")
        is_counts = np.all((peaks >= 0) & (peaks < 1e6)) and peaks.any()
        if peaks.shape != (MEASURES, PEAK_BINS) or not is_counts:
            raise ValueError("the peaks are a table of counts")
        repertoires[name] = Repertoire(typical, peaks)
    return repertoires
