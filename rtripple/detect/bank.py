"""Fourth stage: whitens each channel and runs its resonators.

A one-pole complex resonator is a causal filter, an envelope and one line of a spectrum at once.
Every power is in units of its own median on the channel's background.
"""

import numpy as np

from rtripple.arrays import Array
from rtripple.detect.design import (
    FIRST_BAND_ROW,
    MAX_ROWS,
    MAX_TAPS,
    RHYTHM_ROW,
    SPIKE_ROWS,
    BankDesign,
)
from rtripple.dsp.kernels import (
    INT,
    REAL,
    SINGLE,
    WRAP,
    ZERO,
    State,
    biquad_memory,
    f32,
    kernel,
    per_channel,
    record,
    run_biquads,
)
from rtripple.dsp.lanes import LANES, Lanes, greater, load, store, zeros

_SECTIONS = 4
_MOST_SMOOTHED = 128  # samples

BANK = record(
    band_stop=INT,  # the row after the last in the band
    upper_stop=INT,  # and after the last above it
    rows=INT,  # in all; the classic envelope is one more
    tap_count=INT,  # of the whitening filter
    sections=INT,  # of the classic detector's band-pass; 0 for the others
    smoothing=INT,  # working samples in the moving mean of the classic envelope
    null_cos=SINGLE,  # of the band's centre, whose negative frequency the classic envelope removes
    null_sin=SINGLE,  # the sine of the same angle
    cycles_per_sample=(REAL, (MAX_ROWS,)),  # each row's frequency
    pole=(SINGLE, (MAX_ROWS, 2)),  # each row's, real and imaginary
    sos=(SINGLE, (_SECTIONS, 6)),  # the classic band-pass
    taps=per_channel(MAX_TAPS),  # each channel's whitening filter
    real=per_channel(MAX_ROWS),  # the real part of each resonator's output
    imag=per_channel(MAX_ROWS),  # and its imaginary part
    scale=per_channel(MAX_ROWS),  # 1 / median power; 0 until the channel is calibrated
    rhythm=per_channel(),  # the power of the row that shows a slow rhythm
    strongest=per_channel(),  # the greatest power in the band
    below=per_channel(),  # mean power below the band, where spikes live
    above=per_channel(),  # mean power above it
    envelope=per_channel(),  # the power that is compared with the threshold
    filtered=per_channel(2),  # the classic band-pass's newest and previous output, in microvolts
    memory=biquad_memory(_SECTIONS),  # of that band-pass
    amplitudes=per_channel(_MOST_SMOOTHED),  # a ring of the classic envelope's newest square roots
)


def set_up_bank(bank: State, design: BankDesign) -> None:
    rows = len(design.poles)
    bank.band_stop, bank.upper_stop, bank.rows = design.band_stop, design.upper_stop, rows
    bank.tap_count, bank.sections = design.taps, len(design.sos)
    bank.smoothing = design.smoothing
    bank.sos[: len(design.sos)] = design.sos
    bank.pole[:rows] = np.column_stack([design.poles.real, design.poles.imag])
    bank.cycles_per_sample[:rows] = design.hz / design.rate
    angle = 2 * np.pi * design.centre_hz / design.rate
    bank.null_cos, bank.null_sin = np.cos(angle), np.sin(angle)


@kernel
def run_bank(bank: State, history: Array, now: int, count: int) -> None:
    """Advance by the sample that was just stored at `now` in `history`."""
    below_share = f32(1 / (SPIKE_ROWS[1] - SPIKE_ROWS[0]))
    above_share = f32(1 / max(bank.upper_stop - bank.band_stop, 1))
    for c in range(0, count, LANES):
        white = _whiten(bank, history, now, c)
        below = strongest = above = zeros()
        for row in range(FIRST_BAND_ROW):
            power = _resonate(bank, row, c, white)
            if SPIKE_ROWS[0] <= row < SPIKE_ROWS[1]:
                below += below_share * power
            if row == RHYTHM_ROW:
                store(bank.rhythm, c, power)
        for row in range(FIRST_BAND_ROW, bank.band_stop):
            strongest = greater(strongest, _resonate(bank, row, c, white))
        for row in range(bank.band_stop, bank.upper_stop):
            above += above_share * _resonate(bank, row, c, white)
        store(bank.below, c, below)
        store(bank.strongest, c, strongest)
        store(bank.envelope, c, strongest)
        store(bank.above, c, above)
    if bank.sections:
        _classic_envelope(bank, history, now, count)


