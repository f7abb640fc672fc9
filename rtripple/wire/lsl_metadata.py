"""What LSL's senders mean by their descriptions and samples, live and in an XDF file alike."""

import math
from collections.abc import Callable, Iterable

from rtripple.channels.description import Channel

# mne-lsl writes a unit as its power of ten.
_POWERS = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}
_IDLE = ("0", "-1")  # Brain Products' trigger lines rest at one or the other
_HELD_S = 0.05


def stated_channel(value: Callable[[str], str]) -> Channel:
    """`value` gives the text of one of a `<channel>`'s elements, or nothing."""
    unit, kind = value("unit").strip(), value("type").strip()
    return Channel(
        name=value("label"),
        unit=unit if kind.casefold() in ("stim", "misc") else _POWERS.get(unit, unit),
        scale=stated_scale(value) or 1.0,
        type=kind,
        group=(value("group") or value("shaft")).strip(),
        bad=value("status").strip().casefold() == "bad",
    )


def stated_scale(value: Callable[[str], str]) -> float | None:
    """Brain Products give the size of a count in the channel's unit."""
    try:
        scale = float((value("scaling_factor") or value("scalingfactor")).replace(",", "."))
    except ValueError:
        return None
    return scale if scale and math.isfinite(scale) else None


class MarkerReader:
    """Spells the samples of a marker stream. One with a rate sends a sample when idle, too."""

    def __init__(self, rate: float) -> None:
        self._held_s = max(_HELD_S, 1.5 / rate) if rate > 0 else 0.0
        self._last = ("", -math.inf)

    def text(self, values: Iterable[str | bytes | float], stamp: float) -> str:
        """The marker, with a space between its channels; or nothing, if the sample is none."""
        sample = list(values)
        words = [word for word in map(_word, sample) if word]
        text = " ".join(words)
        if not self._held_s or isinstance(sample[0], str | bytes):
            return text
        (before, then), self._last = self._last, (text, stamp)
        is_held = text == before and stamp - then < self._held_s
        return "" if is_held or all(word in _IDLE for word in words) else text


def _word(value: str | bytes | float) -> str:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return value if value.strip() else ""
    return str(int(value) if float(value).is_integer() else value)
