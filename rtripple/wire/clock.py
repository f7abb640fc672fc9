"""Relates a sender's clock to this machine's."""

import math

MAX_DRIFT = 2e-4  # between two crystals that are each within 100 ppm


class Floor:
    """The running minimum of a delay. It rises no faster than two clocks can drift apart."""

    __slots__ = ("_at", "value")

    def __init__(self) -> None:
        self.value = math.inf
        self._at = 0.0

    def update(self, delay: float, now: float) -> float:
        leaked = self.value + MAX_DRIFT * (now - self._at)
        self._at = now
        self.value = delay if delay < leaked else leaked
        return self.value


class PeerClock:
    """Finds the `offset` that turns a ZMQ peer's times into `time.monotonic()` ones.

    It is exactly 0 while a peer on loopback sends times that could only come from our own clock.
    """

    __slots__ = ("_floor", "_loopback", "_opened", "offset", "shared")

    def __init__(self, loopback: bool, opened: float) -> None:
        self._loopback = loopback
        self._opened = opened
        self._floor = Floor()
        self.shared = loopback
        self.offset = 0.0

    @property
    def measured(self) -> bool:
        return self._floor.value < math.inf

    def could_be_ours(self, sent: float, arrival: float) -> bool:
        return self._loopback and self._opened - 1.0 <= sent <= arrival + 1e-5

    def observe(self, sent: float, arrival: float) -> None:
        if self.shared and self.could_be_ours(sent, arrival):
            return
        self.shared = False
        self.offset = self._floor.update(arrival - sent, arrival)

    def reset(self) -> None:
        """Start again, for a peer that may be another process."""
        self._floor = Floor()
        self.shared = self._loopback
        self.offset = 0.0
