"""Applies the source settings to what a stream says of itself."""

import numpy as np

from rtripple.arrays import Array
from rtripple.channels.description import Channel, brain_channels
from rtripple.channels.names import unique_names
from rtripple.config.connections import SourceSection
from rtripple.errors import RtrippleError, listing
from rtripple.limits import check_stream
from rtripple.sources.base import StreamLayout
from rtripple.units import microvolts_per
from rtripple.wire.format import Description


def layout_of(stream: Description, config: SourceSection) -> StreamLayout:
    count = len(stream.channels)
    check_stream(stream.rate, count)
    if config.labels and len(config.labels) != count:
        raise RtrippleError(
            f"source.labels has {len(config.labels)} names, but the stream has {count} channels. "
            "Give one name for each."
        )
    if stream.integer and not (config.gain or stream.states_scale):
        raise RtrippleError(
            "The stream carries integer counts and states no scale. Set source.gain to the "
            "microvolts in one count, such as 0.25."
        )
    names = config.labels or [channel.name for channel in stream.channels]
    channels = [c._replace(name=name) for c, name in zip(stream.channels, names, strict=True)]
    brain_units = {channel.unit for channel in brain_channels(channels)}
    layout = StreamLayout(
        rate=stream.rate, channels=[], playback=stream.playback or config.playback
    )
    # Trigger codes and counters keep their values.
    layout.describe(
        [
            c if c.has_other_unit and c.unit not in brain_units else _as_set(c, config)
            for c in channels
        ]
    )
    return layout


def _as_set(channel: Channel, config: SourceSection) -> Channel:
    unit = config.unit or channel.unit
    if config.gain:
        return channel._replace(unit=unit if microvolts_per(unit) else "uV", scale=config.gain)
    return channel._replace(unit=unit)


def conversion_of(layout: StreamLayout) -> tuple[Array, Array] | None:
    """Return the factors and offsets that give microvolts, or None if the samples already are."""
    sizes = np.array([microvolts_per(channel.unit) or 1.0 for channel in layout.described])
    factors = sizes * [channel.scale for channel in layout.described]
    offsets = sizes * [channel.offset for channel in layout.described]
    return None if (factors == 1).all() and not offsets.any() else (factors, offsets)


def check_same(old: Description, new: Description, name: str) -> None:
    if new == old:
        return
    pairs = enumerate(zip(old.channels, new.channels, strict=False), start=1)
    change = next(
        (f" Channel {n} was {_told(a)}, and is {_told(b)}." for n, (a, b) in pairs if a != b), ""
    )
    raise RtrippleError(
        f"{name} now has another layout: {_summary(new)}, where it had {_summary(old)}.{change} "
        "Restore the sender's settings, or start a new run."
    )


def _told(channel: Channel) -> str:
    unit = f"{channel.scale:g} {channel.unit}" if channel.scale != 1 else channel.unit
    stated = [channel.type, unit, channel.group, "bad" if channel.bad else ""]
    return f"{channel.name!r} ({listing(filter(None, stated)) or 'no unit'})"


def _summary(stream: Description) -> str:
    names = unique_names(channel.name for channel in stream.channels)
    return (
        f"{len(names)} channels ({listing(names, 6)}) at {stream.rate:g} Hz, as "
        f"{'integers' if stream.integer else 'floats'}{', as a playback' * stream.playback}"
    )
