"""Builds a scenario from what a user typed."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from rtripple.errors import RtrippleError, listing, suggestion
from rtripple.recordings import open_recording
from rtripple_sim.synthetic.background import longest_stretch, usable_channels
from rtripple_sim.synthetic.files import fits_edf
from rtripple_sim.synthetic.scenario import Scenario

_TYPES: dict[str, Any] = {field.name: field.type for field in fields(Scenario)}


def scenario_from(settings: Mapping[str, Any]) -> Scenario:
    """Check names and types, and fit the defaults to the background and the duration."""
    values = {name: _checked(name, value) for name, value in settings.items()}
    if values.get("background"):
        values = _like(values["background"]) | values
    duration_s = values.get("duration_s", Scenario.duration_s)
    values.setdefault("lead_in_s", min(Scenario.lead_in_s, 0.55 * duration_s))
    return Scenario(**values)


def _checked(name: str, value: Any) -> Any:
    if name not in _TYPES:
        raise RtrippleError(
            f"A simulation has no setting {name!r}.{suggestion(name, _TYPES)} "
            f"The settings are {listing(_TYPES, len(_TYPES))}."
        )
    try:
        return TypeAdapter(_TYPES[name]).validate_python(value)
    except ValidationError as error:
        raise RtrippleError(
            f"{name} is {value!r}. {error.errors()[0]['msg']}; "
            f"the default is {getattr(Scenario, name)}."
        ) from error


def _like(path: Path) -> dict[str, Any]:
    """Defaults for a real background, which brings its own hum."""
    with open_recording(path) as recording:
        names = tuple(recording.channels[i] for i in usable_channels(recording))
        names = names[: len(Scenario().channel_names)]
        seconds = longest_stretch(recording)[1] // recording.rate
        return {
            "rate": round(recording.rate),
            "duration_s": min(seconds, Scenario.duration_s),
            "channels": names if all(map(fits_edf, names)) else len(names),
            "mains_uv": 0.0,
        }
