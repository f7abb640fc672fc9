"""Puts a simulated recording together."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rtripple.arrays import Array
from rtripple.recordings.base import Marker
from rtripple_sim.synthetic import broadband, timing, waveforms
from rtripple_sim.synthetic.background import backgrounds, band_rms, mains
from rtripple_sim.synthetic.lifelike.channel import lifelike_channel
from rtripple_sim.synthetic.scenario import Scenario, Simulation, TrueEvent
from rtripple_sim.synthetic.waveforms import Waveform

_COUPLING_JITTER_S = 0.004  # the SD of the lag between coupled ripples


class _Planned(NamedTuple):
    kind: str
    waveform: Waveform
    onset: int
    amplitude_uv: float
    frequency_hz: float | None = None
    detail: str | None = None


class _Channel:
    """One channel's trace, and the truth about what has been added to it."""

    def __init__(self, scenario: Scenario, name: str, trace: Array) -> None:
        self.trace = trace
        self.truth: list[TrueEvent] = []
        self._name = name
        self._rate = scenario.rate
        self._timetable = timing.Timetable(scenario)
        self._band_hz = scenario.band_hz
        self._calm_uv = band_rms(trace, scenario.rate, scenario.band_hz)
        self._gain = np.ones(1)

    def swell(self, swells: list[broadband.Swell], spectrum: broadband.SwellSpectrum) -> None:
        """Call it first, so that only the background swells. Other events may lie in a swell."""
        self._gain = broadband.gain_over_time(swells, self._rate, len(self.trace))
        self.trace = broadband.swollen(self.trace, self._rate, self._gain, spectrum, self._band_hz)
        for swell in swells:
            span = max(swell.onset_s, 0), min(swell.end_s, len(self.trace) / self._rate)
            size_uv = swell.gain * self._calm_uv
            self.truth.append(TrueEvent("broadband", self._name, *span, None, size_uv))

    def background_uv(self, time_s: float) -> float:
        """The RMS in the ripple band at that moment."""
        return self._calm_uv * float(self._gain.take(round(time_s * self._rate), mode="clip"))

    def place(self, event: _Planned) -> bool:
        """Add the event, unless another is in its way."""
        span = event.onset / self._rate, (event.onset + event.waveform.length) / self._rate
        if not self._timetable.is_free(*span):
            return False
        self._timetable.take(*span)
        waveforms.add(self.trace, event.waveform, event.onset, event.amplitude_uv)
        size = abs(event.amplitude_uv)
        self.truth.append(
            TrueEvent(event.kind, self._name, *span, event.frequency_hz, size, event.detail)
        )
        return True


def simulate(scenario: Scenario) -> Simulation:
    """Make the recording that `scenario` describes.

    Returns
    -------
    Simulation
        The signal in microvolts, its markers, and every event that was added.
    """
    # Each part draws from its own stream, so that changing one leaves the others as they were.
    noise, task, hum, faults, slow, fast, swelling = np.random.default_rng(scenario.seed).spawn(7)
    names = scenario.channel_names
    markers = timing.task_markers(scenario, task)
    interference = mains(scenario, hum) if scenario.mains_uv else 0.0
    signal = np.empty((scenario.samples, len(names)), np.float32)
    truth: list[TrueEvent] = []
    channels = (
        _lifelike_channels(scenario, noise)
        if scenario.lifelike
        else _plain_channels(scenario, markers, noise, faults, slow, fast, swelling)
    )
    for index, (trace, events) in enumerate(channels):
        signal[:, index] = trace + hum.uniform(0.7, 1.3) * interference
        truth += events
    truth.sort(key=lambda event: event.onset_s)
    return Simulation(signal, float(scenario.rate), names, markers, truth)


def _lifelike_channels(
    scenario: Scenario, rng: Generator
) -> Iterator[tuple[Array, list[TrueEvent]]]:
    rate, samples, band_hz = scenario.rate, scenario.samples, scenario.band_hz
    for name in scenario.channel_names:
        canvas = lifelike_channel(
            name, rate, samples, band_hz, scenario.background_uv, *rng.spawn(1)
        )
        yield canvas.signal, canvas.truth


