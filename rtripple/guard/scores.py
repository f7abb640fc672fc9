"""Holds a contact's measures against its repertoire, and names the sign that they show.

A measure's *score* is how far it is above its typical level, over its reach and a margin.
"""

import math

import numpy as np

from rtripple.dsp.kernels import INT, REAL, State, kernel, per_channel, record
from rtripple.guard import findings as found
from rtripple.guard.findings import NO_SIGN
from rtripple.guard.measures import (
    BETA,
    BROAD,
    FALL,
    FAST,
    HISS,
    LARGEST_SPIKE,
    LONG_BETA,
    LONG_FAST,
    MEASURES,
    MUSCLE,
    QUICK_SPIKES,
    SLOW,
    SPIKES,
    TILT,
    WINDOW,
)
from rtripple.guard.repertoire import BLOCK_S, summarise
from rtripple.guard.roles import NEAR_SCORE

# The least change that means anything, however steady a contact is. Waking, sleep and closing the
# eyes move the slow and the long measures, and a few sharp waves move SPIKES.
_MARGIN = np.ones(MEASURES)
_MARGIN[[BROAD, BETA, FAST]] = 0.1, 0.15, 0.2
_MARGIN[[SPIKES, MUSCLE]] = 0.3, 0.4
_MARGIN[[SLOW, TILT]] = 0.5
_MARGIN[[FALL, LONG_BETA, LONG_FAST]] = 0.7
_SPIKES_CLUSTER = 1.5  # spikes come in clusters, so SPIKES passes its reach further than the others
_YOUNG_MARGIN = 0.35  # the least margin after 30 s; it shrinks as the run goes on
_YOUNG_BLOCKS = 30 / BLOCK_S
_PEAKS_OVER_STATED = math.log(1.4)  # where the user states a ratio, spikes must pass it by this
_ALIKE = 0.2  # two levels that differ by less are the same, as far as a second can tell
_TWICE = math.log(2)
_BROADBAND_BETA = 0.6  # muscle and high gamma raise BETA by less than this share of FAST

SCORES = record(
    stated_rise=REAL,  # the log of `trigger.sustained_ratio`, or 0
    scale=per_channel(MEASURES),  # the reach and the margin; 0 until they are worked out
    score=REAL,  # that of the sign that `rise` found last
    measure=INT,  # and its measure
)


@kernel
def rise(guard: State, c: int, needed: float, is_near: bool) -> int:
    """The contact's gravest sign, if a measure scores above `needed`."""
    scores = guard.scores
    sign, scores.score = NO_SIGN, 0.0
    for measure in (SLOW, BETA, FAST, BROAD, TILT, SPIKES, MUSCLE, LONG_BETA, LONG_FAST):
        score = _excess(guard, measure, c) / scores.scale[measure, c]
        own = _meaning(guard, measure, c, is_near) if score > needed else NO_SIGN
        is_graver = own >= found.RHYTHMIC > sign
        is_as_grave = own != NO_SIGN and (own >= found.RHYTHMIC) == (sign >= found.RHYTHMIC)
        if is_graver or (is_as_grave and score > scores.score):
            sign, scores.score, scores.measure = own, score, measure
    return sign


@kernel
def has_fallen(guard: State, c: int) -> bool:
    is_low = _excess(guard, FALL, c) > NEAR_SCORE * guard.scores.scale[FALL, c]
    return bool(is_low and guard.measuring.clean_steps[c] >= WINDOW[FALL])


@kernel
def youth(repertoire: State, c: int) -> float:
    """1 for the first 30 s after calibration began, and less from then on."""
    return float(min(_YOUNG_BLOCKS / max(repertoire.learnt[c], 1), 1.0))


@kernel
def rescale(guard: State, c: int) -> None:
    """Work out the contact's scales from its repertoire."""
    scores, repertoire = guard.scores, guard.repertoire
    summarise(repertoire, c)
    young = _YOUNG_MARGIN * youth(repertoire, c)
    for measure in range(MEASURES):
        reach = repertoire.reach[measure, c] * (_SPIKES_CLUSTER if measure == SPIKES else 1.0)
        scale = reach + max(_MARGIN[measure], young)
        if scores.stated_rise and measure != FALL:
            stated = scores.stated_rise + (_PEAKS_OVER_STATED if measure in (SPIKES, MUSCLE) else 0)
            scale = math.inf if measure == TILT else max(stated, reach)
        scores.scale[measure, c] = scale


@kernel
def _meaning(guard: State, measure: int, c: int, is_near: bool) -> int:
    """What it means that this measure has risen, given the others."""
    slow, beta, fast = _excess(guard, SLOW, c), _excess(guard, BETA, c), _excess(guard, FAST, c)
    spikes = _excess(guard, SPIKES, c)
    is_chewing = measure == SPIKES and _excess(guard, MUSCLE, c) > spikes + _TWICE
    if measure == MUSCLE or is_chewing:  # it fakes ripples, and is no seizure
        return found.MUSCLE_SIGN if is_near else NO_SIGN
    if measure == TILT and fast < _ALIKE:  # slow waves have only stopped
        return NO_SIGN
    # A smooth rhythm such as alpha spills into the next band, and only SLOW may judge it.
    is_spiky = spikes >= beta + 2 * _ALIKE
    is_smooth = fast < _ALIKE and beta < slow and not is_spiky
    if is_smooth and measure in (BETA, BROAD, SPIKES) and not guard.scores.stated_rise:
        return NO_SIGN
    # A fast rhythm leaves the frequencies above it alone.
    is_broadband = _excess(guard, HISS, c) > fast - 1.5 * _ALIKE and beta < _BROADBAND_BETA * fast
    has_flattened = measure == TILT and slow < -_TWICE  # further than a task makes slow waves fall
    if is_broadband and measure in (FAST, BROAD, TILT, LONG_FAST) and not has_flattened:
        return found.BROADBAND
    if is_spiky and measure in (SLOW, BROAD, SPIKES) and _are_habitual(guard, c):
        return found.HABITUAL
    return found.RHYTHMIC if measure == SPIKES and is_spiky else found.SUSTAINED


@kernel
def _are_habitual(guard: State, c: int) -> bool:
    """Whether spikes are of the usual size, and too slow for clinics to call a seizure."""
    floors = guard.measuring.floors
    is_usual = floors[SPIKES, c] < guard.repertoire.typical[LARGEST_SPIKE, c] + _TWICE
    is_slow = floors[QUICK_SPIKES, c] < floors[SPIKES, c] - 2 * _ALIKE
    return bool(is_usual and is_slow and not guard.scores.stated_rise)


@kernel
def _excess(guard: State, measure: int, c: int) -> float:
    return float(guard.measuring.floors[measure, c] - guard.repertoire.typical[measure, c])
