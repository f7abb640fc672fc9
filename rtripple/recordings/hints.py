"""Applies what a recording says about itself to a config."""

from typing import Any

from rtripple.config import Config, with_settings
from rtripple.dsp.names import find_channels, is_auxiliary, is_pattern
from rtripple.recordings.base import Recording


def config_for(recording: Recording, config: Config) -> Config:
    """Add the file's bad and auxiliary channels and mains frequency, unless the user overrules."""
    montage = config.montage
    named = [n for n in (*montage.channels, *sum(montage.pairs, ())) if not is_pattern(n)]
    wanted = {recording.channels[i] for i in find_channels(named, recording.channels, "montage")}
    marked = [*recording.bad, *(name for name in recording.auxiliary if not is_auxiliary(name))]
    left_out = [name for name in marked if name not in wanted and name not in montage.bad]
    settings: dict[str, Any] = {"montage.bad": [*montage.bad, *left_out]}
    if config.mains.hz == "auto" and recording.mains_hz in (50, 60):
        settings["mains.hz"] = int(recording.mains_hz)
    return with_settings(config, settings)
