"""The signs of `rules = 2`: one fixed test of every contact. Stored runs replay through it.

Ripples and spikes are brief, so between them a contact returns to its background. Each test asks
whether it has stopped doing so. All sizes are natural logarithms of amplitude.
"""

import math

import numpy as np

from rtripple.config import Config
from rtripple.dsp.intake import FLAT
from rtripple.dsp.kernels import INT, REAL, State, f32, i32, kernel, per_channel, record
from rtripple.dsp.mains import HUM_LEFT
from rtripple.guard.findings import (
    CHANGED,
    MUSCLE_SIGN,
    NO_SIGN,
    RAILING,
    RHYTHMIC,
    SUSTAINED,
    add_finding,
)
from rtripple.guard.railing import follow_railing
from rtripple.guard.roles import TRIGGERING, UNWATCHED
from rtripple.guard.watch import BANDS, BETA, BIN_S, FAST, MUSCLE, SLOW
from rtripple.rules import SUSTAINED_RATIO

# Each test counts the bins of a window that pass it: one test for each band being raised, and two
# more. A raised band is also so many of its own SD up, which spares a contact that often swells.
_LOWERED = BANDS  # the test for a fall in any band but the muscle's
_BURSTS = BANDS + 1  # the test for the start of a spike
_WINDOW_BINS = np.array([50, 25, 20, 50, 25, 63])  # of each test; `history` holds at most 63
_NEEDED_BINS = np.array([42, 21, 17, 15, 22, 7])  # of those, which must pass it
_RAISED_SD = np.array([1.0, 1.0, 1.2, 2.5])  # for each band
_LOWERED_BY = math.log(3.5)  # a lowered band is this far down,
_LOWERED_SD = 1.5  # and this many of its own SD
_BURST_OVER_RAISED = math.log(1.4)  # a spike is this far above a raised beta band,
_BURST_SD = 2.0  # and this many of that band's SD above its mean
_LONGEST_BEAT_BINS = 22  # spikes that are further apart, 0.88 s, make no rhythm
_STEADY_BINS = 25  # a beat must have lasted this long, 1 s
_SETTLING_BINS = 12  # of clean signal, before a contact is learnt from
_LEAST_BINS = 50  # of background, to tell a rhythm or a fall by
_ENOUGH_BINS = 750  # of background, 30 s, after which its anchor is fixed
_MOST_DRIFT = math.log(2)  # of the background from that anchor
_LASTING_BINS = 25  # a sign this long may stop the detector's baseline from adapting
_MANY_BINS = 2**20  # counting stops here, short of overflow

FIXED_SIGNS = record(
    raised_by=REAL,  # the log of the amplitude ratio that counts as raised
    adaptation=REAL,  # the least weight of a new bin in the background
    since_muted=INT,  # bins since a stimulation train
    role=per_channel(of=i32),  # UNWATCHED, WATCHED or TRIGGERING
    clean_bins=per_channel(of=i32),  # since the contact was last flat or not finite
    learnt=per_channel(of=i32),  # bins of background so far
    slow_power=per_channel(),  # of the slow band, smoothed since a bin is shorter than its cycles
    size=(REAL, (BANDS,)),  # scratch: the log amplitude in each band, of the contact at hand
    mean=per_channel(BANDS),  # of that log amplitude, on the background
    variance=per_channel(BANDS),  # of the same
    anchor=per_channel(BANDS),  # the mean early in the run, from which it may drift only so far
    # For each test, one bit for each recent bin, the newest lowest.
    history=per_channel(BANDS + 2, of=np.int64),
    passed=per_channel(BANDS + 2, of=i32),  # the bits that are set within the test's window
    in_burst=per_channel(of=i32),  # whether the last bin held a spike
    since_burst=per_channel(of=i32),  # bins since one began
    beat=per_channel(of=i32),  # bins between the last two
    beats=per_channel(of=i32),  # intervals in a row that were as long as the one before
    lasted=per_channel(of=i32),  # bins with a sign, less those since without
    changed_for=INT,  # the same, for a change of background
)


