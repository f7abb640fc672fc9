"""Settings of live sources, marker inputs and outputs."""

from typing import Annotated, Literal

from pydantic import Field

from rtripple.config.section import Names, Section
from rtripple.wire.format import MARKER_ADDRESS, SIGNAL_ADDRESS, TRIGGER_ADDRESS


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


SourceConfig = Annotated[LslSourceConfig | ZmqSourceConfig, Field(discriminator="kind")]
MarkersConfig = Annotated[LslMarkersConfig | ZmqMarkersConfig, Field(discriminator="kind")]
OutputConfig = Annotated[LslOutputConfig | ZmqOutputConfig, Field(discriminator="kind")]
