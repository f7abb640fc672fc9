"""Pulses on a Blackrock digital output.

The device does not answer a change of level, and the session's `running` says nothing of the link.
So the output goes by the packets that keep coming, and by the device's own settings.
"""

import tempfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from rtripple.config.connections import BlackrockOutputConfig
from rtripple.outputs.pulsed import PulsedOutput
from rtripple.system import monotonic
from rtripple.wire.blackrock import Device

_SILENCE_S = 0.1  # the device sends a packet of its own every 10 ms
_ANSWER_S = 0.25
_SETTINGS_PACKETS = (0x40, 0x43)  # a channel's settings, and those of its digital output
_OPTIONS_WORD = 63
# In these modes the device drives the line itself, and passes over a level that it is sent.
_OWN_MODES = {"monitor a unit": 0x3F02_0000, "timed": 0x4_0000, "triggered": 0x8_0000}


class BlackrockOutput(PulsedOutput):
    def __init__(self, config: BlackrockOutputConfig) -> None:
        self._config = config
        self._watched: Any = None
        name = f"Blackrock {config.device} digital output {config.line}"
        super().__init__(name, config.pulse_ms, "Check the output's device and line in Central.")

    def _open(self) -> None:
        self._device = device = Device(self._config.device)
        session = device.session
        lines = session.get_matching_channel_ids(device.sdk.ChannelType.DIGITAL_OUT)
        if self._config.line > len(lines):
            raise OSError(f"the device has {len(lines)} digital outputs")
        self._channel = lines[self._config.line - 1]
        self._options = _stored_options(session, self._channel)
        if session is not self._watched:
            self._watched = session
            for packet in _SETTINGS_PACKETS:
                session.on_config(packet)(self._on_settings)
        self._stats, self._heard = session.stats, monotonic()
        self._check_mode()
        self.cautions = []
        if self._options is None:
            self.cautions.append(
                f"The mode of {self.name} cannot be read. See in Central that it is not set to "
                "monitor, timed or triggered, or no pulse will leave it."
            )
        if not session.is_standalone:
            self.cautions.append(
                f"Central is running, so the pulses of {self.name} wait in its queue. Measure "
                "their delay and their length."
            )

    def _on_settings(self, header: Any, words: Any) -> None:
        if header.dlen > _OPTIONS_WORD and words[0] == self._channel:
            self._options = words[_OPTIONS_WORD]

    def _set(self, *, high: bool) -> None:
        session = self._device.session
        if high:
            self._probe()
        session.set_digital_output(self._channel, int(high))
        if not high:
            try:  # the device works in order, so its answer to this vouches for the pulse
                session.sync(_ANSWER_S)
            except RuntimeError:
                raise OSError("the device does not answer, so a pulse may not have left") from None
            self._heard = monotonic()

    def _probe(self) -> None:
        session = self._device.session
        before, self._stats, now = self._stats, session.stats, monotonic()
        if self._stats.packets_received != before.packets_received:
            self._heard = now
        if not session.running or now - self._heard > _SILENCE_S:
            raise OSError("the connection to the device has stopped")
        if self._stats.send_errors > before.send_errors:
            raise OSError("a command could not be sent to the device")
        self._check_mode()

    def _check_mode(self) -> None:
        for mode, bits in _OWN_MODES.items():
            if (self._options or 0) & bits:
                raise OSError(f"it is set to '{mode}', and then takes no pulses")

    def _release(self) -> None:
        self._device.close()


def _stored_options(session: Any, channel: int) -> int | None:
    """pycbsdk gives a digital output's options only in the configuration file that it saves."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "device.ccf")
        try:
            session.save_ccf(str(path))
            entries = ElementTree.parse(path).iterfind(".//options/doutopts/../..")
            own = next(entry for entry in entries if int(entry.findtext("chan", "")) == channel)
            return int(own.findtext("options/doutopts", ""))
        except (RuntimeError, OSError, ValueError, StopIteration, ElementTree.ParseError):
            return None
