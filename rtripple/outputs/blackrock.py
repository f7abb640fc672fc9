"""Pulses on a Blackrock digital output."""

from rtripple.config.connections import BlackrockOutputConfig
from rtripple.outputs.pulsed import PulsedOutput
from rtripple.wire.blackrock import Device


class BlackrockOutput(PulsedOutput):
    def __init__(self, config: BlackrockOutputConfig) -> None:
        self._config = config
        name = f"Blackrock {config.device} digital output {config.line}"
        super().__init__(name, config.pulse_ms, "Check the output's device and line.")

    def _open(self) -> None:
        self._device = device = Device(self._config.device)
        lines = device.session.get_matching_channel_ids(device.sdk.ChannelType.DIGITAL_OUT)
        if self._config.line > len(lines):
            raise OSError(f"the device has {len(lines)} digital outputs")
        self._channel = lines[self._config.line - 1]

    def _set(self, *, high: bool) -> None:
        self._device.session.set_digital_output(self._channel, int(high))

    def _probe(self) -> None:
        if not self._device.session.running:
            raise OSError("the connection to the device has stopped")

    def _release(self) -> None:
        self._device.close()
