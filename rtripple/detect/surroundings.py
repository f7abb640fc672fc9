"""Describes a candidate beside the background of its own moment, for the broadband gate.

Every 10 ms, each channel's amplitude is noted in a few bands from beta to well above the ripple
band, over that of its calm background. A swell lifts them together, and mostly begins before the
candidate does; a ripple lifts only its own. The gate's weights depend on the order and meaning of
the features.
"""

import math

import numpy as np

from rtripple.arrays import Array
from rtripple.detect.bank import mean_power, row_power
from rtripple.detect.design import FIRST_BAND_ROW, BankDesign
from rtripple.detect.features import soft_log
from rtripple.detect.levels import background_rms
from rtripple.detect.probes import (
    BAND_LEVEL_PROBE,
    BAND_STOP,
    COMPLEX,
    FLANK_PROBES,
    SPIKE_STOP,
)
from rtripple.dsp.kernels import (
    INT,
    SINGLE,
    ZERO,
    State,
    f32,
    i32,
    kernel,
    per_channel,
    record,
)

_NOTE_EVERY_S = 0.01  # half a resonator's memory, so that little is lost between two notes
_NOTES = 64  # that are kept
# Notes are averaged between these ages: finely around the candidate, and coarsely before it.
_AGES = (0, 2, 4, 6, 9, 13, 19, 28, 42, _NOTES)
_SPANS = len(_AGES) - 1
_BANDS = 7  # beta, low gamma, three parts of the ripple band, and two above it
_SETTINGS = 3  # as the learned detector has them
_DEEPEST_FALL = 1e-3  # of the calm spectrum beside the band; a filter may leave nothing there
_PROBES = BAND_STOP + COMPLEX - SPIKE_STOP  # all but those of the spike band
SURROUNDINGS_COUNT = _BANDS * (1 + _SPANS) + _PROBES + len(FLANK_PROBES) + 1 + _SETTINGS

SURROUNDINGS = record(
    is_on=INT,  # whether notes are taken
    note_every=INT,  # working samples
    newest=INT,  # the place of the newest note in the ring
    rows=(i32, (_BANDS, 2)),  # each band's first row in the bank, and the row after its last
    power=per_channel(),  # scratch: summed over a band's rows
    notes=per_channel(_NOTES, _BANDS),  # a ring of amplitudes, near 1 on the calm background
    values=(SINGLE, (SURROUNDINGS_COUNT,)),  # the features of the moment at hand
)


def set_up_surroundings(surroundings: State, design: BankDesign) -> None:
    surroundings.is_on, surroundings.note_every = True, round(_NOTE_EVERY_S * design.rate)
    below = [(FIRST_BAND_ROW - 4, FIRST_BAND_ROW - 2), (FIRST_BAND_ROW - 2, FIRST_BAND_ROW)]
    inside = _parts(FIRST_BAND_ROW, design.band_stop, 3)
    surroundings.rows[:] = below + inside + _parts(design.band_stop, design.upper_stop, 2)
    surroundings.notes[:] = 1


def _parts(first: int, stop: int, count: int) -> list[tuple[int, int]]:
    """Split rows evenly. A row on a border is in both parts."""
    borders = np.linspace(first, stop, count + 1)
    return [(math.floor(borders[k]), math.ceil(borders[k + 1])) for k in range(count)]


@kernel
def note_surroundings(state: State) -> None:
    """A channel that is not searched keeps its older notes, or blanking would pass for calm."""
    surroundings, bank, count = state.surroundings, state.bank, state.channels.count
    surroundings.newest = newest = (surroundings.newest + 1) % _NOTES
    for band in range(_BANDS):
        first, stop = surroundings.rows[band, 0], surroundings.rows[band, 1]
        for c in range(count):
            surroundings.power[c] = ZERO
        for row in range(first, stop):
            for c in range(count):
                surroundings.power[c] += row_power(bank, row, c)
        share = f32(1 / max(stop - first, 1))
        for c in range(count):
            power, older = share * surroundings.power[c], surroundings.notes[newest, band, c]
            is_known = (state.channels.unsearched_samples[c] == 0) & (power > ZERO)
            surroundings.notes[newest, band, c] = np.sqrt(power) if is_known else older


@kernel
def describe_surroundings(state: State, c: int) -> None:
    """Fill `state.surroundings.values`. The probes must have been run for this moment."""
    values = state.surroundings.values
    for band in range(_BANDS):
        _describe_band(state, band, c, values[band * (1 + _SPANS) :])
    k, out = _BANDS * (1 + _SPANS), state.features.outputs
    for probe in range(COMPLEX):
        if not BAND_STOP <= probe < SPIKE_STOP:
            power = out[probe] * out[probe] + out[COMPLEX + probe] * out[COMPLEX + probe]
            values[k] = soft_log(power / background_rms(state, probe, c) ** 2, 0.5)
            k += 1
    # The calm spectrum's shape says how far the bands beside the ripple's can be trusted.
    calm = background_rms(state, BAND_LEVEL_PROBE, c)
    for probe in FLANK_PROBES:
        values[k] = soft_log(background_rms(state, probe, c) / calm, _DEEPEST_FALL)
        k += 1
    values[k] = soft_log(state.bank.strongest[c], 0.5)
    for setting in range(_SETTINGS):
        values[k + 1 + setting] = state.features.setting[setting]


@kernel
def _describe_band(state: State, band: int, c: int, values: Array) -> None:
    """Its amplitude now, and its mean in each span of the past."""
    surroundings = state.surroundings
    first, stop = surroundings.rows[band, 0], surroundings.rows[band, 1]
    # A low rate may leave no room above the ripple band.
    power = mean_power(state.bank, first, stop, c) if first < stop else 1.0
    values[0] = soft_log(math.sqrt(power), 0.3)
    for span in range(_SPANS):
        total = ZERO
        for age in range(_AGES[span], _AGES[span + 1]):
            total += surroundings.notes[(surroundings.newest - age) % _NOTES, band, c]
        values[1 + span] = soft_log(float(total) / (_AGES[span + 1] - _AGES[span]), 0.3)