def set_up_fixed_signs(signs: State, config: Config) -> None:
    signs.since_muted = _MANY_BINS
    signs.raised_by = math.log(config.trigger.sustained_ratio or SUSTAINED_RATIO)
    signs.adaptation = BIN_S / config.baseline.adapt_s


def forget_fixed_background(signs: State) -> None:
    signs.changed_for = 0
    for name in ("learnt", "clean_bins", "history", "passed", "beats", "lasted"):
        getattr(signs, name)[:] = 0


@kernel
def look_for_fixed_signs(guard: State) -> None:
    """Report the contact whose sign has lasted longest, with that time in seconds."""
    signs, watch, count = guard.fixed, guard.watch, guard.watch.contacts.count
    signs.since_muted = 0 if watch.was_muted else signs.since_muted + 1
    worst, sign, live, lowered, changed = 0, NO_SIGN, 0, 0, -1
    for c in range(count):
        signs.since_burst[c] = min(signs.since_burst[c] + 1, _MANY_BINS)
        if signs.role[c] == UNWATCHED or watch.was_muted:
            continue
        own = _examine(guard, c)
        signs.lasted[c] = max(signs.lasted[c] + (1 if own >= RAILING else -1), 0)
        is_worse = sign < RAILING or (own >= RAILING and signs.lasted[c] > signs.lasted[worst])
        if own != NO_SIGN and is_worse:
            worst, sign = c, own
        live += signs.clean_bins[c] > 0
        if signs.clean_bins[c] > 0 and _holds(signs, _LOWERED, c):
            lowered += 1
            changed = c if changed < 0 or signs.role[c] & TRIGGERING else changed
    if not watch.was_muted:
        is_changed = changed >= 0 and ((signs.role[changed] & TRIGGERING) > 0 or 2 * lowered > live)
        signs.changed_for = max(signs.changed_for + (1 if is_changed else -1), 0)
        lasted = signs.lasted[worst] if sign >= RAILING else 0
        if is_changed and signs.changed_for > lasted:
            worst, sign, lasted = changed, CHANGED, signs.changed_for
        if sign != NO_SIGN:
            add_finding(guard.findings, worst, sign, lasted * BIN_S, 0.0)
        if guard.findings.holds_baseline and (sign == CHANGED or lasted >= _LASTING_BINS):
            guard.findings.lasting_for = 2 * _LASTING_BINS


@kernel
def _examine(guard: State, c: int) -> int:
    signs, watch = guard.fixed, guard.watch
    signs.slow_power[c] += f32(0.5) * (watch.power[SLOW, c] - signs.slow_power[c])
    for band in range(BANDS):
        power = signs.slow_power[c] if band == SLOW else watch.power[band, c]
        signs.size[band] = 0.5 * math.log(power + f32(1e-30))
    is_calibrating = guard.now < guard.learn_until or signs.learnt[c] < _SETTLING_BINS
    is_dead = watch.worst[c] >= FLAT or (is_calibrating and watch.mains.residual_hum[c] > HUM_LEFT)
    signs.clean_bins[c] = 0 if is_dead else min(signs.clean_bins[c] + 1, _MANY_BINS)
    sign = NO_SIGN if is_calibrating else _test(guard, c)
    is_suspect = (
        signs.lasted[c] > 0 or sign != NO_SIGN or 2 * signs.passed[_LOWERED, c] > _LEAST_BINS // 2
    )
    if signs.clean_bins[c] > _SETTLING_BINS and not is_suspect:
        _learn(signs, c)
    return sign


