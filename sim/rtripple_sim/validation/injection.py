"""Ripples of known timing, added to a recording's own background as it is read."""

import math
from collections.abc import Sequence

import numpy as np

from rtripple.arrays import Array, Block
from rtripple.channels.montage import resolve_montage
from rtripple.config import Config
from rtripple.recordings import Recording
from rtripple.recordings.view import RecordingView
from rtripple.study.scoring.labels import Labels
from rtripple.study.scoring.matching import AFTERMATH_S
from rtripple.study.signal.spans import merge, overlapping, with_margins
from rtripple_sim.synthetic import waveforms
from rtripple_sim.validation.background import ChannelBackground

NOTE = (
    "Decisions in the recording's own ripples, as `consensus` finds them, are left out: they count "
    "neither as hits nor as false."
)
_INTERVAL_S = (2.0, 4.0)  # between onsets; so sparse that they hardly raise the detector's baseline
_DURATION_S = (0.04, 0.11)  # the usual range of human ripples
_LOG_SIZE_SD = (math.log(4), math.log(12))  # in SD of the band: from faint to plain
_CLEAR_S = 0.5  # of spikes and missing signal
_FLANK_S = 0.2  # of a waveform, beyond its onset and end


def plan_ripples(backgrounds: list[ChannelBackground], own: Labels, seed: int) -> Labels:
    """Return labels of the ripples to add, clear of spikes and of the recording's `own`."""
    ripples = {}
    unscored = {
        name: found[:, :2] + np.array([-own.lead_s, AFTERMATH_S])
        for name, found in own.every_ripple.items()
    }
    for index, background in enumerate(backgrounds):
        rng = np.random.default_rng([seed, index])
        onsets = np.concatenate([[], *(_onsets(a, b, rng) for a, b in background.usable)])
        spans = np.column_stack([onsets, onsets + rng.uniform(*_DURATION_S, len(onsets))])
        sizes = background.band_sd_uv * np.exp(rng.uniform(*_LOG_SIZE_SD, len(onsets)))
        on_spike = overlapping(spans, with_margins(background.spikes, _CLEAR_S, _CLEAR_S))
        on_ripple = overlapping(spans, merge(unscored[background.channel], 0))
        ripples[background.channel] = np.column_stack([spans, sizes])[~on_spike & ~on_ripple]
    spikes = {background.channel: background.spikes for background in backgrounds}
    return Labels(ripples, spikes, notes=[NOTE], unscored=unscored)


def _onsets(start: float, stop: float, rng: np.random.Generator) -> Array:
    onsets = start + np.cumsum(rng.uniform(*_INTERVAL_S, int((stop - start) / _INTERVAL_S[0])))
    return np.asarray(onsets[onsets < stop - _CLEAR_S])


class InjectedRecording(RecordingView):
    """Each planned ripple goes onto the contacts in the way that shows it on its channel alone."""

    def __init__(self, source: Recording, config: Config, labels: Labels, seed: int) -> None:
        super().__init__(source)
        montage = resolve_montage(config.montage, source.channels)
        self._weights = np.linalg.pinv(montage.apply(np.eye(len(source.channels))), rtol=1e-9)
        self._weights[np.abs(self._weights * montage.scale) < 1e-9] = 0
        self._band_hz, self._seed = config.detector.band_hz, seed
        self._ripples = [labels.ripples[name] for name in montage.names]
        self._onsets = [self._stored(ripples[:, 0]) for ripples in self._ripples]

    def read(self, start: int, stop: int, picks: Sequence[int] | None = None) -> Block:
        block = self.source.read(start, stop).copy()
        reach = round((_DURATION_S[1] + _FLANK_S) * self.rate)
        for channel, onsets in enumerate(self._onsets):
            added = np.zeros(len(block))
            first, last = np.searchsorted(onsets, [start - reach, stop + reach])
            for index in range(first, last):
                self._add(added, channel, index, int(onsets[index]) - start)
            contacts = np.flatnonzero(self._weights[channel])
            block[:, contacts] += np.outer(added, self._weights[channel, contacts])
        return block if picks is None else np.ascontiguousarray(block[:, list(picks)])

    def _add(self, trace: Array, channel: int, index: int, onset: int) -> None:
        start, end, size = self._ripples[channel][index]
        rng = np.random.default_rng([self._seed, channel, index])
        hz, phase = rng.uniform(*self._band_hz), rng.uniform(0, 2 * np.pi)
        waveforms.add(trace, waveforms.ripple(self.rate, hz, end - start, phase), onset, size)
        if rng.random() < 0.5:
            wave = waveforms.sharp_wave(self.rate, 0.12)
            centred = onset + (round((end - start) * self.rate) - wave.length) // 2
            waveforms.add(trace, wave, centred, rng.choice([-1, 1]) * rng.uniform(1, 3) * size)

    def _stored(self, times_s: Array) -> Array:
        """Leave the gaps out of times on the timeline."""
        starts, lengths = np.array(self.segments).T
        samples = np.round(times_s * self.rate).astype(np.int64)
        segment = np.searchsorted(starts, samples, side="right") - 1
        return np.asarray(samples - (starts - (np.cumsum(lengths) - lengths))[segment])
