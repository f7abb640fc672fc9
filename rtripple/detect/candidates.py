"""Fifth stage: follows each threshold crossing to a decision, and then to its end.

Each channel is in one stage. `_advance` makes these moves, and may make several on one sample.

    From       When                                                 To
    IDLE       the envelope crosses the threshold                   UNDECIDED
    UNDECIDED  the gates or the network pass it                     ACCEPTED   reports a ripple
    UNDECIDED  it is over, or has waited too long                   REFUSED    reports a rejection
    ACCEPTED   it is over: below the edge, too long, or unsearched  ENDED
    REFUSED    it is over                                           ENDED
    ENDED      its turn to be measured has come                     LINGERING  reports a verdict
    LINGERING  the envelope is below the edge                       IDLE
"""

import math

from rtripple.arrays import Array
from rtripple.config.detection import DetectorConfig
from rtripple.detect import gates, reports
from rtripple.detect.bank import strongest_row
from rtripple.detect.broadband import is_broadband
from rtripple.detect.measure import measure_event
from rtripple.detect.network import judge_moment, samples_to_skip
from rtripple.detect.reports import report
from rtripple.dsp.intake import GOOD
from rtripple.dsp.kernels import INT, REAL, WRAP, State, f32, i32, kernel, per_channel, record

IDLE = 0
UNDECIDED = 1
ACCEPTED = 2
REFUSED = 3
ENDED = 4
LINGERING = 5
# What interrupted a candidate, from the least grave to the gravest.
UNEVENTFUL = 0
OVERLONG = 1
MET_SPIKE = 2
MET_ARTIFACT = 3
INTERRUPTED = 4
_WAIT_S = 0.05  # for the gates to open, beyond any minimum duration
_REBOUND = 3.0  # a rise in power, after a dip, that is a new event
_EDGE_SHARE = f32(0.6)  # of the power at which the channel's own level starts a candidate
_RINGING_OUT = 0.7  # in a cycle; a resonator that is left to itself falls further
_NOISE_BOOST = 20.0  # the network may decide early, on whichever channel noise has helped most
# An artifact can strike every channel at once. The work on it is spread over the next samples.
_REJECTIONS_PER_SAMPLE = 4
_MEASUREMENTS_PER_SAMPLE = 1

CANDIDATES = record(
    least_samples=INT,  # above the edge, before a decision
    least_cycles=REAL,  # the same limit, in cycles
    longest=INT,  # working samples, after which a candidate is ended
    longest_wait=INT,  # working samples for the gates to open
    refractory=INT,  # working samples after a ripple
    hopeless_share=REAL,  # of `min_chance`, under which a rejection is only counted; 0 lists all
    rejections_left=INT,  # that may be made on this sample, over all channels
    measurements_left=INT,  # of ended events, on this sample
    judgements_left=INT,  # by the network, on this sample
    threshold=per_channel(),  # from the noise; this and the other levels are power over its median
    level_threshold=per_channel(),  # a second one, from the channel's own level; 0 unless learned
    edge=per_channel(),  # where an event begins and ends
    is_announced=per_channel(of=i32),  # whether Python wants to hear of every candidate
    samples_above_edge=per_channel(of=i32),  # in a row
    stage=per_channel(of=i32),  # IDLE to LINGERING
    began=per_channel(of=INT),  # the working sample of the onset
    reject_at=per_channel(of=INT),  # the working sample at which waiting ends
    refractory_until=per_channel(of=INT),  # a working sample
    # The working sample at which the network next judges the candidate.
    judge_at=per_channel(of=INT),
    chance=per_channel(),  # of a ripple: the highest so far
    peak=per_channel(),  # the highest envelope so far
    trough=per_channel(),  # the lowest since that peak
    peak_row=per_channel(of=i32),  # the bank's strongest row at the peak
    gate=per_channel(of=i32),  # the one that was closed at the peak
    interruption=per_channel(of=i32),  # the gravest so far, UNEVENTFUL to INTERRUPTED
    is_listed=per_channel(of=i32),  # whether its decision was reported, and so its verdict is
    hopeless=per_channel(len(gates.REASONS), of=i32),  # rejections by gate, since Python took them
)


def set_up_candidates(candidates: State, config: DetectorConfig, rate: float) -> None:
    candidates.least_samples = math.ceil(config.min_duration_ms * rate / 1000)
    candidates.least_cycles = config.min_cycles
    # The causal envelope outlasts the event, so the verdict on length is left to the measurement.
    candidates.longest = round((config.max_duration_ms / 1000 + 0.1) * rate)
    waiting_s = max(config.min_duration_ms / 1000, config.min_cycles / config.band_hz[0])
    candidates.longest_wait = round((waiting_s + _WAIT_S) * rate)
    if config.kind == "learned":
        candidates.longest_wait = candidates.longest
    candidates.refractory = math.ceil(config.refractory_ms * rate / 1000)


