"""Fifth stage: follows each threshold crossing to a decision, and then to its end."""

import math

from rtripple.arrays import Array
from rtripple.config.detection import DetectorConfig
from rtripple.detect import gates, reports
from rtripple.detect.bank import strongest_row
from rtripple.detect.measure import measure_event
from rtripple.detect.network import judge_moment
from rtripple.detect.reports import report
from rtripple.dsp.intake import GOOD
from rtripple.dsp.kernels import INT, REAL, WRAP, State, f32, i32, kernel, per_channel, record

IDLE, UNDECIDED, ACCEPTED, REFUSED, ENDED, LINGERING = range(6)
# What befell an episode, from least to most telling.
UNEVENTFUL, OVERLONG, MET_SPIKE, MET_ARTIFACT, INTERRUPTED = range(5)
_PATIENCE_S = 0.05  # for the gates to open, beyond any minimum duration
_REBOUND = 3.0  # a rise in power, after a dip, that is a new event
_EDGE_SHARE = f32(0.6)  # of the power at which the channel's own level starts a candidate
_RINGING_OUT = 0.7  # in a cycle; a resonator that is left to itself falls further
_LUCK = 20.0  # the network may decide early, on whichever channel noise has helped most
# An artifact can strike every channel at once. Its paperwork is spread over the next samples.
_REJECTIONS_PER_SAMPLE, _MEASUREMENTS_PER_SAMPLE = 4, 1

EPISODES = record(
    least_age=INT,
    least_cycles=REAL,
    longest=INT,
    patience=INT,
    refractory=INT,
    rejections_left=INT,
    measurements_left=INT,
    looks_left=INT,
    threshold=per_channel(),  # the noise floor
    least=per_channel(),  # a second threshold, from the channel's own level; 0 unless learned
    edge=per_channel(),
    announced=per_channel(of=i32),  # whether Python wants to hear of every candidate
    age=per_channel(of=i32),  # samples for which the envelope has been above the edge
    stage=per_channel(of=i32),
    began=per_channel(of=INT),
    give_up_at=per_channel(of=INT),
    free_at=per_channel(of=INT),
    look_at=per_channel(of=INT),  # when the network next judges the candidate
    chance=per_channel(),  # the highest so far
    peak=per_channel(),
    trough=per_channel(),  # the lowest envelope since the peak
    peak_row=per_channel(of=i32),
    gate=per_channel(of=i32),  # the one that was closed at the peak
    fate=per_channel(of=i32),
)


def set_up_episodes(episodes: State, config: DetectorConfig, rate: float) -> None:
    episodes.least_age = math.ceil(config.min_duration_ms * rate / 1000)
    episodes.least_cycles = config.min_cycles
    # The causal envelope outlasts the event, so the verdict on length is left to the measurement.
    episodes.longest = round((config.max_duration_ms / 1000 + 0.1) * rate)
    waiting_s = max(config.min_duration_ms / 1000, config.min_cycles / config.band_hz[0])
    episodes.patience = round((waiting_s + _PATIENCE_S) * rate)
    if config.kind == "learned":
        episodes.patience = episodes.longest
    episodes.refractory = math.ceil(config.refractory_ms * rate / 1000)


@kernel
def follow_episodes(state: State, history: Array, envelopes: Array) -> None:
    episodes, bank = state.episodes, state.bank
    row = state.now & WRAP
    busy = i32(0)
    for c in range(state.channels.count):
        envelope = bank.envelope[c]
        envelopes[row, c] = envelope
        age = min(i32(episodes.age[c] + 1), i32(2**30))
        edge = max(episodes.edge[c], _EDGE_SHARE * episodes.least[c])
        episodes.age[c] = age if envelope > edge else i32(0)
        crossed = envelope > max(episodes.threshold[c], episodes.least[c])
        busy = i32(busy | episodes.stage[c] | i32(crossed))
    if not busy:
        return
    episodes.rejections_left = _REJECTIONS_PER_SAMPLE
    episodes.measurements_left = _MEASUREMENTS_PER_SAMPLE
    episodes.looks_left = state.network.looks_per_sample
    for c in range(state.channels.count):
        crossed = bank.envelope[c] > max(episodes.threshold[c], episodes.least[c])
        if episodes.stage[c] != IDLE or crossed:
            _step(state, history, envelopes, c)
            if episodes.stage[c] == ENDED and episodes.measurements_left > 0:
                episodes.measurements_left -= 1
                _conclude(state, history, c)


@kernel
def interrupt_episodes(state: State, history: Array) -> None:
    """End every episode now, because the signal does not go on."""
    episodes = state.episodes
    for c in range(state.channels.count):
        stage = episodes.stage[c]
        if stage == UNDECIDED:
            _decide(state, c, episodes.gate[c])
        if IDLE < stage < ENDED:
            episodes.fate[c] = INTERRUPTED
        if IDLE < stage <= ENDED:
            _conclude(state, history, c)


