"""What every trigger output offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from rtripple.wire.trigger import Trigger

__all__ = ["Output", "Trigger"]


class Output(ABC):
    """Its constructor opens the device and sets any line low, or raises RtrippleError."""

    name: str  # for messages, such as "serial /dev/ttyUSB0"
    cautions: Sequence[str] = ()  # to warn of at the start of a run

    @abstractmethod
    def send(self, trigger: Trigger) -> None:
        """Deliver now or never, without blocking. Raises RtrippleError if it could not."""

    def check(self) -> None:  # noqa: B027 (not every output can fail unseen)
        """Raise RtrippleError while the output is known to be broken. Quick; called often."""

    @abstractmethod
    def close(self) -> None:
        """Leave any line low and release the device, within a fraction of a second."""
