"""Applies the source settings to what a stream says of itself."""

import numpy as np

from rtripple.arrays import Array
from rtripple.config.connections import SourceSection
from rtripple.dsp.names import unique_names
from rtripple.errors import RtrippleError, listing
from rtripple.limits import check_stream
from rtripple.sources.base import StreamLayout
from rtripple.units import microvolts_per
from rtripple.wire.format import Description


def layout_of(stream: Description, config: SourceSection) -> StreamLayout:
    count = len(stream.labels)
    check_stream(stream.rate, count)
    if config.labels and len(config.labels) != count:
        raise RtrippleError(
            f"source.labels has {len(config.labels)} names, but the stream has {count} channels. "
            "Give one name for each."
        )
    stated = bool(config.unit or config.gain) or any(map(microvolts_per, stream.units))
    channels = unique_names(config.labels or stream.labels)
    return StreamLayout(
        stream.rate, channels, stated, list(stream.units), stream.playback or config.playback
    )


def factors_of(stream: Description, config: SourceSection) -> Array | None:
    """Return what turns each channel into microvolts, or None if they already are."""
    if stream.integer and not (config.gain or stream.scales):
        raise RtrippleError(
            "The stream carries integer counts and states no scale. Set source.gain to the "
            "microvolts in one count, such as 0.25."
        )
    units = np.array([microvolts_per(config.unit or unit) or 1.0 for unit in stream.units])
    factors = units * np.asarray(config.gain or stream.scales or 1.0)
    return None if (factors == 1).all() else factors


def check_same(old: Description, new: Description, name: str) -> None:
    if new != old:
        raise RtrippleError(
            f"{name} came back with another layout: {_summary(new)}, where it had "
            f"{_summary(old)}. Restore the sender's settings, or start a new run."
        )


def _summary(stream: Description) -> str:
    units = listing(sorted(set(filter(None, stream.units)))) or "no stated unit"
    scale = f" scaled by {stream.scales[0]:g}" if stream.scales else ""
    return (
        f"{len(stream.labels)} channels ({listing(unique_names(stream.labels), 6)}) at "
        f"{stream.rate:g} Hz, as {'integers' if stream.integer else 'floats'}{scale} in {units}"
        f"{', as a playback' if stream.playback else ''}"
    )
