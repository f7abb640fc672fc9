"""Hard limits on input, set above what real rigs bring."""

import math

from rtripple.errors import RtrippleError

MIN_RATE_HZ = 500
ADVISED_RATE_HZ = 1000
MAX_RATE_HZ = 32_768
MAX_CHANNELS = 1024
MAX_MESSAGE_BYTES = 16 * 2**20
MAX_TEXT_CHARACTERS = 1024
MAX_MARKERS_PER_S = 500
MAX_CONFIG_BYTES = 2**20  # also sidecars and other settings
MAX_MODEL_BYTES = 2**23
MAX_TEXT_BYTES = 2**27  # tables, baselines, results and headers
MAX_TABLE_ROWS = 1_000_000
MAX_TABLE_CELLS = 16_000_000
MAX_NESTING = 32
QUIET_S = 5.0  # between two reports of the same trouble with a sender


def check_stream(rate: float, channel_count: int) -> None:
    """Refuse a rate or a channel count that the engine does not support."""
    # A measured rate can fall a little short of its nominal one.
    if not (math.isfinite(rate) and 0.999 * MIN_RATE_HZ <= rate <= MAX_RATE_HZ):
        raise RtrippleError(
            f"The sampling rate is {rate:g} Hz; ripple detection needs {MIN_RATE_HZ} to "
            f"{MAX_RATE_HZ} Hz. Record or stream at a rate in that range."
        )
    if not 1 <= channel_count <= MAX_CHANNELS:
        raise RtrippleError(
            f"The signal has {channel_count} channels; 1 to {MAX_CHANNELS} are supported. "
            "Send only the channels that you need."
        )


def check_band(band_hz: tuple[float, float], rate: float) -> None:
    if (high := band_hz[1]) > 0.45 * rate:
        raise RtrippleError(
            f"detector.band_hz reaches {high:g} Hz, which needs a rate of at least "
            f"{high / 0.45:.0f} Hz; the signal has {rate:g} Hz. Lower the band."
        )
