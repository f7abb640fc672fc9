"""Chooses the working rate, and designs the anti-alias filter that leads to it."""

from dataclasses import dataclass

import numpy as np

from rtripple.arrays import Array

TARGET_RATE_HZ = 2000
SECTIONS = 3
_ATTENUATION_DB = 80
_STOP_EDGE = 0.8  # of the working rate: all that could fold onto the lowest fifth is stopped


@dataclass(frozen=True)
class Decimation:
    """Keep one sample in `factor` after the filter `sos`, which delays ripples by `delay_s`."""

    factor: int
    rate: float
    sos: Array
    delay_s: float


def plan_decimation(rate: float, ripple_hz: float) -> Decimation:
    factor = max(1, round(rate / TARGET_RATE_HZ))
    if factor == 1:
        return Decimation(1, rate, np.empty((0, 6)), 0.0)
    from scipy import signal  # slow to import, and most rates do not need it

    edge = _STOP_EDGE * rate / factor
    zeros, poles, _ = signal.cheby2(2 * SECTIONS, _ATTENUATION_DB, edge, fs=rate, output="zpk")
    sos = signal.zpk2sos(zeros, poles, 1.0)
    # Unit gain in each section keeps single precision well scaled.
    sos[:, :3] *= sos[:, 3:].sum(axis=1, keepdims=True) / sos[:, :3].sum(axis=1, keepdims=True)
    _, response = signal.sosfreqz(sos, [ripple_hz - 0.5, ripple_hz + 0.5], fs=rate)
    delay_s = float(np.angle(response[0] / response[1]) / (2 * np.pi))
    return Decimation(factor, rate / factor, sos, delay_s)
