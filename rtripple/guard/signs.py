"""Follows each contact's signs of a seizure over time, and decides what may be learnt.

A sign adds to its contact's *evidence*, which is in seconds: a very large sign adds faster, and a
second without a sign takes one away.
"""

import math
from collections.abc import Sequence

from rtripple.config.trigger import TriggerConfig
from rtripple.dsp.kernels import INT, REAL, State, i32, kernel, per_channel, record
from rtripple.guard import findings as found
from rtripple.guard.findings import NO_SIGN, add_finding
from rtripple.guard.holds import NOTICING_S
from rtripple.guard.measures import (
    LONGEST,
    SETTLING_STEPS,
    add_bin,
    find_floors,
    forget_levels,
    has_settled,
    seconds_to_show,
    take_levels,
)
from rtripple.guard.railing import follow_railing
from rtripple.guard.repertoire import add_step, discard_unlearnt, end_block
from rtripple.guard.roles import DRIVEN, NEAR, NEAR_SCORE, TRIGGERING, UNWATCHED
from rtripple.guard.scores import has_fallen, rescale, rise, youth
from rtripple.guard.watch import BIN_S

LASTING_S = 10.0  # a sign this long disarms: it is what clinics call an electrographic seizure
# Among many young repertoires some are too narrow. So at first a far contact needs more again, by
# this many times what it needs beyond a near one, in a stream of so many contacts.
_YOUNG_FAR = 2.0
_MANY_CONTACTS = 100
_FAR_HOLDS_S = 0.2  # the evidence from which a far contact holds; a near one does at once
_GOES_ON = 0.75  # the share of the needed score at which a sign that has begun goes on

# The pace of a sign: seconds of evidence in a second.
_LARGE_SCORE = 1.8  # above it, the pace grows with the square of the score
_YOUNG_LARGE = 0.5  # so much more while the repertoire is young, and so less to be trusted
_FASTEST = 4.0  # so even the largest sign must last over 2 s
_FAULT_PACE = 3.0  # of railing and of a fallen background, which no contact does when all is well
_FADING_PACE = 0.5  # of a sign that only goes on
_DOUBTFUL_PACE = 0.2  # of high gamma and of habitual spikes, which no seizure consists of alone
_MOST_EVIDENCE = 1.2  # times what is enough, to stay so through a dip

_UNLEARNT_SHARE = 0.5  # of enough evidence, from which a sign is not learnt
_UNLEARNT_SCORE = 3.0  # nor is one this large, however brief
_LASTING_BINS = 50  # for which the detector stops learning, after a second of evidence

_DRIVEN_S = 10.0  # for which a contact that the task drives may show a sign without a break
_SPREAD_S = 3.0  # the evidence on another contact from which such a sign counts at once

_RECENT_BINS = 62  # about the longest window
_HIDDEN_BINS = 16  # with a quarter of them in trains, the windows fill too slowly
_GLANCE_STEPS = 2  # the least that is seen after such trains, before the next

SIGNS = record(
    is_timed=INT,  # whether `trigger.sustained_s` is stated, so that size adds no evidence
    enough_s=REAL,  # the evidence that disarms
    young_far=REAL,  # `_YOUNG_FAR`, scaled down for a stream of few contacts
    train_bits=INT,  # one for each recent bin that a train was in, the newest lowest
    hidden_bins=INT,  # how many of those are set
    is_in_doubt=INT,  # trains have hidden much, and what followed the last one is not yet clear
    elapsed_bins=INT,  # since the last step
    most_evidence=REAL,  # on any contact, after the last step
    most_undriven=REAL,  # and on any that the task does not drive
    has_most_fallen=INT,  # most contacts had a fall in the last step
    role=per_channel(of=i32),
    needed=per_channel(),  # the score at which a sign begins
    is_railing=per_channel(of=i32),
    evidence=per_channel(),
    unbroken_s=per_channel(),  # for which a contact that the task drives has shown a sign
)


def enough_evidence_s(config: TriggerConfig) -> float:
    return max((config.sustained_s or LASTING_S) - NOTICING_S, 0.1)


