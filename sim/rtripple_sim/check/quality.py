"""Measures each channel's signal, and flags the channels that are faulty or stand out."""

from collections.abc import Iterable

import numpy as np
from scipy import signal, stats

from rtripple.arrays import Array
from rtripple.channels.montage import as_recorded
from rtripple.config.detection import MainsConfig
from rtripple.study.signal.mains import mains_of
from rtripple.study.workers import in_threads
from rtripple_sim.check.findings import ChannelFindings
from rtripple_sim.check.stretch import CheckedStretch

LEAST_UV = 0.5  # below an amplifier's own noise
MOST_UV = 10_000.0  # beyond any brain signal
_MOST_TIMES_TYPICAL = 100  # a channel so far above the others has another unit
_FLAT_S = 0.05  # no live signal stays constant for so long
# The share of time from which each fault rules a channel out.
_MOST_SHARES = {"non-finite": 0.01, "flat": 0.1, "clipped": 0.01}
_HUM_PROMINENCE = 3  # power at the mains frequency, over that beside it
_LOUD_HUM_SHARE = 0.7  # of the amplitude: half the power
_OUTLIER_Z = 3.5  # the usual limit for a z-score from the median
_OUTLIER_FACTOR = 3.0  # among very like channels, a high z-score alone means little
_LEAST_PEERS = 4  # fewer have no spread to judge by


def measure_channels(stretch: CheckedStretch) -> tuple[list[ChannelFindings], int | None]:
    """Return the findings on each channel, and the mains frequency if there is hum."""
    channels = [
        ChannelFindings(name, clipped_share=stretch.clipped_share(index))
        for index, name in enumerate(stretch.names)
    ]
    mains_hz = mains_of(stretch.recording(), as_recorded(stretch.names), MainsConfig())

    def measure(index: int) -> None:
        _measure(channels[index], list(stretch.pieces(index)), stretch.rate, mains_hz)
        _flag_faults(channels[index])

    list(in_threads(measure, range(len(channels))))
    _flag_scales([channel for channel in channels if channel.usable])
    _flag_outliers([channel for channel in channels if channel.usable])
    return channels, mains_hz


def _measure(
    channel: ChannelFindings, pieces: list[Array], rate: float, mains_hz: int | None
) -> None:
    channel.non_finite_share = float(np.mean(~np.isfinite(np.concatenate(pieces))))
    moments = _windows(pieces, round(_FLAT_S * rate))
    channel.flat_share = float(np.mean(np.ptp(moments, axis=1) == 0)) if len(moments) else 0.0
    seconds = _detrended(_windows(pieces, round(rate)))
    if not len(seconds):
        return
    squares = seconds**2
    channel.amplitude_uv = float(np.sqrt(np.median(squares.mean(axis=1))))
    channel.variance_uv2 = float(squares.mean())
    if channel.variance_uv2:
        channel.kurtosis = float(np.mean((squares / channel.variance_uv2) ** 2))
    size = seconds.shape[1]  # one second, so each bin is 1 Hz wide
    power = signal.periodogram(seconds, size, np.hanning(size), detrend=False)[1].mean(axis=0)
    channel.mains_uv = _hum(power, mains_hz) if mains_hz else 0.0


def _windows(pieces: Iterable[Array], size: int) -> Array:
    """(windows, size) of finite samples; none spans a gap."""
    windows = np.vstack([x[: len(x) - len(x) % size].reshape(-1, size) for x in pieces])
    return np.asarray(windows[np.isfinite(windows).all(axis=1)])


def _detrended(windows: Array) -> Array:
    ramp = np.linspace(-1, 1, windows.shape[1])
    centred = windows - windows.mean(axis=1, keepdims=True)
    return np.asarray(centred - np.outer(centred @ ramp / (ramp @ ramp), ramp))


def _hum(power: Array, hz: int) -> float:
    """In uV RMS. `power` is uV^2 in each 1 Hz bin."""
    beside = np.mean(power[[hz - 5, hz - 4, hz - 3, hz + 3, hz + 4, hz + 5]])
    if power[hz] <= _HUM_PROMINENCE * beside:
        return 0.0
    return float(np.sqrt(max(0.0, np.sum(power[hz - 2 : hz + 3] - beside))))


def _flag_faults(channel: ChannelFindings) -> None:
    shares = (channel.non_finite_share, channel.flat_share, channel.clipped_share)
    for (fault, most), share in zip(_MOST_SHARES.items(), shares, strict=True):
        if share > most:
            channel.flags.append(fault)
    if channel.flat_share == 1:  # a constant is at its extremes too
        channel.clipped_share = 0.0
        channel.flags = [flag for flag in channel.flags if flag != "clipped"]


def _flag_scales(channels: list[ChannelFindings]) -> None:
    measured = [(c, c.amplitude_uv) for c in channels if c.amplitude_uv is not None]
    believable = sorted(uv for _, uv in measured if uv >= LEAST_UV)
    most = MOST_UV
    if believable:
        most = min(most, _MOST_TIMES_TYPICAL * believable[(len(believable) - 1) // 2])
    for channel, amplitude in measured:
        if amplitude < LEAST_UV:
            channel.flags.append("too-small")
        elif amplitude > most:
            channel.flags.append("too-large")
        elif (channel.mains_uv or 0) > _LOUD_HUM_SHARE * amplitude:
            channel.flags.append("mains")


def _flag_outliers(channels: list[ChannelFindings]) -> None:
    peers = [channel for channel in channels if channel.kurtosis]
    if len(peers) < _LEAST_PEERS:
        return
    deviations = _outlying(np.log([channel.variance_uv2 or 1.0 for channel in peers]) / 2)
    kurtoses = _outlying(np.log([channel.kurtosis or 1.0 for channel in peers]))
    for channel, deviation, kurtosis in zip(peers, deviations, kurtoses, strict=True):
        if deviation:
            channel.flags.append("variance")
        if kurtosis > 0:
            channel.flags.append("kurtosis")


def _outlying(logs: Array) -> Array:
    """1 or -1 for values far from their peers, both by their spread and in plain size; else 0."""
    distances = logs - np.median(logs)
    spread = stats.median_abs_deviation(logs, scale="normal")
    is_far = np.abs(distances) > max(_OUTLIER_Z * spread, np.log(_OUTLIER_FACTOR))
    return np.asarray(np.sign(distances) * is_far)