@kernel
def row_power(bank: State, row: int, c: int) -> float:
    """Over its median. It is not kept, since a pass over the bank waits mostly for memory."""
    x, y = bank.real[row, c], bank.imag[row, c]
    power: float = (x * x + y * y) * bank.scale[row, c]
    return power


@kernel
def mean_power(bank: State, first: int, stop: int, c: int) -> float:
    total = ZERO
    for row in range(first, stop):
        total += row_power(bank, row, c)
    return float(total * f32(1 / (stop - first)))


@kernel
def strongest_row(bank: State, c: int) -> int:
    best = FIRST_BAND_ROW
    for row in range(FIRST_BAND_ROW + 1, bank.band_stop):
        if row_power(bank, row, c) > row_power(bank, best, c):
            best = row
    return best


@kernel
def _resonate(bank: State, row: int, c: int, white: Lanes) -> Lanes:
    """Advance one resonator of the channels from `c` on, and return its power."""
    real, imag = bank.pole[row, 0], bank.pole[row, 1]
    x, y = load(bank.real, (row, c)), load(bank.imag, (row, c))
    x, y = real * x - imag * y + white, real * y + imag * x
    store(bank.real, (row, c), x)
    store(bank.imag, (row, c), y)
    return (x * x + y * y) * load(bank.scale, (row, c))


@kernel
def _whiten(bank: State, history: Array, now: int, c: int) -> Lanes:
    white = zeros()
    for k in range(0, bank.tap_count, 4):
        first = _tap(bank, history, now, k, c) + _tap(bank, history, now, k + 1, c)
        second = _tap(bank, history, now, k + 2, c) + _tap(bank, history, now, k + 3, c)
        white += first + second
    return white


@kernel
def _tap(bank: State, history: Array, now: int, k: int, c: int) -> Lanes:
    return load(bank.taps, (k, c)) * load(history, ((now - k) & WRAP, c))


@kernel
def _classic_envelope(bank: State, history: Array, now: int, count: int) -> None:
    """Band-pass, then keep the positive frequencies only: a causal Hilbert envelope."""
    row = bank.upper_stop
    for c in range(count):
        bank.filtered[1, c] = bank.filtered[0, c]
        bank.filtered[0, c] = history[now & WRAP, c]
    run_biquads(bank.sos, bank.sections, bank.memory, bank.filtered[0], count)
    real, imag = bank.pole[row, 0], bank.pole[row, 1]
    cos, sin = bank.null_cos, bank.null_sin
    for c in range(count):
        x, y, before = bank.real[row, c], bank.imag[row, c], bank.filtered[1, c]
        turned = real * x - imag * y + bank.filtered[0, c] - cos * before
        x, y = turned, real * y + imag * x + sin * before
        bank.real[row, c], bank.imag[row, c] = x, y
        bank.envelope[c] = (x * x + y * y) * bank.scale[row, c]
    if bank.smoothing > 1:
        _smooth_envelope(bank, now, count)


@kernel
def _smooth_envelope(bank: State, now: int, count: int) -> None:
    for c in range(count):
        bank.amplitudes[now % _MOST_SMOOTHED, c] = np.sqrt(bank.envelope[c])
        bank.envelope[c] = ZERO
    for ago in range(bank.smoothing):
        for c in range(count):
            bank.envelope[c] += bank.amplitudes[(now - ago) % _MOST_SMOOTHED, c]
    share = f32(1 / bank.smoothing)
    for c in range(count):
        bank.envelope[c] = (share * bank.envelope[c]) ** 2
