"""Send samples and markers to rtripple over ZMQ."""

import math
import threading
import uuid
from collections.abc import Sequence
from time import sleep
from typing import TYPE_CHECKING, Literal, Self

import zmq

from rtripple.addresses import MARKER_ADDRESS, SIGNAL_ADDRESS
from rtripple.errors import RtrippleError
from rtripple.limits import MAX_MESSAGE_BYTES
from rtripple.system import monotonic
from rtripple.wire import format as wire
from rtripple.wire.sockets import QUEUED_MESSAGES, attach, close_socket, new_socket

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_SERVICE_S = 0.02


class _Announcer:
    """A PUB socket that announces itself to each new subscriber, and once a second."""

    def __init__(self, address: str, **announcement: object) -> None:
        options: dict[int, int] = {zmq.SNDHWM: QUEUED_MESSAGES, zmq.XPUB_VERBOSE: 1}
        self._socket = attach(new_socket(zmq.XPUB, options), address, bind=True)
        self.address = self._socket.get_string(zmq.LAST_ENDPOINT)
        self._announcement = announcement
        self._topics: set[bytes] = set()
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="zmq-announcer", daemon=True)
        self._thread.start()

    @property
    def has_consumer(self) -> bool:
        """Whether anyone is subscribed to all that is sent."""
        return b"" in self._topics

    def wait_for_consumer(self, timeout_s: float = math.inf) -> bool:
        """Wait for a subscriber; whatever is sent before there is one is lost.

        Returns True once there is one, or False after `timeout_s` seconds.
        """
        deadline = monotonic() + timeout_s
        while not self.has_consumer and monotonic() < deadline:
            sleep(_SERVICE_S / 4)
        return self.has_consumer

    def mark(self, text: str, *, time: float | None = None, sample: int | None = None) -> None:
        """Send a marker. Returns nothing, and does not wait for it to arrive.

        Parameters
        ----------
        text
            What happened.
        time
            When, in seconds on the `time.monotonic()` clock. The default is now.
        sample
            In place of `time`: the signal's sample counter at that moment.
        """
        now = monotonic()
        when = float(now if time is None else time)
        counter = None if sample is None else int(sample)
        self._send(wire.encode("marker", text=str(text), sample=counter, time=when, sent=now))

    def close(self) -> None:
        """Release the address. Returns nothing. What is queued has half a second to leave."""
        self._closing.set()
        self._thread.join()
        close_socket(self._socket, linger_ms=500)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(self, message: bytes) -> None:
        with self._lock:
            self._socket.send(message)

    def _serve(self) -> None:
        due = 0.0
        while not self._closing.wait(_SERVICE_S):
            with self._lock:
                changes = []
                while self._socket.poll(0):
                    changes.append(self._socket.recv())
                if changes or monotonic() >= due:
                    kind = "stream" if self._announcement else "clock"
                    self._socket.send(wire.encode(kind, **self._announcement, sent=monotonic()))
                    due = monotonic() + 1.0
                for change in changes:
                    (self._topics.add if change[:1] == b"\1" else self._topics.discard)(change[1:])


class MarkerPublisher(_Announcer):
    """Sends a task's markers to a run that has `[[markers]]` of kind `zmq`.

    Parameters
    ----------
    address
        The address to bind.
    """

    def __init__(self, address: str = MARKER_ADDRESS) -> None:
        super().__init__(address)


class Publisher(_Announcer):
    """Sends a signal to a run whose `[source]` is of kind `zmq`. It can send markers too.

    Parameters
    ----------
    address
        The address to bind.
    rate
        Samples a second.
    channels
        The channels' names.
    unit
        The unit of the samples, after `scale`; one for all channels, or one for each.
    scale
        Units for each count; one for all channels, or one for each.
    dtype
        How samples travel.
    playback
        Declares a recording that is sent faster or slower than real time. Without it that is a
        fault, and with it no hardware output can be driven.
    types, groups, status
        For each channel, as in BIDS: its type, such as `SEEG`, `ECG` or `TRIG`; its shaft; and
        `good` or `bad`.
    """

    def __init__(
        self,
        address: str = SIGNAL_ADDRESS,
        *,
        rate: float,
        channels: Sequence[str],
        unit: str | Sequence[str] | None = "uV",
        scale: float | Sequence[float] | None = None,
        dtype: Literal["float32", "int16"] = "float32",
        playback: bool = False,
        types: str | Sequence[str] | None = None,
        groups: Sequence[str] | None = None,
        status: Sequence[str] | None = None,
    ) -> None:
        import numpy as np  # here, so that a task that only sends markers starts quickly

        description = {
            "rate": float(rate),
            "channels": list(channels),
            "unit": np.asarray(unit).tolist(),
            "scale": np.asarray(scale).tolist(),
            "dtype": dtype,
            "types": np.asarray(types).tolist(),
            "groups": np.asarray(groups).tolist(),
            "status": np.asarray(status).tolist(),
            "playback": bool(playback) or None,
        }
        try:
            wire.read_description(description)
        except RtrippleError as error:
            raise RtrippleError(f"Cannot publish a stream with {error}.") from None
        self._as_array = np.asarray
        self._code = wire.DTYPE_CODES[dtype]
        self._dtype = np.dtype(wire.DTYPES[self._code])
        self._rate = float(rate)
        self._width = len(channels)
        self._most = (MAX_MESSAGE_BYTES - wire.HEADER.size) // (4 * max(self._width, 1))
        self._counter = 0
        super().__init__(address, **description, id=uuid.uuid4().hex)

    def send(
        self, block: "ArrayLike", *, first_sample: int | None = None, time: float | None = None
    ) -> None:
        """Send a block of samples. Returns nothing, and does not wait for it to arrive.

        Parameters
        ----------
        block
            Shaped (samples, channels), in counts of `scale` times `unit`: microvolts by default.
        first_sample
            The counter of the block's first sample. By default it follows on from the last block;
            skip ahead to report lost samples.
        time
            When the first sample was acquired, in seconds on the `time.monotonic()` clock. Without
            it the run works that out from the counter, and takes its least delay so far for none.
        """
        samples = self._as_array(block)
        if samples.ndim != 2 or samples.shape[1] != self._width:
            raise RtrippleError(
                f"The block is shaped {samples.shape}; expected (samples, {self._width}). "
                "Transpose it if its channels come first."
            )
        if self._code == wire.INT16 and samples.dtype.kind == "f":
            raise RtrippleError('An int16 stream was given floats. Publish with dtype="float32".')
        if first_sample is not None:
            self._counter = int(first_sample)
        for start in range(0, len(samples), self._most):
            part = samples[start : start + self._most].astype(self._dtype, copy=False)
            stamp = math.nan if time is None else time + start / self._rate
            shape = (self._code, self._width, len(part))
            header = wire.HEADER.pack(
                wire.MAGIC, wire.VERSION, *shape, self._counter, stamp, monotonic()
            )
            self._send(header + part.tobytes())
            self._counter += len(part)
