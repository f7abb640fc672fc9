"""Turns a run's steps and envelope into the traces that are drawn."""

import math
from typing import NamedTuple

import numpy as np
from scipy import signal

from rtripple.arrays import Array
from rtripple.control.client import Status
from rtripple.events import Event
from rtripple.monitor.polling import TracePiece

KEPT_S = 60.0
LONGEST_SPAN_S = 10.0
# What is kept of each sample.
RAW = 0
BAND = 1
ENVELOPE = 2
MUTED = 3
_CORNER_HZ = 1.0
_STILL_UV = 1e-9
_LARGEST = 1e9  # keeps the filters finite, whatever comes
_CLOSE_UP_S = 0.3  # of signal, in the close-up of an event
_SPECTRUM_S = 0.1  # the least signal that its spectrum is taken from


class TraceBuffer:
    """The last seconds of the raw signal, the ripple band, and the envelope over the threshold.

    They lie on a grid at the working rate, with NaN where there was no signal. `MUTED` is 1 where
    the signal stands still.
    """

    def __init__(self, channels: tuple[str, ...], status: Status, kept_s: float = KEPT_S) -> None:
        self.channels, self.rate = channels, status["working_rate"]
        self.factor = round(status["rate"] / self.rate)
        self.stop = 0  # the next place on the grid
        size = round((kept_s + 1) * self.rate)
        self._ring = np.full((size, 4, len(channels)), np.nan, np.float32)
        self._leak = math.exp(-2 * math.pi * _CORNER_HZ / self.rate)
        self._band = signal.butter(2, status["band_hz"], "bandpass", fs=self.rate, output="sos")
        self._raw_state = np.zeros((1, len(channels)))
        self._band_state = np.zeros((len(self._band), 2, len(channels)))

    def add(self, stretch: TracePiece, threshold_power: float) -> None:
        if not len(stretch.samples):
            return
        steps = np.nan_to_num(stretch.steps).clip(-_LARGEST, _LARGEST)
        raw, self._raw_state = signal.lfilter([1.0], [1.0, -self._leak], steps, 0, self._raw_state)
        band, self._band_state = signal.sosfilt(self._band, raw, 0, self._band_state)
        envelope = np.sqrt(stretch.envelope.clip(0, _LARGEST) / threshold_power)
        places, size = stretch.samples // self.factor, len(self._ring)
        stop = max(int(places[-1]) + 1, self.stop)
        self._ring[np.arange(max(self.stop, stop - size), stop) % size] = np.nan
        kept = places >= stop - size
        layers = [raw, band, envelope, np.abs(steps) < _STILL_UV]
        self._ring[places[kept] % size] = np.stack(layers, axis=1)[kept]
        self.stop = stop

    def between(self, start: int, stop: int) -> Array:
        """(places, 4, channels) of the grid."""
        places = np.arange(start, stop)
        values = self._ring.take(places, axis=0, mode="wrap")
        values[(places >= self.stop) | (places < self.stop - len(self._ring))] = np.nan
        return values

    def extremes(
        self, span_s: float, most_columns: int, back_s: float = 0.0
    ) -> tuple[Array, Array, Array]:
        """Columns' ages in seconds, and their lowest and highest values, so that no peak is lost.

        Columns are tied to the timeline, so that a trace keeps its shape as it scrolls. Ages count
        from `back_s` before the newest sample.
        """
        width = math.ceil(span_s * self.rate / most_columns)
        newest = self.stop - round(back_s * self.rate)
        count, stop = int(span_s * self.rate / width), newest - newest % width
        values = self.between(stop - count * width, stop)
        columns = values.reshape(count, width, *values.shape[1:])
        ages = (newest - stop + width * (np.arange(count)[::-1] + 0.5)) / self.rate
        return ages, columns.min(axis=1), columns.max(axis=1)


class CloseUp(NamedTuple):
    """One ripple. The spectra are in dB over 1 uV^2/Hz; the background is what came before."""

    verdict: Event
    ms: Array
    raw: Array
    band: Array
    hz: Array
    spectrum: Array
    background: Array


def close_up(verdict: Event, stretch: TracePiece, status: Status) -> CloseUp:
    traces = TraceBuffer(stretch.channels, status, LONGEST_SPAN_S)
    traces.add(stretch, status["threshold_power"])
    rate, length = traces.rate, (verdict.length or 0) // traces.factor
    onset = (verdict.onset or 0) // traces.factor
    middle, half = onset + length // 2, round(_CLOSE_UP_S * rate / 2)
    shown = traces.between(middle - half, middle + half)[:, :, 0]
    ms = 1000 * (np.arange(middle - half, middle + half) - onset) / rate
    size = min(max(length, round(_SPECTRUM_S * rate)), 2 * half)
    first = middle - size // 2
    # The ripple's own window comes last.
    layers = traces.between(first - 8 * size, first + size)[:, :, 0].reshape(-1, size, 4)
    windows = layers[:, :, RAW]
    whole = np.isfinite(windows.sum(axis=1))
    hz, power = signal.periodogram(np.nan_to_num(windows), rate, "hann", 4 * size, "linear")
    power[~whole] = np.nan
    usable = (layers[:-1, :, MUTED].mean(axis=1) < 0.5) & whole[:-1]
    before = power[:-1][usable] if usable.any() else np.full_like(power, np.nan)
    spectrum, background = 10 * np.log10(np.maximum([power[-1], before.mean(axis=0)], 1e-6))
    return CloseUp(verdict, ms, shown[:, RAW], shown[:, BAND], hz, spectrum, background)
