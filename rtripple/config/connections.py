"""Settings of live sources, marker inputs and outputs."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from rtripple.addresses import MARKER_ADDRESS, SIGNAL_ADDRESS, TRIGGER_ADDRESS
from rtripple.config.section import Names, Section

BlackrockDevice = Literal["legacy-nsp", "nsp", "hub1", "hub2", "hub3", "nplay"]


class LslConfig(Section):
    """Where LSL looks for streams."""

    scope: Literal["machine", "network"] = "machine"
    """`machine` keeps LSL on this computer; `network` also searches the local network."""
    known_peers: Names = ()
    """With `network`: hosts to ask directly, where multicast is blocked."""


class SourceSection(Section):
    timeout_s: float = Field(10.0, gt=0, le=3600)
    """How long to wait for the stream at the start."""
    silence_ms: float = Field(500.0, ge=20, le=60_000)
    """The stream counts as lost, which disarms, after this long without samples."""
    labels: Names = ()
    """Channel names, for a stream that has none or the wrong ones."""
    unit: Literal["nV", "uV", "mV", "V"] | None = None
    """Unit of the samples, after `gain`. Unset: as the stream states, or else microvolts."""
    gain: float | None = Field(None, gt=0, le=1e9)
    """Units for each count. Needed for an integer stream that states no scale."""
    playback: bool = False
    """Declares a recording at another speed than its own, as `play` does. It drives no hardware."""


class LslSourceConfig(SourceSection):
    """A signal from an LSL stream."""

    kind: Literal["lsl"]
    name: str = Field(min_length=1)
    """The stream's name."""


class ZmqSourceConfig(SourceSection):
    """A signal in rtripple's ZMQ format."""

    kind: Literal["zmq"]
    address: str = SIGNAL_ADDRESS
    """The publisher to connect to."""


class BlackrockSourceConfig(SourceSection):
    """A signal from a Blackrock device, through pycbsdk (the `blackrock` extra)."""

    kind: Literal["blackrock"]
    device: BlackrockDevice
    """Which device to connect to. Each has a fixed network address."""
    group: Literal[1, 2, 3, 4, 5, 6] = 3
    """The sample group, as set up in Central: 500 Hz, 1, 2, 10, 30 kHz, or raw 30 kHz."""
    digital_markers: bool = True
    """Log each value on the digital input as a marker."""
    comment_markers: bool = True
    """Log each comment as a marker."""


class OpenEphysSourceConfig(SourceSection):
    """A signal from the ZMQ Interface plugin of the Open Ephys GUI."""

    kind: Literal["open-ephys"]
    address: str = "tcp://127.0.0.1:5556"
    """The plugin's data port."""
    ttl_markers: bool = True
    """Log TTL events as markers such as `TTL1 on` and `TTL1 off`."""


class LslMarkersConfig(Section):
    """Markers from an LSL stream."""

    kind: Literal["lsl"]
    name: str = Field(min_length=1)
    """The stream's name. It may appear after the run has started."""


class ZmqMarkersConfig(Section):
    """Markers in rtripple's ZMQ format."""

    kind: Literal["zmq"]
    address: str = MARKER_ADDRESS
    """The publisher to connect to."""


class ChannelMarkersConfig(Section):
    """Markers from a TTL, photodiode or trigger-code channel of the signal."""

    kind: Literal["channel"]
    channel: str = Field(min_length=1)
    """The channel's name."""
    edge: Literal["rising", "falling", "both", "code"] = "rising"
    """Which crossings of `threshold` count. `code` marks each change to a code but 0 or -1."""
    threshold: float | None = None
    """In the channel's values: microvolts if it has a voltage unit, so 2.5 V is 2.5e6."""
    hysteresis: float | None = Field(None, ge=0)
    """Width of a band around `threshold` that must be crossed. Unset: a tenth of `threshold`."""
    debounce_ms: float = Field(5.0, ge=2, le=60_000)
    """An edge this soon after a like one is ignored. For a flickering screen, over a frame."""
    text: str | None = Field(None, min_length=1)
    """The marker's text; unset, the channel's name. `both` adds ` on` or ` off` to it."""

    @model_validator(mode="after")
    def _has_threshold(self) -> Self:
        if (self.threshold is None) != (self.edge == "code"):
            raise ValueError('give either a threshold, or edge = "code"')
        return self


class LslOutputConfig(Section):
    """Triggers on an LSL marker stream."""

    kind: Literal["lsl"]
    name: str = Field("Ripples", min_length=1)
    """The stream's name."""


class ZmqOutputConfig(Section):
    """Triggers on a ZMQ PUB socket."""

    kind: Literal["zmq"]
    address: str = TRIGGER_ADDRESS
    """The address to bind."""


class UdpOutputConfig(Section):
    """Triggers as UDP datagrams."""

    kind: Literal["udp"]
    host: str = Field("127.0.0.1", min_length=1)
    """The computer to send to."""
    port: int = Field(5763, ge=1, le=65_535)
    """Its port."""


class PulseSection(Section):
    pulse_ms: float = Field(10.0, ge=1, le=1000)
    """How long the line stays high, at least."""


class SerialOutputConfig(PulseSection):
    """Pulses from a serial TTL box (the `serial` extra)."""

    kind: Literal["serial"]
    port: str = Field(min_length=1)
    """Such as `/dev/ttyUSB0` or `COM3`."""
    profile: Literal["triggerbox", "bbtk", "cedrus", "arduino"]
    """Brain Products TriggerBox, Black Box ToolKit USB TTL, Cedrus XID2, or one raw byte."""
    baud: int | None = Field(None, ge=9600, le=12_000_000)
    """Unset: 2,000,000 for `triggerbox`, and 115,200 for the others."""
    value: int = Field(1, ge=1, le=65_535)
    """The lines to raise, one bit for each: up to 255, or 65,535 for `cedrus`."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.value > 255 and self.profile != "cedrus":
            raise ValueError(f"value is {self.value}, but {self.profile} takes 1 to 255")
        return self


class OpenEphysOutputConfig(PulseSection):
    """Software TTL events, through the Network Events plugin of the Open Ephys GUI."""

    kind: Literal["open-ephys"]
    address: str = "tcp://127.0.0.1:5556"
    """The plugin's address. Move it if the ZMQ Interface plugin has that port."""
    line: int = Field(1, ge=1, le=256)
    """The TTL line."""


class BlackrockOutputConfig(PulseSection):
    """Pulses on a Blackrock digital output (the `blackrock` extra)."""

    kind: Literal["blackrock"]
    device: BlackrockDevice
    """The device that has the output."""
    line: int = Field(1, ge=1, le=16)
    """Which of its digital outputs, from 1."""


_BY_KIND = Field(discriminator="kind")
SourceConfig = Annotated[
    LslSourceConfig | ZmqSourceConfig | BlackrockSourceConfig | OpenEphysSourceConfig, _BY_KIND
]
MarkersConfig = Annotated[LslMarkersConfig | ZmqMarkersConfig | ChannelMarkersConfig, _BY_KIND]
OutputConfig = Annotated[
    LslOutputConfig
    | ZmqOutputConfig
    | UdpOutputConfig
    | SerialOutputConfig
    | OpenEphysOutputConfig
    | BlackrockOutputConfig,
    _BY_KIND,
]