def set_up_signs(guard: State, config: TriggerConfig, needed_scores: Sequence[float]) -> None:
    signs = guard.signs
    signs.is_timed, signs.enough_s = config.sustained_s is not None, enough_evidence_s(config)
    signs.needed[: len(needed_scores)] = needed_scores
    signs.young_far = _YOUNG_FAR * min(len(needed_scores) / _MANY_CONTACTS, 1)
    if config.sustained_ratio is not None:  # the scales are then that ratio
        guard.scores.stated_rise, signs.needed[:] = math.log(config.sustained_ratio), 1


def forget_signs(signs: State) -> None:
    signs.most_evidence = signs.most_undriven = signs.has_most_fallen = signs.is_in_doubt = 0
    signs.evidence[:] = signs.unbroken_s[:] = signs.is_railing[:] = 0


@kernel
def look_for_signs(guard: State) -> None:
    """Take the newest bin."""
    signs, watch, measuring = guard.signs, guard.watch, guard.measuring
    count = watch.contacts.count
    signs.elapsed_bins += 1
    signs.hidden_bins += watch.was_muted - ((signs.train_bits >> (_RECENT_BINS - 1)) & 1)
    signs.train_bits = (signs.train_bits << 1) | watch.was_muted
    if watch.was_muted:
        signs.is_in_doubt = signs.hidden_bins >= _HIDDEN_BINS
    else:
        for c in range(count):
            signs.is_railing[c] = follow_railing(guard, c)
    if add_bin(measuring, watch):
        take_levels(measuring, watch)
        if signs.is_in_doubt and measuring.since_train >= _GLANCE_STEPS:
            signs.is_in_doubt = measuring.since_train < LONGEST and _glance(guard, count)
        find_floors(measuring, count, LONGEST)
        _weigh_contacts(guard, count, signs.elapsed_bins * BIN_S)
        signs.elapsed_bins = 0
    if signs.is_in_doubt:
        add_finding(guard.findings, 0, found.UNSEEN, 0.0, 0.0)


@kernel
def _glance(guard: State, count: int) -> bool:
    """Whether the little that was seen since the train would be a sign, if it went on."""
    signs = guard.signs
    find_floors(guard.measuring, count, guard.measuring.since_train)
    for c in range(count):
        role = signs.role[c]
        is_judged = role != UNWATCHED and not role & DRIVEN and guard.scores.scale[0, c] > 0
        if is_judged and rise(guard, c, _needed(guard, c), False) >= found.RHYTHMIC:
            return True
    return False


@kernel
def _weigh_contacts(guard: State, count: int, elapsed_s: float) -> None:
    """Report each sign that is new, and the one with the most evidence."""
    signs, findings = guard.signs, guard.findings
    is_calibrating = guard.now < guard.learn_until
    most = most_undriven = 0.0
    worst, worst_sign, live, fallen = -1, NO_SIGN, 0, 0
    for c in range(count):
        if signs.role[c] == UNWATCHED:
            signs.evidence[c] = signs.unbroken_s[c] = 0
            discard_unlearnt(guard.repertoire, c)
            continue
        is_known = guard.repertoire.learnt[c] > 0
        if is_known and guard.scores.scale[0, c] == 0:  # its repertoire came from a baseline
            rescale(guard, c)
        is_known &= has_settled(guard.measuring, c)
        is_low = is_known and has_fallen(guard, c)
        live += is_known and guard.measuring.clean_steps[c] > 0
        fallen += is_low
        sign = NO_SIGN if is_calibrating else _sign(guard, c, is_known, is_low)
        sign = _unless_driven(signs, c, sign, elapsed_s)
        # Room is left for the worst sign, and for doubt.
        is_new = sign != NO_SIGN and signs.evidence[c] == 0
        if is_new and findings.count < found.MOST_FINDINGS - 2:
            add_finding(findings, c, sign, 0.0, seconds_to_show(guard.scores.measure))
        evidence = signs.evidence[c] + _pace(guard, c, sign) * elapsed_s
        signs.evidence[c] = min(max(evidence, 0), _MOST_EVIDENCE * signs.enough_s)
        _learn(guard, c, sign, is_calibrating)
        most = max(most, signs.evidence[c])
        if not signs.role[c] & DRIVEN:
            most_undriven = max(most_undriven, signs.evidence[c])
        holds = sign != NO_SIGN and (signs.role[c] & NEAR or signs.evidence[c] >= _FAR_HOLDS_S)
        if holds and (worst < 0 or signs.evidence[c] > signs.evidence[worst]):
            worst, worst_sign = c, sign
    signs.most_evidence, signs.most_undriven = most, most_undriven
    signs.has_most_fallen = 2 * fallen > live
    if worst >= 0:
        add_finding(findings, worst, worst_sign, signs.evidence[worst], 0.0)
        if findings.holds_baseline and (worst_sign == found.CHANGED or most >= 1):
            findings.lasting_for = _LASTING_BINS


