"""Settings: pydantic models, presets and loading."""

from rtripple.config.loading import load_config, preset_names, with_settings
from rtripple.config.root import Config

__all__ = ["Config", "load_config", "preset_names", "with_settings"]
