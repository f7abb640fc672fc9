"""What the readers share: naming, conversion to microvolts, and reading ahead."""

import weakref
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from rtripple.arrays import Array, Block
from rtripple.dsp.names import is_auxiliary, unique_names
from rtripple.errors import listing
from rtripple.recordings.array import checked_rate
from rtripple.recordings.base import Recording, Segment
from rtripple.recordings.binary import plain_errors
from rtripple.units import microvolts_per

# Enough to hide the cost of a call to the disk, and little enough to stay in the processor's cache.
_PIECE_VALUES = 2**17
_AUXILIARY_TYPES = {
    *("ecg", "ekg", "emg", "eog", "heog", "veog", "trig", "trigger", "stim", "marker", "markers"),
    *("misc", "audio", "pd", "eyegaze", "pupil", "sysclock", "adc", "dac", "aux", "resp", "gsr"),
    *("temp", "ppg", "ref", "other"),
}


class Signal(NamedTuple):
    """One stored channel. Its value in `unit` is `count * gain + offset`."""

    label: str | None
    unit: str | None = "uV"
    gain: float = 1.0
    offset: float = 0.0
    auxiliary: bool = False


def is_auxiliary_type(kind: str) -> bool:
    """Whether a stated channel type, such as BIDS's or XDF's, is that of no brain signal."""
    return kind.casefold() in _AUXILIARY_TYPES


class Store(Protocol):
    """Where the counts are."""

    def counts(self, start: int, stop: int) -> Array:
        """Stored samples `start` to `stop` of every channel, as (samples, channels)."""


class Sliced(NamedTuple):
    """An array, or an HDF5 dataset that reads only what is sliced from it."""

    data: Any
    transposed: bool = False

    def counts(self, start: int, stop: int) -> Array:
        rows = self.data[:, start:stop].T if self.transposed else self.data[start:stop]
        return np.reshape(rows, (stop - start, -1))


class ScaledRecording(Recording):
    """A store of counts, read as microvolts. `origin` is its path and the name of its format."""

    def __init__(
        self,
        origin: tuple[Path | None, str],
        rate: float,
        signals: Sequence[Signal],
        segments: list[Segment],
        store: Store,
    ) -> None:
        super().__init__(
            path=origin[0],
            format=origin[1],
            rate=checked_rate(rate),
            channels=unique_names(signal.label for signal in signals),
            segments=segments,
        )
        self._classify(signals)
        sizes = np.array([microvolts_per(signal.unit) or 1.0 for signal in signals])
        self._gains = (sizes * [signal.gain for signal in signals]).astype(np.float32)
        self._offsets = (sizes * [signal.offset for signal in signals]).astype(np.float32)
        self._store = store
        self._held = ExitStack()
        self._length = self.stored_samples
        self._piece = max(64, _PIECE_VALUES // max(1, len(signals)))
        self._ahead: tuple[int, Block] = (0, np.empty((0, len(signals)), np.float32))

    def read(self, start: int, stop: int, picks: Sequence[int] | None = None) -> Block:
        stop = min(stop, self._length)
        columns = slice(None) if picks is None else list(picks)
        block = np.empty((max(0, stop - start), len(self._gains[columns])), np.float32)
        if 0 < len(block) < self._piece // 4:
            block[:] = self._from_ahead(start, stop)[:, columns]
            return block
        for at in range(0, len(block), self._piece):
            self._convert(start + at, columns, block[at : at + self._piece])
        return block

    def hold(self, files: ExitStack) -> None:
        """Keep files open until this recording is closed or dropped."""
        self._held = files
        weakref.finalize(self, files.close)

    def close(self) -> None:
        self._held.close()

    def _from_ahead(self, start: int, stop: int) -> Block:
        first, ahead = self._ahead
        if not first <= start <= stop <= first + len(ahead):
            shape = (min(self._piece, self._length - start), len(self._gains))
            first, ahead = start, np.empty(shape, np.float32)
            self._convert(start, slice(None), ahead)
            self._ahead = first, ahead
        return ahead[start - first : stop - first]

    def _convert(self, start: int, columns: slice | list[int], out: Block) -> None:
        # Non-finite values pass through, for the engine to report.
        with plain_errors(self.path), np.errstate(over="ignore", invalid="ignore"):
            out[:] = self._store.counts(start, start + len(out))[:, columns]
            if (self._gains != 1).any():
                out *= self._gains[columns]
            if self._offsets.any():
                out += self._offsets[columns]

    def _classify(self, signals: Sequence[Signal]) -> None:
        """Among voltages, a channel in another unit is no brain signal."""
        named = dict(zip(self.channels, signals, strict=True))
        brain = {n: s for n, s in named.items() if not (s.auxiliary or is_auxiliary(s.label or ""))}
        unknown = [name for name, signal in brain.items() if microvolts_per(signal.unit) is None]
        self.unit_stated = not brain or len(unknown) < len(brain)
        blank = [name for name in unknown if not (brain[name].unit or "").strip()]
        foreign = set(unknown) - set(blank) if self.unit_stated else set()
        self.auxiliary = [name for name in named if name not in brain or name in foreign]
        if blank and self.unit_stated:
            self.warnings.append(f"No unit is stated for {listing(blank)}; microvolts are assumed.")
