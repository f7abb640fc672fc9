"""A bridge from a Nihon Kohden amplifier to rtripple. Start it before `rtripple run`.

The vendor's interface is not public, so `read_vendor_frames` is for the site to fill in.
"""

import argparse
import time
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from rtripple import Publisher

# The counter of the first frame, or None if the vendor gives none; and the frames, shaped
# (samples, channels), in microvolts.
Frames = tuple[int | None, NDArray[np.float32]]


def read_vendor_frames() -> Frames | None:
    """The plug-in point. Return all the frames that have come, perhaps none; or None at the end."""
    raise SystemExit("Fill in read_vendor_frames with your site's call to the vendor's library.")


def bridge(
    address: str,
    rate: float,
    channels: Sequence[str],
    read: Callable[[], Frames | None] = read_vendor_frames,
) -> None:
    """Pass each block on as soon as it exists."""
    with Publisher(address, rate=rate, channels=channels) as publisher:
        while (frames := read()) is not None:
            counter, block = frames
            if len(block):
                # No time is given: stamping a block "now" would make a backlog look fresh.
                publisher.send(block, first_sample=counter)
            else:
                time.sleep(0.001)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("channels", nargs="+", help="the channels' names, in the vendor's order")
    parser.add_argument("--rate", type=float, default=2000.0)
    parser.add_argument("--address", default="tcp://127.0.0.1:5760")
    options = parser.parse_args()
    bridge(options.address, options.rate, options.channels)
