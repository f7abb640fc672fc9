"""One description of a channel: its name, type, shaft, place in a montage and condition."""

from rtripple.channels.description import Channel, ChannelType, Layout

__all__ = ["Channel", "ChannelType", "Layout"]
