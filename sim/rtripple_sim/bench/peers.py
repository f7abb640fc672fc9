"""Streaming detectors built from other packages, to compare with."""

from collections.abc import Callable

import numpy as np
from scipy import signal

from rtripple.arrays import Block
from rtripple.extras import require
from rtripple_sim.bench.signals import RATE

Process = Callable[[Block], object]


def scipy_chain(channels: int) -> Process:
    """Order-2 Butterworth band-pass, square, 21-tap low-pass, compare."""
    sos = signal.butter(2, (80, 140), "band", fs=RATE, output="sos")
    taps = signal.firwin(21, 50, fs=RATE)
    band_state, smooth_state = np.zeros((len(sos), 2, channels)), np.zeros((20, channels))

    def process(block: Block) -> object:
        nonlocal band_state, smooth_state
        band, band_state = signal.sosfilt(sos, block, axis=0, zi=band_state)
        power, smooth_state = signal.lfilter(taps, 1.0, band * band, axis=0, zi=smooth_state)
        return power > 100

    return process


def ezmsg_chain(channels: int) -> Process:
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
        filtering(order=2, cuton=80, cutoff=140, coef_type="sos"),
        absolute.AbsTransformer(),
        filtering(order=2, cutoff=50, coef_type="sos"),
        scaler.AdaptiveStandardScalerTransformer(time_constant=30),
    ]
    axes = {"time": messages.AxisArray.TimeAxis(fs=RATE)}

    def process(block: Block) -> object:
        message = messages.AxisArray(block, dims=["time", "ch"], axes=axes, stream_dim="time")
        for stage in stages:
            message = stage(message)
        return message.data > 4

    return process
