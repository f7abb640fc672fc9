"""What a channel holds besides ripples: its noise level and its spikes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtripple.arrays import Array
from rtripple.config import Config
from rtripple.dsp.montage import resolve_montage
from rtripple.recordings import Recording
from rtripple_sim.methods import filters, mains
from rtripple_sim.methods.loading import Loader

_RATE_HZ = 1000
_SPIKE_BAND_HZ = (25, 58)
_SPIKE_OVER_MEDIAN = 8
_IQR_IN_SD = 1.349


class Background(NamedTuple):
    """`spikes` and `usable` are spans in seconds; `band_sd_uv` is NaN without usable signal."""

    channel: str
    band_sd_uv: float
    spikes: Array
    usable: Array


def survey(recording: Recording, config: Config) -> Iterator[Background]:
    """Medians set the levels here, so that dense spikes do not hide each other."""
    montage = resolve_montage(config.montage, recording.channels)
    lines_hz = mains.harmonics(mains.mains_of(recording, montage, config.mains), [1, 2, 3, 4])
    loader = Loader(recording, montage, _RATE_HZ)
    low, high = config.detector.band_hz
    band_hz = (min(low, 0.4 * loader.rate), min(high, 0.45 * loader.rate))
    for channel in loader.channels():
        trace = mains.notch(channel.trace, lines_hz, width_hz=2)
        _, iqr = filters.butterworth(trace, 2, band_hz).median_iqr()
        envelope = filters.hilbert_envelope(filters.butterworth(trace, 2, _SPIKE_BAND_HZ))
        spikes = envelope.above(_SPIKE_OVER_MEDIAN * envelope.median_iqr()[0])
        spans = (spikes, envelope.where(np.isfinite))
        spikes_s, usable_s = (loader.on_timeline(found) / recording.rate for found in spans)
        yield Background(channel.name, iqr / _IQR_IN_SD, spikes_s, usable_s)
