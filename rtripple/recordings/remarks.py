"""What a user should be told about a recording before its results are believed."""

from rtripple.channels.bandwidth import SAMPLED_S, sampled_columns, spectral_remarks, stated_remarks
from rtripple.channels.montage import resolve_montage
from rtripple.config import Config
from rtripple.recordings.base import Recording


def remarks_on(recording: Recording, config: Config) -> list[str]:
    """Its own warnings, and those on its rate and filters. `config` must hold its hints."""
    contacts = resolve_montage(config.montage, recording.channels).contacts
    rate, band_hz = recording.rate, config.detector.band_hz
    count = round(SAMPLED_S * rate)
    start = max(0, (recording.stored_samples - count) // 2)
    samples = recording.read(start, start + count, sampled_columns(contacts))
    return [
        *recording.warnings,
        *stated_remarks(rate, [recording.described[i] for i in contacts], band_hz),
        *spectral_remarks(samples, rate, band_hz),
    ]
