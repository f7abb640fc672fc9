"""What calibration learns, in a form that can be stored."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtripple.arrays import Array
from rtripple.errors import RtrippleError, listing
from rtripple.guard import saved
from rtripple.limits import MAX_TEXT_BYTES
from rtripple.text import read_json

_FORMAT = "rtripple-baseline"
_VERSION = 1
HISTOGRAM_SHAPE = (3, 96)  # of one channel's envelopes; see levels.py


class Envelopes(NamedTuple):
    """For one band: the seconds that each channel's envelopes spent at each size."""

    band_hz: tuple[float, float]
    seconds: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Baseline:
    """Each channel's background spectrum. It holds for any band, detector and threshold.

    Attributes
    ----------
    rate
        The working rate in Hz. Spectra run in even steps from 0 to half of it.
    reference
        The `montage.reference` that it was measured with.
    spectra
        For each detection channel, uV^2/Hz; None if it had no usable signal.
    envelopes
        Where the learned detector's levels start, if its band is the same.
    repertoires
        What the seizure guard knows of each contact.
    """

    rate: float
    reference: str
    spectra: dict[str, Array | None]
    envelopes: Envelopes | None = None
    repertoires: saved.Repertoires | None = None

    def save(self, path: str | Path) -> None:
        """Write the baseline as JSON."""
        stored: dict[str, Any] = {
            "format": _FORMAT,
            "format_version": _VERSION,
            "rate": self.rate,
            "reference": self.reference,
            "spectra": {k: None if v is None else v.tolist() for k, v in self.spectra.items()},
        }
        if self.envelopes is not None:
            seconds = {name: values.tolist() for name, values in self.envelopes.seconds.items()}
            stored["envelopes"] = {"band_hz": self.envelopes.band_hz, "seconds": seconds}
        if self.repertoires is not None:
            stored["guard"] = saved.to_json(self.repertoires)
        Path(path).write_text(json.dumps(stored) + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: str | Path) -> "Baseline":
        """Read what `save` wrote."""
        stored = read_json(Path(path), MAX_TEXT_BYTES)
        try:
            version = stored["format_version"] if stored["format"] == _FORMAT else None
            if version == _VERSION:
                spectra = {name: _spectrum(values) for name, values in stored["spectra"].items()}
                envelopes = _envelopes(stored["envelopes"]) if "envelopes" in stored else None
                repertoires = saved.from_json(stored["guard"]) if "guard" in stored else None
                rate, reference = float(stored["rate"]), str(stored["reference"])
                return cls(rate, reference, spectra, envelopes, repertoires)
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError):
            version = None
        if version is not None:
            raise RtrippleError(
                f"{path} has baseline version {version}; expected {_VERSION}. Upgrade rtripple."
            )
        raise RtrippleError(
            f"{path} is not an rtripple baseline, or is damaged. Use a run folder's baseline.json, "
            "or one that `rtripple check` wrote."
        )

    def check_fits(self, rate: float, reference: str, channels: list[str], bins: int) -> None:
        """Refuse to stand in for a signal that it was not measured on."""
        missing = [name for name in channels if name not in self.spectra]
        sizes = {len(spectrum) for spectrum in self.spectra.values() if spectrum is not None}
        if abs(self.rate / rate - 1) > 1e-3 or sizes - {bins}:
            problem = f"is for a working rate of {self.rate:g} Hz, not {rate:g} Hz"
        elif self.reference != reference:
            problem = f"is for montage.reference {self.reference!r}, not {reference!r}"
        elif missing:
            problem = f"has {listing(self.spectra)}, but not {listing(missing)}"
        else:
            return
        raise RtrippleError(f"The baseline {problem}. Remove baseline.file to calibrate afresh.")


def _spectrum(values: list[float] | None) -> Array | None:
    if values is None:
        return None
    spectrum = np.array(values, dtype=np.float64)
    if spectrum.ndim != 1 or not np.all(np.isfinite(spectrum) & (spectrum > 0)):
        raise ValueError("a spectrum is a list of positive numbers")
    return spectrum


def _envelopes(stored: dict[str, Any]) -> Envelopes:
    low, high = map(float, stored["band_hz"])
    seconds = {
        name: np.array(values, dtype=np.float64) for name, values in stored["seconds"].items()
    }
    for values in seconds.values():
        if values.shape != HISTOGRAM_SHAPE or not np.all((values >= 0) & (values < 1e9)):
            raise ValueError("a histogram is a table of seconds")
    return Envelopes((low, high), seconds)