@kernel
def _test(guard: State, c: int) -> int:
    signs = guard.fixed
    is_known = signs.learnt[c] >= _LEAST_BINS
    is_lowered = False
    for band in range(BANDS):
        above, sd = signs.size[band] - signs.mean[band, c], math.sqrt(signs.variance[band, c])
        is_raised = above > max(signs.raised_by, _RAISED_SD[band] * sd)
        _record(signs, band, c, is_raised and (is_known or band != SLOW))
        is_lowered |= band != MUSCLE and -above > max(_LOWERED_BY, _LOWERED_SD * sd)
    _record(signs, _LOWERED, c, is_lowered and is_known and signs.clean_bins[c] > 0)
    is_rhythmic, is_railing = _follow_bursts(signs, c), follow_railing(guard, c)
    if _holds(signs, FAST, c) or _holds(signs, BETA, c) or _holds(signs, SLOW, c):
        return SUSTAINED
    if is_railing:
        return RAILING
    if is_rhythmic:
        return RHYTHMIC
    return MUSCLE_SIGN if _holds(signs, MUSCLE, c) else NO_SIGN


@kernel
def _follow_bursts(signs: State, c: int) -> bool:
    """Whether spikes come at a steady beat, or in quick succession."""
    least = max(
        signs.raised_by + _BURST_OVER_RAISED, _BURST_SD * math.sqrt(signs.variance[BETA, c])
    )
    in_burst = signs.size[BETA] - signs.mean[BETA, c] > least
    since = signs.since_burst[c]
    begins = in_burst and not signs.in_burst[c] and since > 2
    signs.in_burst[c] = in_burst
    _record(signs, _BURSTS, c, begins)
    beat = signs.beat[c]
    if begins:
        slack = max(1, beat // 4)
        is_double = abs(since - 2 * beat) <= slack and beat <= _LONGEST_BEAT_BINS
        if abs(since - beat) <= slack and since <= _LONGEST_BEAT_BINS:
            signs.beats[c], signs.beat[c] = signs.beats[c] + 1, since
        elif is_double and signs.since_muted < since:  # one was hidden by a train
            signs.beats[c] += 1
        elif not is_double or signs.beats[c] == 0:  # or else one may have been too small
            signs.beats[c], signs.beat[c] = 0, since
        signs.since_burst[c], beat = 0, signs.beat[c]
    beats, since = signs.beats[c], signs.since_burst[c]
    # Three intervals do for a slow beat, but a cluster of sharp waves can be that regular too.
    is_steady = beats >= 2 and (beats + 1) * beat >= (
        _STEADY_BINS if beats > 2 else 2 * _STEADY_BINS
    )
    is_dense = _holds(signs, _BURSTS, c) and since <= _LONGEST_BEAT_BINS // 3
    return bool((is_steady and since <= 1.25 * beat) or is_dense)


@kernel
def _learn(signs: State, c: int) -> None:
    learnt = signs.learnt[c] = min(signs.learnt[c] + 1, _MANY_BINS)
    rate = max(1 / learnt, signs.adaptation)
    for band in range(BANDS):
        if 2 * signs.passed[band, c] > _NEEDED_BINS[band]:
            continue
        away = signs.size[band] - signs.mean[band, c]
        if learnt > _SETTLING_BINS:  # so that no artifact counts for much
            most = 3 * math.sqrt(signs.variance[band, c]) + 0.3
            away = min(max(away, -most), most)
        mean = signs.mean[band, c] + rate * away
        signs.variance[band, c] = (1 - rate) * (signs.variance[band, c] + rate * away * away)
        if learnt <= _ENOUGH_BINS:
            signs.anchor[band, c] = mean
        anchor = signs.anchor[band, c]
        signs.mean[band, c] = min(max(mean, anchor - _MOST_DRIFT), anchor + _MOST_DRIFT)


@kernel
def _record(signs: State, test: int, c: int, passes: bool) -> None:
    history = signs.history[test, c]
    signs.passed[test, c] += int(passes) - ((history >> (_WINDOW_BINS[test] - 1)) & 1)
    signs.history[test, c] = (history << 1) | int(passes)


@kernel
def _holds(signs: State, test: int, c: int) -> bool:
    return bool(signs.passed[test, c] >= _NEEDED_BINS[test])
