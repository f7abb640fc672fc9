"""When a run could trigger, and which of its triggers became a pulse."""

import numpy as np
from pandas import DataFrame

from rtripple.arrays import Array
from rtripple.runlog.records import OF_CANDIDATES
from rtripple.study.analysis.once import once
from rtripple.study.analysis.run.account import REAL, REPLAY, SIMULATION, nature_of
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.signal import spans

# Reasons for withholding that stimulation itself can bring about, and a sham cannot.
_CAUSED_BY_PULSES = ("hold", "disarmed", "unseen", "veto", "bad-data")


def stimulates(run: AnalysedRun) -> bool:
    """Whether its triggers reached a brain, real or simulated. A replay's did if they show."""
    nature, is_live = nature_of(run).name, run.config.trigger.mode == "live"
    if nature == REPLAY:
        return is_live and bool(len(run.artifacts))
    return nature == REAL or (nature == SIMULATION and is_live)


def windows_from(run: AnalysedRun, starts_s: Array) -> Array:
    """The task windows that opened at these times. Each ends when it closes, or the next opens."""
    closings = np.r_[run.in_windows[:, 1], run.end_s]
    closed = closings[np.searchsorted(closings[:-1], starts_s, "right")]
    return np.column_stack([starts_s, np.minimum(closed, np.r_[starts_s[1:], np.inf])])


def hindrances(run: AnalysedRun, windows: Array) -> Array:
    """Why each window could not trigger, or "" if it could.

    Only what stood at its opening counts, since that cannot depend on its arm. A limit counts if it
    was to last through half of a usual window.
    """
    starts = windows[:, 0]
    changes = run.of_kind("hold", "released")
    edges = zip(changes["decided"], changes["trial_type"] == "hold", strict=True)
    patience_s = np.median(windows[:, 1] - starts) / 2 if len(starts) else 0
    free_s = _free_at(run, starts)
    reasons = {
        "disarmed": ~spans.contains(run.armed, starts),
        "out of triggers": free_s == np.inf,
        "held": spans.contains(spans.between(edges, run.end_s), starts),
        "waiting for a limit": free_s > starts + patience_s,
    }
    return np.select(list(reasons.values()), list(reasons), "")


def chances_s(run: AnalysedRun) -> Array:
    """The times of triggers and shams, and of those that only an earlier pulse may have prevented.

    A stretch that ends at the next of these ends by the same rule in every arm.
    """
    withheld = run.of_kind("withheld")
    missed = withheld["decided"][withheld["reason"].isin(_CAUSED_BY_PULSES)].to_numpy(float)
    missed = missed[spans.contains(run.in_windows, missed) & (_free_at(run, missed) <= missed)]
    fired, caps = _fired_s(run), [w.max_triggers for w in run.config.trigger.windows]
    if caps and None not in caps:
        opened = run.in_windows[np.searchsorted(run.in_windows[:, 0], missed, "right") - 1, 0]
        missed = missed[spans.count_between(fired, opened, missed) < max(cap or 0 for cap in caps)]
    return np.sort(np.r_[fired, missed])


def became_pulses(run: AnalysedRun, fired: DataFrame, is_meant: Array) -> Array:
    """Which of the triggers and shams stimulated, given which were meant to."""
    unconfirmed, stray = run.of_kind("unconfirmed"), run.of_kind("stray")
    failed = [*run.of_kind("unsent")["id"], *unconfirmed["id"][unconfirmed["reason"] == "lost"]]
    ids = fired["id"].astype(float)
    came_anyway = ids.isin(stray["id"].dropna().astype(float)).to_numpy()
    return np.asarray(is_meant & ~ids.isin(failed).to_numpy() | came_anyway)


def _fired_s(run: AnalysedRun) -> Array:
    return np.asarray(run.of_kind("trigger", "sham")["decided"], float)


def _free_at(run: AnalysedRun, times: Array) -> Array:
    """When the lockout and the caps, as they stood at each time, would next allow a trigger."""
    trigger, fired = run.config.trigger, _fired_s(run)
    count = np.searchsorted(fired, times)
    earlier = np.r_[-np.inf, fired]
    free_s = np.maximum(
        earlier[count] + (trigger.train_ms + trigger.lockout_ms) / 1000,
        earlier[np.maximum(count + 1 - trigger.max_per_min, 0)] + 60,
    )
    free_s[count >= max(trigger.max_per_run, len(fired))] = np.inf
    if len(allowances := _allowances(run)):
        latest = np.searchsorted(allowances[:, 0], times, "right")
        given_s, left, until_s = np.vstack([[0, np.inf, 0], allowances])[latest].T
        is_spent = count - np.searchsorted(fired, given_s) >= left
        free_s = np.where(is_spent, np.inf, np.maximum(free_s, until_s))
    return np.asarray(free_s)


@once
def _allowances(run: AnalysedRun) -> Array:
    """(count, 3): when the ledger spoke, the triggers left, and when another run's lockout ends."""
    events = run.log.events(without=OF_CANDIDATES) if len(run.of_kind("allowance")) else ()
    return np.array(
        [
            (e.sample / run.rate, e.details["left"], (e.sample + (e.length or 0)) / run.rate)
            for e in events
            if e.kind == "allowance"
        ]
    )
