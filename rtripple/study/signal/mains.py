"""Finds mains hum, and removes it offline."""

from collections.abc import Iterable

import numpy as np
from scipy import signal

from rtripple.arrays import Array
from rtripple.channels.montage import Montage
from rtripple.config.detection import MainsConfig
from rtripple.recordings.base import Recording
from rtripple.study.signal.long_trace import LongTrace
from rtripple.study.signal.montaged import derive

_EXCERPTS = 30  # of one second each, spread over the recording
_SEARCHED_HZ = 200  # holds three harmonics of 60 Hz, and their neighbourhood
_STANDS_OUT = 3.0  # a line's power over that of its neighbourhood
_FIT_S = 2.0  # resolves a line to about 1 Hz, and still follows a hum that drifts
_RINGING_S = 4.0  # of a notch that is 2 Hz wide


def mains_of(recording: Recording, montage: Montage, config: MainsConfig) -> int | None:
    """Return the mains frequency in Hz, as set or as found; None if there is none to remove."""
    if config.hz == "auto":
        return _find_mains(recording, montage)
    return None if config.hz == "off" else config.hz


def _find_mains(recording: Recording, montage: Montage) -> int | None:
    """Return 50 or 60, whichever has the stronger line on any channel, or None without hum."""
    size = round(recording.rate)
    count = min(_EXCERPTS, recording.stored_samples // size)
    if not count:
        return None
    power = np.zeros((_SEARCHED_HZ, len(montage.names)))
    for start in np.linspace(0, recording.stored_samples - size, count).astype(int):
        block = np.nan_to_num(derive(montage, recording.read(start, start + size)))
        _, spectrum = signal.periodogram(block, window="hann", axis=0)
        # The logarithm keeps one artifact from ruling.
        power += np.log(spectrum[:_SEARCHED_HZ] + 1e-30) / count

    def line(hz: int) -> float:
        around = np.r_[power[hz - 6 : hz - 2], power[hz + 3 : hz + 7]]
        return float((power[hz] - np.median(around, axis=0)).max())

    strength, hz = max((line(hz * k), hz) for hz in (50, 60) for k in (1, 2, 3))
    # In fewer excerpts, chance alone lifts a line further on one of many channels.
    return hz if strength > np.log(_STANDS_OUT) * np.sqrt(_EXCERPTS / count) else None


def harmonics(mains_hz: int | None, numbers: Iterable[int]) -> list[float]:
    """Return those multiples of the mains frequency, in Hz; none without mains."""
    return [mains_hz * number for number in numbers] if mains_hz else []


def notch(trace: LongTrace, lines_hz: list[float], width_hz: float) -> LongTrace:
    """Return the trace after a two-pass, order-4 Butterworth band-stop at each line."""
    lines_hz = [hz for hz in lines_hz if hz + width_hz < trace.rate / 2]
    if not lines_hz:
        return trace
    bands = [(hz - width_hz / 2, hz + width_hz / 2) for hz in lines_hz]
    sos = np.vstack([signal.butter(4, band, "stop", fs=trace.rate, output="sos") for band in bands])
    pad = round(_RINGING_S * trace.rate)
    reach = pad + round(_FIT_S * trace.rate)  # all of an end that bears on its padding

    def padded(end: Array) -> Array:
        """Mirrored hum would jump in phase and ring the notch, so it is continued instead."""
        hum = _hum(end, trace.rate, lines_hz, beyond=pad)
        return np.asarray(np.pad(end - hum[pad:-pad], pad, "reflect", reflect_type="odd") + hum)

    def filtered(x: Array) -> Array:
        whole = np.concatenate([padded(x[:reach])[:pad], x, padded(x[-reach:])[-pad:]])
        return np.asarray(signal.sosfiltfilt(sos, whole)[pad:-pad])

    return trace.map(filtered, _RINGING_S)


def regress_out(trace: LongTrace, lines_hz: list[float]) -> LongTrace:
    """Return the trace less sinusoids that are fitted in a sliding window."""
    return trace.map(lambda x: x - _hum(x, trace.rate, lines_hz), _FIT_S)


def _hum(x: Array, rate: float, lines_hz: list[float], beyond: int = 0) -> Array:
    """The fitted sinusoids, continued for `beyond` samples at both ends."""
    window = np.hanning(min(round(_FIT_S * rate), len(x)))
    window /= window.sum()
    lost = len(window) - 1
    time = np.arange(-beyond, len(x) + beyond) / rate
    hum, centred = np.zeros(len(time)), x - x.mean()
    for hz in lines_hz:
        carrier = np.exp(2j * np.pi * hz * time)
        fit = signal.oaconvolve(centred / carrier[beyond : beyond + len(x)], window, "valid")
        amplitude = np.pad(fit, (beyond + lost // 2, beyond + lost - lost // 2), "edge")
        hum += 2 * (amplitude * carrier).real
    return hum
