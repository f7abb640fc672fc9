"""Triggers on an LSL marker stream."""

from rtripple.config.connections import LslConfig, LslOutputConfig
from rtripple.errors import RtrippleError
from rtripple.outputs.base import Output, Trigger
from rtripple.system import monotonic
from rtripple.wire.lsl import load_lsl, lsl_clock_lead, marker_outlet
from rtripple.wire.trigger import trigger_text


class LslOutput(Output):
    def __init__(self, config: LslOutputConfig, lsl: LslConfig) -> None:
        self.name = f"LSL {config.name}"
        pylsl = load_lsl(lsl)
        self._lead = lsl_clock_lead(pylsl)
        self._outlet = marker_outlet(pylsl, config.name, most_queued=100)

    def send(self, trigger: Trigger) -> None:
        try:
            self._outlet.push_sample((trigger_text(trigger, monotonic(), self._lead),))
        except RuntimeError as error:
            raise RtrippleError(f"{self.name} failed: {error}") from error

    def close(self) -> None:
        self._outlet = None  # pylsl closes an outlet when its last reference goes
