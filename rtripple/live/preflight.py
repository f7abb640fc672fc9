"""What a live run refuses, or warns of, before its first sample."""

from collections.abc import Iterator

from rtripple.config import Config
from rtripple.dsp.montage import left_out_notice
from rtripple.engine import Engine
from rtripple.errors import RtrippleError, listing
from rtripple.sources.base import StreamLayout

_HARDWARE = ("serial", "blackrock", "open-ephys")


def check_rules(config: Config) -> None:
    if config.rules != Config().rules:
        raise RtrippleError(
            f"rules = {config.rules} has no seizure guard, and is only for replaying an old run. "
            "Remove it from the config."
        )


def check_playback(config: Config, layout: StreamLayout) -> None:
    hardware = [output.kind for output in config.outputs if output.kind in _HARDWARE]
    if layout.playback and hardware and config.trigger.mode == "live":
        raise RtrippleError(
            "The stream is a playback at another speed than its own, which cannot drive a hardware "
            f'output ({listing(hardware)}). Play it at speed 1, or set trigger.mode = "sham".'
        )


def cautions(engine: Engine, layout: StreamLayout) -> Iterator[tuple[str, str]]:
    """Yield the reason and message of each warning."""
    trigger, count = engine.config.trigger, len(engine.trigger_channels)
    if notice := left_out_notice(engine.config.montage, layout.channels):
        yield "left-out", notice
    if layout.playback:
        yield "playback", "The stream is a playback, so limits go by its time and not the clock's."
    if trigger.mode != "monitor" and count > 1 and not (trigger.channels or trigger.groups):
        yield (
            "every-channel",
            f"Each of {count} channels can trigger. Name the ones you mean in trigger.channels.",
        )
