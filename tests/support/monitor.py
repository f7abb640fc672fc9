"""Helpers for the monitor's tests."""

import os

import pytest

from rtripple.errors import RtrippleError
from rtripple.monitor.display import open_display
from rtripple_sim.synthetic import Scenario, save, simulate


def application():
    """Qt's application. Where Qt cannot load, the tests skip; in CI they fail."""
    try:
        return open_display()
    except RtrippleError as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error), allow_module_level=True)


def busy_recording(path, channels=4):
    calm = {"spikes_per_min": 0, "artifacts_per_min": 0, "mains_uv": 0, "rate": 1000}
    scenario = Scenario(channels=channels, lead_in_s=3, ripples_per_min=60, **calm)
    save(simulate(scenario), path)
    return path


def settings(**values):
    """Options of a quick run, in which a loaded machine makes no ripple stale."""
    trigger = {"max_age_ms": 60_000, "lockout_ms": 0, "blank_ms": 0, "max_per_min": 600} | values
    pairs = ["detector.calibration_s=3", *(f"trigger.{k}={v}" for k, v in trigger.items())]
    return [word for pair in pairs for word in ("--set", pair)]