@kernel
def _step(state: State, history: Array, envelopes: Array, c: int) -> None:
    episodes = state.episodes
    deaf = state.channels.deaf_for[c] > 0
    if episodes.stage[c] == IDLE:
        if deaf or state.now < episodes.free_at[c]:
            return
        _begin(state, c)
    if episodes.stage[c] == LINGERING and episodes.age[c] == 0:
        episodes.stage[c] = IDLE
    if not IDLE < episodes.stage[c] < ENDED:
        return

    envelope = state.bank.envelope[c]
    at_peak = envelope > episodes.peak[c] and not deaf
    episodes.trough[c] = envelope if at_peak else min(episodes.trough[c], envelope)
    is_learned = state.network.is_on
    if envelope > _REBOUND * episodes.trough[c] and (is_learned or episodes.stage[c] != UNDECIDED):
        episodes.age[c] = 0
    if at_peak:
        episodes.peak[c] = envelope
        episodes.peak_row[c] = strongest_row(state.bank, c)
    overlong = state.now - episodes.began[c] > episodes.longest
    fate = INTERRUPTED if deaf else _mishap(state.gates, c, overlong)
    episodes.fate[c] = max(episodes.fate[c], fate)
    over = deaf or overlong or episodes.age[c] == 0
    if episodes.stage[c] == UNDECIDED:
        waiting = not over and state.now < episodes.give_up_at[c]
        if waiting and is_learned:
            _ask_network(state, history, envelopes, c)
        elif waiting:
            _ask_gates(state, envelopes, c, at_peak)
        elif episodes.rejections_left > 0:
            episodes.rejections_left -= 1
            _decide(state, c, episodes.gate[c])
        else:
            episodes.give_up_at[c] = state.now
    if over and episodes.stage[c] != UNDECIDED:
        episodes.stage[c] = ENDED


@kernel
def _begin(state: State, c: int) -> None:
    episodes = state.episodes
    episodes.stage[c] = UNDECIDED
    episodes.began[c] = state.now - min(episodes.age[c] - 1, episodes.longest // 2)
    episodes.give_up_at[c] = state.now + episodes.patience
    episodes.look_at[c] = state.now
    episodes.peak[c] = episodes.chance[c] = 0
    episodes.gate[c] = gates.TRANSIENT
    episodes.fate[c] = UNEVENTFUL
    if episodes.announced[c]:
        report(state.reports, reports.CANDIDATE, c, 0)


@kernel
def _mishap(memory: State, c: int, overlong: bool) -> int:
    if memory.over_ceiling_for[c] > 0:
        return MET_ARTIFACT
    if memory.spike and memory.since_spike[c] == 0:
        return MET_SPIKE
    return OVERLONG if overlong else UNEVENTFUL


@kernel
def _ask_gates(state: State, envelopes: Array, c: int, at_peak: bool) -> None:
    episodes, bank = state.episodes, state.bank
    # The classic rule asks only that the threshold was reached at some time in the event.
    if not bank.sections and bank.envelope[c] <= episodes.threshold[c]:
        return
    gate = gates.closed_gate(state, envelopes, c) or _last_objection(state, c)
    if gate == gates.PASSED:
        _decide(state, c, gate)
    elif at_peak:
        episodes.gate[c] = gate
        # A large ripple is still growing too fast to pass when patience would run out.
        episodes.give_up_at[c] = max(episodes.give_up_at[c], state.now + state.gates.cycle)


@kernel
def _ask_network(state: State, history: Array, envelopes: Array, c: int) -> None:
    """A rejection names the cause that held at the candidate's highest chance."""
    episodes, network = state.episodes, state.network
    if state.gates.over_ceiling_for[c] > 0:
        episodes.gate[c] = gates.AMPLITUDE
        return
    earlier = envelopes[(state.now - state.gates.cycle) & WRAP, c]
    is_due = state.now >= episodes.look_at[c] and state.bank.envelope[c] > _RINGING_OUT * earlier
    if not is_due or episodes.looks_left == 0:
        return
    episodes.looks_left -= 1
    episodes.look_at[c] = state.now + network.look_every
    gate = judge_moment(state, history, envelopes, c)
    if gate == gates.PASSED and state.gates.common_mode and gates.is_common(state, c, _LUCK):
        gate = gates.COMMON_MODE
    gate = gate or _last_objection(state, c)
    if gate == gates.PASSED or network.chance >= episodes.chance[c]:
        episodes.gate[c], episodes.chance[c] = gate, network.chance
    if gate == gates.PASSED:
        _decide(state, c, gate)


@kernel
def _last_objection(state: State, c: int) -> int:
    episodes = state.episodes
    cycles = episodes.age[c] * state.bank.cycles_per_sample[episodes.peak_row[c]]
    if episodes.age[c] < episodes.least_age or cycles < episodes.least_cycles:
        return gates.DURATION
    return gates.PASSED if state.channels.condition[c] == GOOD else gates.BAD_DATA


@kernel
def _decide(state: State, c: int, gate: int) -> None:
    episodes = state.episodes
    accepted = gate == gates.PASSED
    episodes.stage[c] = ACCEPTED if accepted else REFUSED
    if accepted:
        episodes.free_at[c] = state.now + episodes.refractory
    row = report(state.reports, reports.RIPPLE if accepted else reports.REJECTED, c, gate)
    state.reports.rows[row, 3] = state.now - episodes.began[c]
    state.reports.rows[row, 4] = episodes.chance[c]


@kernel
def _conclude(state: State, history: Array, c: int) -> None:
    episodes, found = state.episodes, state.measure
    near = state.bank.cycles_per_sample[episodes.peak_row[c]]
    measure_event(state, history, c, episodes.began[c], near)
    row = report(state.reports, reports.VERDICT, c, episodes.fate[c])
    rows = state.reports.rows
    rows[row, 3], rows[row, 4] = found.onset_ago, found.length
    rows[row, 5], rows[row, 6] = found.amplitude, found.cycles_per_sample
    rows[row, 7] = found.peak_ago
    rows[row, 8] = (found.amplitude - state.levels.mean[c]) / state.levels.sd[c]
    # A veto channel must go on announcing an artifact for as long as it lasts.
    lingers = episodes.age[c] > 0 and not episodes.announced[c]
    episodes.stage[c] = LINGERING if lingers else IDLE
