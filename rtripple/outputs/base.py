"""What every trigger output offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Trigger:
    """One trigger, as outputs send it and listeners receive it.

    Attributes
    ----------
    id
        Counts a run's triggers and shams from 1.
    sample
        The sample at which it was decided, from the run's first, gaps included.
    channel
        The channel whose ripple caused it.
    time, expires
        When that sample was acquired, and when the trigger must no longer be acted on, both on
        the sender's `time.monotonic()` clock.
    """

    id: int
    sample: int
    channel: str
    time: float
    expires: float


class Output(ABC):
    """Its constructor opens the device and sets any line low, or raises RtrippleError."""

    name: str  # for messages, such as "serial /dev/ttyUSB0"

    @abstractmethod
    def send(self, trigger: Trigger) -> None:
        """Deliver now or never, without blocking. Raises RtrippleError if it could not."""

    def check(self) -> None:  # noqa: B027 (not every output can fail unseen)
        """Raise RtrippleError while the output is known to be broken. Quick; called often."""

    @abstractmethod
    def close(self) -> None:
        """Leave any line low and release the device, within a fraction of a second."""
