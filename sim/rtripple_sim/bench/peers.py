"""Streaming detectors built from other packages, each in every form that might be its fastest."""

from collections.abc import Callable
from itertools import cycle, product

import numpy as np
from scipy import signal

from rtripple.arrays import Array, Block
from rtripple.extras import require
from rtripple_sim.bench.signals import BLOCK, RATE

Process = Callable[[Block], object]
Filter = Callable[[Array], Array]
_BAND_HZ = (80, 140)  # rtripple's default
_SMOOTHING_HZ = 50  # the corner of the envelope's low-pass
_TAPS = 21  # of that low-pass


def scipy_chains(channels: int, with_numpy: bool) -> dict[str, Process]:
    """Order-2 Butterworth band-pass, square, 21-tap low-pass, compare.

    `with_numpy` also tries the low-pass as a matrix product, which leaves scipy one call.
    """
    taps = signal.firwin(_TAPS, _SMOOTHING_HZ, fs=RATE)
    bands: dict[str, Callable[[], Filter]] = {
        "sosfilt": lambda: _sosfilt(channels),
        "lfilter": lambda: _lfilter(
            *signal.butter(2, _BAND_HZ, "band", fs=RATE), channels=channels
        ),
    }
    # With a denominator of just 1, lfilter would loop over the channels in Python.
    smoothers: dict[str, Callable[[], Filter]] = {
        "lfilter": lambda: _lfilter(taps, np.array([1.0, 0.0]), channels=channels)
    }
    if with_numpy:
        smoothers["matmul"] = lambda: _matrix_product(taps, channels)
    return {f"{b}, {s}": _chain(bands[b](), smoothers[s]()) for b, s in product(bands, smoothers)}


def _chain(band_pass: Filter, smooth: Filter) -> Process:
    def process(block: Block) -> object:
        band = band_pass(block)
        return smooth(band * band) > 100

    return process


def _sosfilt(channels: int) -> Filter:
    sos = signal.butter(2, _BAND_HZ, "band", fs=RATE, output="sos")
    state = np.zeros((len(sos), 2, channels))

    def step(block: Array) -> Array:
        nonlocal state
        filtered: Array
        filtered, state = signal.sosfilt(sos, block, 0, state)
        return filtered

    return step


def _lfilter(*coefficients: Array, channels: int) -> Filter:
    above, below = coefficients
    state = np.zeros((max(len(above), len(below)) - 1, channels))

    def step(block: Array) -> Array:
        nonlocal state
        filtered: Array
        filtered, state = signal.lfilter(above, below, block, 0, state)
        return filtered

    return step


def _matrix_product(taps: Array, channels: int) -> Filter:
    """Over a ring of the newest samples, with the taps laid out for each place in it."""
    size = BLOCK * -(-(len(taps) + BLOCK - 1) // BLOCK)
    ring, newest_first = np.zeros((size, channels)), np.r_[taps, np.zeros(size - len(taps))]
    rows = np.array([newest_first[(at - np.arange(size)) % size] for at in range(size)])
    turns = cycle([(ring[at : at + BLOCK], rows[at : at + BLOCK]) for at in range(0, size, BLOCK)])

    def step(block: Array) -> Array:
        place, weights = next(turns)
        place[...] = block
        smoothed: Array = weights.dot(ring)
        return smoothed

    return step


def ezmsg_chains() -> dict[str, Process]:
    return {form: _ezmsg_chain(form) for form in ("sos", "ba")}


def _ezmsg_chain(form: str) -> Process:
    """Band-pass, rectify, low-pass, adaptive z-score, compare."""
    butterworth, absolute, scaler, messages = (
        require(f"ezmsg.{name}", "peers", "The comparison with ezmsg")
        for name in (
            "sigproc.butterworthfilter",
            "sigproc.math.abs",
            "sigproc.scaler",
            "util.messages.axisarray",
        )
    )
    filtering = butterworth.ButterworthFilterTransformer
    stages = [
        filtering(order=2, cuton=80, cutoff=140, coef_type=form),
        absolute.AbsTransformer(),
        filtering(order=2, cutoff=50, coef_type=form),
        scaler.AdaptiveStandardScalerTransformer(time_constant=30),
    ]
    axes = {"time": messages.AxisArray.TimeAxis(fs=RATE)}

    def process(block: Block) -> object:
        message = messages.AxisArray(block, dims=["time", "ch"], axes=axes, stream_dim="time")
        for stage in stages:
            message = stage(message)
        return message.data > 4

    return process