@kernel
def follow_candidates(state: State, history: Array, envelopes: Array) -> None:
    candidates, bank = state.candidates, state.bank
    row = state.now & WRAP
    busy = i32(0)
    for c in range(state.channels.count):
        envelope = bank.envelope[c]
        envelopes[row, c] = envelope
        age = min(i32(candidates.samples_above_edge[c] + 1), i32(2**30))
        edge = max(candidates.edge[c], _EDGE_SHARE * candidates.level_threshold[c])
        candidates.samples_above_edge[c] = age if envelope > edge else i32(0)
        crossed = envelope > max(candidates.threshold[c], candidates.level_threshold[c])
        busy = i32(busy | candidates.stage[c] | i32(crossed))
    if not busy:
        return
    candidates.rejections_left = _REJECTIONS_PER_SAMPLE
    candidates.measurements_left = _MEASUREMENTS_PER_SAMPLE
    candidates.judgements_left = state.network.judgements_per_sample
    for c in range(state.channels.count):
        crossed = bank.envelope[c] > max(candidates.threshold[c], candidates.level_threshold[c])
        if candidates.stage[c] != IDLE or crossed:
            _advance(state, history, envelopes, c)


@kernel
def interrupt_candidates(state: State, history: Array) -> None:
    """End every candidate now, because the signal does not go on."""
    candidates = state.candidates
    for c in range(state.channels.count):
        stage = candidates.stage[c]
        if stage == UNDECIDED:
            _decide(state, c, candidates.gate[c])
        if _is_open(stage):
            candidates.interruption[c] = INTERRUPTED
        if _is_open(stage) or stage == ENDED:
            _report_verdict(state, history, c)


@kernel
def _is_open(stage: int) -> bool:
    return stage in (UNDECIDED, ACCEPTED, REFUSED)


@kernel
def _advance(state: State, history: Array, envelopes: Array, c: int) -> None:
    candidates = state.candidates
    is_unsearched = state.channels.unsearched_samples[c] > 0
    if candidates.stage[c] == IDLE:
        if not is_unsearched and state.now >= candidates.refractory_until[c]:
            _begin(state, c)
    elif candidates.stage[c] == LINGERING and candidates.samples_above_edge[c] == 0:
        candidates.stage[c] = IDLE
    if _is_open(candidates.stage[c]):
        at_peak = _follow_peak(state, c, is_unsearched)
        is_over = _check_end(state, c, is_unsearched)
        if candidates.stage[c] == UNDECIDED:
            _try_to_decide(state, history, envelopes, c, at_peak, is_over)
        if is_over and candidates.stage[c] != UNDECIDED:
            candidates.stage[c] = ENDED
    if candidates.stage[c] == ENDED and candidates.measurements_left > 0:
        candidates.measurements_left -= 1
        _report_verdict(state, history, c)


@kernel
def _follow_peak(state: State, c: int, is_unsearched: bool) -> bool:
    """Return whether the envelope is at a new peak. A rebound after a dip ends the candidate."""
    candidates, envelope = state.candidates, state.bank.envelope[c]
    at_peak = envelope > candidates.peak[c] and not is_unsearched
    candidates.trough[c] = envelope if at_peak else min(candidates.trough[c], envelope)
    can_rebound = state.network.is_on or candidates.stage[c] != UNDECIDED
    if can_rebound and envelope > _REBOUND * candidates.trough[c]:
        candidates.samples_above_edge[c] = 0
    if at_peak:
        candidates.peak[c] = envelope
        candidates.peak_row[c] = strongest_row(state.bank, c)
    return bool(at_peak)


@kernel
def _check_end(state: State, c: int, is_unsearched: bool) -> bool:
    """Note any interruption, and return whether the candidate is over."""
    candidates = state.candidates
    overlong = state.now - candidates.began[c] > candidates.longest
    interruption = INTERRUPTED if is_unsearched else _interruption(state.gates, c, overlong)
    candidates.interruption[c] = max(candidates.interruption[c], interruption)
    return bool(is_unsearched or overlong or candidates.samples_above_edge[c] == 0)


@kernel
def _try_to_decide(
    state: State, history: Array, envelopes: Array, c: int, at_peak: bool, is_over: bool
) -> None:
    candidates = state.candidates
    is_waiting = not is_over and state.now < candidates.reject_at[c]
    if is_waiting and state.network.is_on:
        _ask_network(state, history, envelopes, c)
    elif is_waiting:
        _ask_gates(state, history, envelopes, c, at_peak)
    elif candidates.rejections_left > 0:
        candidates.rejections_left -= 1
        _decide(state, c, candidates.gate[c])
    else:
        candidates.reject_at[c] = state.now


@kernel
def _begin(state: State, c: int) -> None:
    candidates = state.candidates
    candidates.stage[c] = UNDECIDED
    candidates.began[c] = state.now - min(
        candidates.samples_above_edge[c] - 1, candidates.longest // 2
    )
    candidates.reject_at[c] = state.now + candidates.longest_wait
    candidates.judge_at[c] = state.now
    candidates.peak[c] = candidates.chance[c] = 0
    candidates.gate[c] = gates.TRANSIENT
    candidates.interruption[c] = UNEVENTFUL
    if candidates.is_announced[c]:
        report(state.reports, reports.CANDIDATE, c, 0)


