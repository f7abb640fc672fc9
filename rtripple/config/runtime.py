"""Settings of a live run that do not change its events."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from rtripple.addresses import is_loopback
from rtripple.config.section import Section


class ControlConfig(Section):
    """The socket for status, commands and the monitor."""

    address: str = "tcp://127.0.0.1:*"
    """The address to bind. `*` takes a free port, which clients on this machine find alone."""
    heartbeat_ms: float | None = Field(None, ge=50, le=600_000)
    """If set, the run disarms when the task has sent no heartbeat for this long."""
    keys: Path | None = None
    """A folder of CURVE keys from `rtripple control keys`. Needed for any address off loopback."""

    @model_validator(mode="after")
    def _keys_off_loopback(self) -> Self:
        if self.keys is None and not is_loopback(self.address):
            raise ValueError(
                f"{self.address!r} is not a loopback address, so it needs CURVE keys. Make them "
                "with `rtripple control keys DIR` and set control.keys"
            )
        return self


class LogConfig(Section):
    """What a live run stores."""

    signal: bool = True
    """Record the samples. Without them the run cannot be replayed."""
    min_free_mb: float = Field(500.0, ge=0)
    """Refuse to start with less free disk than this, and stop recording samples below half."""


class PerformanceConfig(Section):
    """Ways to shave latency. One that the system refuses is a warning, not an error."""

    busy_poll: bool = False
    """Spin on the source instead of sleeping. It takes a whole core."""
    cpu: int | None = Field(None, ge=0)
    """Pin the detection thread to this core."""
    priority: bool = False
    """Raise the detection thread's scheduling priority."""
