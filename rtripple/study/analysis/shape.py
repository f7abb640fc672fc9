"""The mean ripple: its waveform, spectrogram and spectrum."""

from typing import NamedTuple

import numpy as np

from rtripple.arrays import Array
from rtripple.study.signal.filters import band_passed
from rtripple.study.signal.wavelet import morlet

_SEARCH_S = 0.025  # from the middle, for the largest trough: two or three cycles
_SHOWN_S = 0.2  # enough to hold a sharp wave
_FLANK_S = (0.3, 0.6)  # the baseline lies beyond that
SNIPPET_REACH_S = 0.75  # and the longest wavelet needs this much beyond the baseline
_LOWEST_HZ = 30  # far enough below the band to tell an island from a column


class MeanRipple(NamedTuple):
    """Means over ripples, each aligned on its largest trough in the ripple band.

    `spectrogram_db` is (frequencies, times): seven-cycle Morlet power against that 300 to 600 ms
    away. `spectrum_db` is its mean within 25 ms of the trough.
    """

    time_s: Array
    raw_uv: Array
    band_uv: Array
    frequency_hz: Array
    spectrogram_db: Array
    spectrum_db: Array


def mean_ripple(snippets: Array, rate: float, band_hz: tuple[float, float]) -> MeanRipple:
    """Average ripples from `snippets`: (ripples, samples) in microvolts, 1.5 s around each.

    Returns
    -------
    MeanRipple
        `time_s`, `raw_uv` and `band_uv`, each (times,), within 0.2 s of the trough; `frequency_hz`
        and `spectrum_db`, each (56,); and `spectrogram_db`, (56, times).
    """
    snippets = snippets - np.median(snippets, axis=1, keepdims=True)
    band = band_passed(snippets, rate, band_hz)
    middle, search = snippets.shape[1] // 2, round(_SEARCH_S * rate)
    troughs = middle - search + band[:, middle - search : middle + search + 1].argmin(axis=1)
    offsets = np.arange(-round(_SHOWN_S * rate), round(_SHOWN_S * rate) + 1)
    aligned = np.arange(len(snippets))[:, None], troughs[:, None] + offsets
    away_s = np.abs(np.arange(snippets.shape[1]) - middle) / rate
    flanks = (away_s >= _FLANK_S[0]) & (away_s <= _FLANK_S[1])

    frequencies = np.linspace(_LOWEST_HZ, min(1.8 * band_hz[1], 0.45 * rate), 56)
    rows = []
    for amplitude in morlet(snippets, rate, frequencies):
        power = np.abs(amplitude) ** 2
        # Averaging decibels keeps one huge event from making the picture.
        level = 10 * np.log10(power + 1e-20)
        rows.append(level[aligned].mean(axis=0) - level[:, flanks].mean())
    spectrogram = np.array(rows)
    return MeanRipple(
        time_s=offsets / rate,
        raw_uv=snippets[aligned].mean(axis=0),
        band_uv=band[aligned].mean(axis=0),
        frequency_hz=frequencies,
        spectrogram_db=spectrogram,
        spectrum_db=spectrogram[:, np.abs(offsets) <= search].mean(axis=1),
    )