@kernel
def _interruption(memory: State, c: int, overlong: bool) -> int:
    if memory.over_ceiling_for[c] > 0:
        return MET_ARTIFACT
    if memory.spike and memory.since_spike[c] == 0:
        return MET_SPIKE
    return OVERLONG if overlong else UNEVENTFUL


@kernel
def _ask_gates(state: State, history: Array, envelopes: Array, c: int, at_peak: bool) -> None:
    candidates, bank = state.candidates, state.bank
    # The classic rule asks only that the threshold was reached at some time in the event.
    if not bank.sections and bank.envelope[c] <= candidates.threshold[c]:
        return
    gate = gates.closed_gate(state, envelopes, c) or _last_objection(state, c)
    if gate == gates.PASSED and state.broadband.is_on:
        if not _take_turn(state, c):
            return
        if is_broadband(state, history, c):
            gate = candidates.gate[c] = gates.BROADBAND
    if gate == gates.PASSED:
        _decide(state, c, gate)
    elif at_peak:
        _note_cause(candidates, c, gate)
        # A large ripple is still growing too fast to pass when the wait would end.
        candidates.reject_at[c] = max(candidates.reject_at[c], state.now + state.gates.cycle)


@kernel
def _ask_network(state: State, history: Array, envelopes: Array, c: int) -> None:
    """A rejection names the cause that held at the candidate's highest chance."""
    candidates, network = state.candidates, state.network
    if state.gates.over_ceiling_for[c] > 0:
        candidates.gate[c] = gates.AMPLITUDE
        return
    earlier = envelopes[(state.now - state.gates.cycle) & WRAP, c]
    if not (state.bank.envelope[c] > _RINGING_OUT * earlier and _take_turn(state, c)):
        return
    gate = judge_moment(state, history, envelopes, c)
    candidates.judge_at[c] += samples_to_skip(network)
    if gate == gates.PASSED and state.gates.common_mode and gates.is_common(state, c, _NOISE_BOOST):
        gate = gates.COMMON_MODE
    gate = gate or _last_objection(state, c)
    if gate == gates.PASSED and state.broadband.is_on and is_broadband(state, history, c):
        gate = candidates.gate[c] = gates.BROADBAND
    if gate == gates.PASSED or network.chance >= candidates.chance[c]:
        candidates.chance[c] = network.chance
        _note_cause(candidates, c, gate)
    if gate == gates.PASSED:
        _decide(state, c, gate)


@kernel
def _take_turn(state: State, c: int) -> bool:
    """Whether a network may judge this candidate on this sample."""
    candidates = state.candidates
    if state.now < candidates.judge_at[c] or candidates.judgements_left == 0:
        return False
    candidates.judgements_left -= 1
    candidates.judge_at[c] = state.now + state.network.judge_every
    return True


@kernel
def _note_cause(candidates: State, c: int, gate: int) -> None:
    """`broadband` stays, so that it marks all that would be a ripple without that gate."""
    if candidates.gate[c] != gates.BROADBAND:
        candidates.gate[c] = gate


@kernel
def _last_objection(state: State, c: int) -> int:
    candidates = state.candidates
    cycles = candidates.samples_above_edge[c] * state.bank.cycles_per_sample[candidates.peak_row[c]]
    if (
        candidates.samples_above_edge[c] < candidates.least_samples
        or cycles < candidates.least_cycles
    ):
        return gates.DURATION
    return gates.PASSED if state.channels.condition[c] == GOOD else gates.BAD_DATA


@kernel
def _decide(state: State, c: int, gate: int) -> None:
    candidates = state.candidates
    accepted = gate == gates.PASSED
    candidates.stage[c] = ACCEPTED if accepted else REFUSED
    if accepted:
        candidates.refractory_until[c] = state.now + candidates.refractory
    is_hopeless = candidates.chance[c] < candidates.hopeless_share * state.network.min_chance
    candidates.is_listed[c] = accepted or candidates.is_announced[c] or not is_hopeless
    if not candidates.is_listed[c]:
        candidates.hopeless[gate, c] += 1
        return
    row = report(state.reports, reports.RIPPLE if accepted else reports.REJECTED, c, gate)
    state.reports.rows[row, 3] = state.now - candidates.began[c]
    state.reports.rows[row, 4] = candidates.chance[c]


@kernel
def _report_verdict(state: State, history: Array, c: int) -> None:
    candidates, found = state.candidates, state.measure
    # A veto channel must go on announcing an artifact for as long as it lasts.
    lingers = candidates.samples_above_edge[c] > 0 and not candidates.is_announced[c]
    candidates.stage[c] = LINGERING if lingers else IDLE
    if not candidates.is_listed[c]:
        return
    near = state.bank.cycles_per_sample[candidates.peak_row[c]]
    measure_event(state, history, c, candidates.began[c], near)
    row = report(state.reports, reports.VERDICT, c, candidates.interruption[c])
    rows = state.reports.rows
    rows[row, 3], rows[row, 4] = found.onset_ago, found.length
    rows[row, 5], rows[row, 6] = found.amplitude, found.cycles_per_sample
    rows[row, 7] = found.peak_ago
    rows[row, 8] = (found.amplitude - state.levels.mean[c]) / state.levels.sd[c]