def _plain_channels(
    scenario: Scenario, markers: list[Marker], *streams: Generator
) -> Iterator[tuple[Array, list[TrueEvent]]]:
    noise, faults, slow, fast, swelling = streams
    names, artifacts = scenario.channel_names, list(_artifacts(scenario, faults))
    leader: list[TrueEvent] = []
    for index, trace in enumerate(backgrounds(scenario, noise)):
        peaks = list(timing.ripple_peaks(scenario, trace, markers, fast))
        if index == 1:
            peaks = _coupled(scenario, leader, peaks, fast)
        channel = _Channel(scenario, names[index], trace)
        if swells := broadband.planned_swells(scenario, markers, swelling):
            channel.swell(swells, broadband.typical_spectrum(swelling))
        for event in (event for target, event in artifacts if target in (None, index)):
            channel.place(event)
        for event in _slow_events(scenario, slow):
            channel.place(event)
        _add_ripples(scenario, channel, peaks, fast)
        leader = channel.truth
        yield channel.trace, channel.truth


def _coupled(
    scenario: Scenario, leader: list[TrueEvent], own: list[float], rng: Generator
) -> list[float]:
    """Swap a share of a channel's own peaks for ones that follow the leader's ripples."""
    lag_s = scenario.coupling_lag_ms / 1000
    following = [
        (event.onset_s + event.end_s) / 2 + rng.normal(lag_s, _COUPLING_JITTER_S)
        for event in leader
        if event.kind == "ripple" and rng.random() < scenario.coupling_share
    ]
    return following + own[len(following) :]


def _add_ripples(
    scenario: Scenario, channel: _Channel, peaks_s: Iterable[float], rng: Generator
) -> None:
    rate, (low, high) = scenario.rate, scenario.band_hz
    for peak_s in peaks_s:
        # Human ripples crowd the low end of their band, and most are short and small.
        frequency = low + (high - low) * rng.triangular(0.03, 0.2, 0.8)
        duration_s = _skewed(scenario.ripple_ms, rng) / 1000
        size_uv = _skewed(scenario.ripple_size, rng) * channel.background_uv(peak_s)
        burst = waveforms.ripple(rate, frequency, duration_s, rng.uniform(0, 2 * np.pi))
        onset = round(peak_s * rate) - burst.length // 2
        placed = channel.place(_Planned("ripple", burst, onset, size_uv, frequency))
        if placed and rng.random() < scenario.sharp_wave_share:
            wave = waveforms.flanked_wave(rate, rng.uniform(0.1, 0.16))
            start = round(peak_s * rate) - wave.length // 2
            waveforms.add(channel.trace, wave, start, -rng.uniform(1.5, 3.5) * size_uv)


def _skewed(span: tuple[float, float], rng: Generator) -> float:
    return span[0] + (span[1] - span[0]) * float(rng.beta(1.5, 2.5))


def _slow_events(scenario: Scenario, rng: Generator) -> Iterator[_Planned]:
    rate = scenario.rate
    for time_s in timing.random_times(scenario, scenario.spikes_per_min, rng):
        shape = waveforms.spike(rate, rng.uniform(0.02, 0.07))
        yield _Planned("spike", shape, round(time_s * rate), -rng.uniform(250, 1200))
    for time_s in timing.random_times(scenario, scenario.sharp_waves_per_min, rng):
        shape = waveforms.sharp_wave(rate, rng.uniform(0.07, 0.2))
        yield _Planned("sharp-wave", shape, round(time_s * rate), -rng.uniform(60, 200))


def _artifacts(scenario: Scenario, rng: Generator) -> Iterator[tuple[int | None, _Planned]]:
    """Yield each artifact with its channel, or with None if the reference brings it to all."""
    rate, count = scenario.rate, len(scenario.channel_names)
    # On a single channel, a common-mode burst is no different from a ripple.
    kinds = ["pop", "step", "muscle", "saturation"] + ["common-burst"] * (count > 1)
    for time_s in timing.random_times(scenario, scenario.artifacts_per_min, rng):
        kind, frequency = str(rng.choice(kinds)), None
        if kind == "pop":
            shape, size = waveforms.pop(rate, rng.uniform(0.002, 0.02)), rng.uniform(200, 1500)
        elif kind == "step":
            shape, size = waveforms.pop(rate, rng.uniform(0.15, 0.5)), rng.uniform(200, 1000)
        elif kind == "muscle":
            shape, size = waveforms.muscle(rate, rng.uniform(0.2, 0.8), rng), rng.uniform(80, 300)
        elif kind == "saturation":
            shape, size = waveforms.saturation(rate, rng.uniform(0.1, 0.4)), 3000.0
        else:
            frequency = rng.uniform(*scenario.band_hz)
            shape, size = waveforms.ripple(rate, frequency, 0.08), rng.uniform(30, 80)
        target = None if kind in ("muscle", "common-burst") else int(rng.integers(count))
        size *= float(rng.choice([-1, 1]))
        yield target, _Planned("artifact", shape, round(time_s * rate), size, frequency, kind)
