"""Joins the stages into the one compiled function that a block passes through."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba

from rtripple.arrays import Array, Block
from rtripple.detect import reports
from rtripple.detect.bank import BANK, run_bank
from rtripple.detect.broadband import BROADBAND
from rtripple.detect.caching import source_fingerprint
from rtripple.detect.candidates import ACCEPTED, CANDIDATES, follow_candidates, interrupt_candidates
from rtripple.detect.features import FEATURES
from rtripple.detect.gates import GATES, watch_for_artifacts
from rtripple.detect.health import HEALTH, check_health
from rtripple.detect.levels import LEVELS, track_levels
from rtripple.detect.measure import MEASURE
from rtripple.detect.network import NETWORK
from rtripple.detect.reports import REPORTS, report
from rtripple.detect.surroundings import SURROUNDINGS, note_surroundings
from rtripple.detect.tracking import TRACKING, track_background
from rtripple.dsp.intake import INTAKE, take_sample
from rtripple.dsp.kernels import COMPILING, INT, WRAP, State, kernel, record
from rtripple.dsp.mains import MAINS, adapt_mains, cancel_mains
from rtripple.dsp.referencing import CHANNELS, derive_channels
from rtripple.guard.stage import GUARD, run_guard

INTERRUPT = -1  # in place of a first row: end all candidates, and take no samples
# Far below any signal, yet enough to keep silence out of the slow subnormal range.
_DITHER = 1e-12 / 2**31

CHAIN = record(
    now=INT,  # working samples so far; the newest is stored at this index
    tick=INT,  # working samples between two rounds of the slow stages: 20 ms
    dither=INT,  # the state of a generator of noise far below any signal
    intake=INTAKE,
    channels=CHANNELS,
    mains=MAINS,
    bank=BANK,
    gates=GATES,
    levels=LEVELS,
    features=FEATURES,
    network=NETWORK,
    surroundings=SURROUNDINGS,
    broadband=BROADBAND,
    candidates=CANDIDATES,
    tracking=TRACKING,
    health=HEALTH,
    guard=GUARD,
    measure=MEASURE,
    reports=REPORTS,
)

Advance = Callable[[Block, int, int, Array, Array], int]


@kernel
def _working_sample(state: State, history: Array, envelopes: Array, unmuted: Array) -> None:
    channels = state.channels
    state.now += 1
    state.dither = (state.dither * 1664525 + 1013904223) & 0xFFFFFFFF
    dither = (state.dither - 2**31) * _DITHER
    if run_guard(state.guard, state.intake, state.now, dither):
        report(state.reports, reports.SIGN, 0, 0)  # the guard keeps the particulars
    derive_channels(channels, state.intake)
    cancel_mains(state.mains, channels, dither)
    row = state.now & WRAP
    for c in range(channels.count):
        history[row, c] = channels.step[c]
    for c in range(channels.count):
        unmuted[row, c] = channels.unmuted[c]
    run_bank(state.bank, history, state.now, channels.count)
    if watch_for_artifacts(state.gates, state.bank, channels):
        for c in range(channels.count):
            is_wanted = state.gates.reports_spikes or state.candidates.is_announced[c]
            if is_wanted and state.gates.since_spike[c] == 0:
                row = report(state.reports, reports.SPIKE, c, 0)
                state.reports.rows[row, 3] = state.gates.low_band_peak[c]
    # One sample after the slow stages, so that no sample bears the cost of both.
    if state.surroundings.is_on and state.now % state.surroundings.note_every == 1:
        note_surroundings(state)
    follow_candidates(state, history, envelopes)
    if state.now % state.tick == 0:
        for c in range(channels.count):
            # A ripple at 100 or 120 Hz must not be taken for hum.
            state.mains.learning_weight[c] = 0.05 if state.candidates.stage[c] == ACCEPTED else 1.0
        if adapt_mains(state.mains, channels, state.tick):
            report(state.reports, reports.MAINS_FOUND, 0, state.mains.found_hz)
        track_background(state)
        track_levels(state, history)
        check_health(state)


@cache
def compiled_chain() -> Advance:
    """Compile the chain, or load it from numba's cache.

    The result takes (block, first row, stop row, state, rings) and does not check their types.
    It returns `stop`, or stops at the first row with reports and returns minus the next row.
    """
    # numba notices edits to this file only, but it does key its cache on closure variables.
    fingerprint = source_fingerprint()

    def advance(block: Block, first: int, stop: int, states: Array, rings: Array) -> int:
        state, history, envelopes, unmuted = states[0], rings[0], rings[1], rings[2]
        state.reports.count = 0
        if first == INTERRUPT:
            interrupt_candidates(state, history)
            return fingerprint
        for row in range(first, stop):
            if take_sample(state.intake, block, row):
                _working_sample(state, history, envelopes, unmuted)
                if state.reports.count:
                    return -(row + 1)
        return stop

    single, whole = numba.float32, numba.int64
    signature = whole(single[:, ::1], whole, whole, numba.from_dtype(CHAIN)[::1], single[:, :, ::1])
    try:
        dispatcher = numba.njit(cache=True, nogil=True, **COMPILING)(advance)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        dispatcher = numba.njit(nogil=True, **COMPILING)(advance)
    _keep_alive.append(dispatcher)
    entry_point: Advance = _stored(dispatcher, signature) or dispatcher.compile(signature)
    return entry_point


def _stored(dispatcher: Any, signature: Any) -> Any:
    """The cached function or None, without the half second in which numba loads its compiler.

    That is safe since the kernels need none of numba's run-time library.
    """
    with suppress(AttributeError, OSError):  # no cache, or a numba whose private names have changed
        return dispatcher._cache._load_overload(signature, dispatcher.targetctx).entry_point
    return None


_keep_alive: list[Any] = []  # the dispatcher owns the machine code
