"""The levels that define a ripple and a spike, as the papers share them.

The `consensus` and `peak` methods apply them with hindsight, and the engine as the signal comes.
Every count of spikes follows them. The spike gate and the seizure guard have keener tests.
"""

FILTER_ORDER = 4  # of a Butterworth band-pass that is run forward and backward
SMOOTHING_S = 0.01  # of the ripple band's envelope
CLIP_SD = 4  # an envelope is clipped here before its mean and SD are taken
EDGE_SD = 2  # above the envelope's mean, where a ripple begins and ends
PEAK_SD = 3  # which its peak must pass
# A spike passes both of these.
SPIKE_SD = 4  # above the mean of the power in the spike band
SPIKE_OVER_MEDIAN = 6  # times the median amplitude there
SPIKE_MARGIN_S = 0.05  # a ripple this near to a spike is no ripple
SAME_SPIKE_S = 0.1  # bursts that are less far apart count as one spike


def spike_band(band_hz: tuple[float, float]) -> tuple[float, float]:
    """25-58 Hz, or lower in proportion if the ripple band starts below 80 Hz."""
    factor = min(band_hz[0] / 80, 1)
    return 25 * factor, 58 * factor
