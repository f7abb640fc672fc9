"""Measures an event once it is over, with the zero-phase filter that hindsight allows."""

import math

import numpy as np

from rtripple.arrays import Array
from rtripple.dsp.kernels import HISTORY, INT, REAL, WRAP, State, kernel, record

_SMOOTHING_CYCLES = 0.3
_LEAD_CYCLES = 3  # how far an event may start before the causal envelope shows it
_BACKGROUND_CYCLES = 8
_TOP = 0.8  # of the peak

MEASURE = record(
    onset_ago=INT,  # working samples from the onset until now
    peak_ago=INT,  # and from the peak
    length=INT,  # in working samples
    amplitude=REAL,  # at the peak, in microvolts
    cycles_per_sample=REAL,  # its frequency
    # Scratch: the event's steps, moved down to 0 Hz and smoothed.
    baseband=(np.complex128, (HISTORY,)),
    size=(REAL, (HISTORY,)),  # scratch: their magnitude
)


@kernel
def measure_event(state: State, history: Array, c: int, began: int, near: float) -> None:
    """Measure the event on channel `c` from sample `began`, at about `near` cycles a sample.

    It lasts while its envelope is above a quarter of its peak, or above the background just
    before it where that is higher, up to half the peak.
    """
    out = state.measure
    lead, quiet = int(_LEAD_CYCLES / near), int(_BACKGROUND_CYCLES / near)
    count = min(state.now - began + 1 + lead + quiet, HISTORY)
    turn = complex(math.cos(2 * math.pi * near), -math.sin(2 * math.pi * near))
    phasor = 1 + 0j
    for i in range(count):
        out.baseband[i] = history[(state.now - count + 1 + i) & WRAP, c] * phasor
        phasor *= turn
    keep = math.exp(-near / _SMOOTHING_CYCLES)
    _smooth_both_ways(out.baseband, count, keep)

    background, peak = 0.0, quiet
    for i in range(count):
        z = out.baseband[i]
        out.size[i] = math.sqrt(z.real * z.real + z.imag * z.imag)
        if i < quiet:
            background += out.size[i] / quiet
        elif out.size[i] > out.size[peak]:
            peak = i
    edge = min(max(1.5 * background, out.size[peak] / 4), out.size[peak] / 2)
    first = last = peak
    while first > quiet and out.size[first - 1] > edge:
        first -= 1
    while last < count - 1 and out.size[last + 1] > edge:
        last += 1

    rotation = 0j
    for i in range(first, last):
        rotation += out.baseband[i + 1] * out.baseband[i].conjugate()
    off = math.atan2(rotation.imag, rotation.real)
    frequency = min(max(near + off / (2 * math.pi), near / 2), 1.5 * near)
    off = 2 * math.pi * (frequency - near)
    passed = (1 - keep) ** 2 / (1 + keep * keep - 2 * keep * math.cos(off))
    out.onset_ago, out.length = count - 1 - first, last - first + 1
    # Noise moves the highest point about on a flat top, but not the top's middle.
    rise = fall = peak
    while rise > first and out.size[rise - 1] > _TOP * out.size[peak]:
        rise -= 1
    while fall < last and out.size[fall + 1] > _TOP * out.size[peak]:
        fall += 1
    out.peak_ago = count - 1 - (rise + fall) // 2
    out.cycles_per_sample = frequency
    out.amplitude = out.size[peak] / (passed * passed * math.sin(math.pi * frequency))


@kernel
def _smooth_both_ways(signal: Array, count: int, keep: float) -> None:
    for backward in range(2):
        once = twice = 0j
        for k in range(count):
            i = count - 1 - k if backward else k
            once = keep * once + (1 - keep) * signal[i]
            twice = keep * twice + (1 - keep) * once
            signal[i] = twice