@kernel
def _sign(guard: State, c: int, is_known: bool, is_low: bool) -> int:
    signs = guard.signs
    goes_on = signs.evidence[c] > 0 and not guard.scores.stated_rise
    needed = _needed(guard, c) * (_GOES_ON if goes_on else 1.0)
    sign = rise(guard, c, needed, (signs.role[c] & NEAR) > 0) if is_known else NO_SIGN
    if sign >= found.RHYTHMIC:
        return sign
    if signs.is_railing[c]:
        return found.RAILING
    if is_low and (signs.role[c] & TRIGGERING or signs.has_most_fallen):
        return found.CHANGED
    return sign


@kernel
def _needed(guard: State, c: int) -> float:
    needed = guard.signs.needed[c]
    duller = max(needed - NEAR_SCORE, 0) * guard.signs.young_far * youth(guard.repertoire, c) ** 2
    return float(needed + duller)


@kernel
def _unless_driven(signs: State, c: int, sign: int, elapsed_s: float) -> int:
    if not signs.role[c] & DRIVEN or sign == found.CHANGED:
        return sign
    change = elapsed_s if sign != NO_SIGN else -_DRIVEN_S * elapsed_s  # a second's break ends it
    signs.unbroken_s[c] = min(max(signs.unbroken_s[c] + change, 0), _DRIVEN_S)
    if signs.unbroken_s[c] >= _DRIVEN_S:
        signs.evidence[c] = max(signs.evidence[c], _UNLEARNT_SHARE * signs.enough_s)
    return sign if signs.evidence[c] > 0 or signs.most_undriven >= _SPREAD_S else NO_SIGN


@kernel
def _pace(guard: State, c: int, sign: int) -> float:
    signs, score = guard.signs, guard.scores.score
    if sign == NO_SIGN or (sign == found.MUSCLE_SIGN and signs.evidence[c] > _DOUBTFUL_PACE):
        return -1.0  # so muscle holds, and never disarms
    if sign == found.MUSCLE_SIGN or (
        sign in (found.BROADBAND, found.HABITUAL) and not signs.is_timed
    ):
        return _DOUBTFUL_PACE
    if signs.is_timed:
        return 1.0
    if sign < found.RHYTHMIC:
        return _FAULT_PACE
    if score <= _needed(guard, c):
        return _FADING_PACE
    large = _LARGE_SCORE * (1 + _YOUNG_LARGE * youth(guard.repertoire, c))
    return float(min(max((score / large) ** 2, 1.0), _FASTEST))


@kernel
def _learn(guard: State, c: int, sign: int, is_calibrating: bool) -> None:
    signs, measuring, repertoire = guard.signs, guard.measuring, guard.repertoire
    is_known = repertoire.learnt[c] > 0
    if not is_known and measuring.clean_steps[c] == 0:
        forget_levels(measuring, c)
    is_huge = sign not in (NO_SIGN, found.HABITUAL) and guard.scores.score >= _UNLEARNT_SCORE
    is_lasting = signs.evidence[c] >= _UNLEARNT_SHARE * signs.enough_s
    # A seizure on one contact may be under way on others, short of a sign.
    if is_known and (is_huge or is_lasting or signs.most_evidence >= signs.enough_s):
        discard_unlearnt(repertoire, c)
    elif measuring.clean_steps[c] >= (LONGEST if is_known else SETTLING_STEPS):
        add_step(repertoire, measuring.floors, c)
    has_sign = signs.evidence[c] > 0 or signs.unbroken_s[c] > 0
    if end_block(repertoire, c, measuring.steps, is_calibrating, has_sign):
        rescale(guard, c)
