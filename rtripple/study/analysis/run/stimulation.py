"""Every comparison of stimulation with sham in one run."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from pandas import DataFrame

from rtripple.arrays import Array
from rtripple.study.analysis.once import once
from rtripple.study.analysis.randomisation import ArmDifference
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.arms import Arms
from rtripple.study.analysis.run.trigger_locked import AFTER_S, TriggerLocked
from rtripple.study.analysis.statistics import (
    holm,
    ratio,
)
from rtripple.study.signal import spans

BEHAVIOUR = "behaviour"
EFFECT = "effect"
CHECK = "check"  # of what came before the draw, which should not differ
LATER_S = 4.0  # from the end of the blanking to the end of the later stretch
_BEFORE_S = (-2.0, -0.2)  # it ends before the ripple that caused the trigger
_BIN_S = 0.5  # of a time course


class _Comparison(NamedTuple):
    measure: str
    kind: str
    unit: str
    result: ArmDifference


class _SearchedEvents:
    """Events on some channels, and when each channel was searched for them."""

    def __init__(self, run: AnalysedRun, times: dict[str, Array]) -> None:
        self.searched = [run.watched_on[name] for name in times]
        seen = (own[spans.contains(run.watched_on[name], own)] for name, own in times.items())
        self._times = np.sort(np.concatenate([np.empty(0), *seen]))

    def between(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """The count and the channel-minutes in each stretch."""
        seconds = np.sum([spans.covered(own, starts, ends) for own in self.searched], axis=0)
        return spans.count_between(self._times, starts, ends).astype(float), seconds / 60


@once
def arms_of(run: AnalysedRun) -> Arms:
    return Arms(run)


@once
def signal_around_triggers(run: AnalysedRun) -> TriggerLocked:
    return TriggerLocked(run, arms_of(run))


def stimulation_tests(run: AnalysedRun) -> DataFrame:
    """Compare the arms in outcomes, rates and the signal; see `arm_difference`.

    Returns
    -------
    DataFrame
        A row for each `measure`, whose `kind` is "behaviour", "effect" or "check". `stimulated`,
        `sham`, their `difference` and its 95% interval (`low`, `high`) are in `unit`. `p` is from
        drawing the `assignments` again, and `p_holm` is corrected within each kind.
    """
    arms = arms_of(run)
    found = [*_rates(run, arms), *_triggering_events(run, arms), *_signal(run, arms)]
    for name, outcome in run.outcomes.items():
        found.append(_Comparison(name, BEHAVIOUR, "mean", arms.compare_outcome(outcome)))
    found.sort(key=lambda one: (BEHAVIOUR, EFFECT, CHECK).index(one.kind))
    rows = [(one.measure, one.kind, one.unit, *one.result) for one in found]
    tests = DataFrame(rows, columns=["measure", "kind", "unit", *ArmDifference._fields])
    return tests.assign(p_holm=tests.groupby("kind")["p"].transform(holm))


def rates_around_triggers(run: AnalysedRun) -> DataFrame:
    """The time course of the ripple rate on the channels that could trigger.

    Returns
    -------
    DataFrame
        A row for each `arm` ("trigger" or "sham") and `time_s`: the number of `triggers`,
        `per_min` on one channel, and its Poisson error `sem_per_min`. A row whose time is NaN
        stands for the blanking.
    """
    arms = arms_of(run)
    events = _detected_on(run, run.triggering_channels or run.channels)
    before = np.arange(_BEFORE_S[1] - _BIN_S, _BEFORE_S[0] - _BIN_S, -_BIN_S)[::-1]
    after = arms.blind_s + np.arange(0, LATER_S, _BIN_S)
    rows = []
    for start, arm in product([*before, np.nan, *after], ("trigger", "sham")):
        own = (arms.fired["trial_type"] == arm).to_numpy()
        count = minutes = np.nan
        if np.isfinite(start):
            counts, searched = events.between(*arms.windows(start, start + _BIN_S))
            count, minutes = counts[own].sum(), searched[own].sum()
        per_min, error = ratio([count, np.sqrt(count)], minutes)
        rows.append((arm, start + _BIN_S / 2, own.sum(), per_min, error))
    return DataFrame(rows, columns=["arm", "time_s", "triggers", "per_min", "sem_per_min"])


def _detected_on(run: AnalysedRun, channels: list[str]) -> _SearchedEvents:
    """As logged, since a reviewer can often tell the arm."""
    times, on = run.detected["decided"], run.detected["channel"]
    return _SearchedEvents(run, {name: times[on == name].to_numpy() for name in channels})


def _rates(run: AnalysedRun, arms: Arms) -> Iterator[_Comparison]:
    others = [name for name in run.channels if name not in run.triggering_channels]
    spikes = run.hindsight.spikes if run.has_signal else {}
    sources = {
        "ripple rate": _detected_on(run, run.triggering_channels),
        "ripple rate elsewhere": _detected_on(run, others),
        "spike rate": _SearchedEvents(run, {name: own[:, 0] for name, own in spikes.items()}),
    }
    stretches = {
        "after": (arms.blind_s, arms.blind_s + AFTER_S),
        "later": (arms.blind_s + AFTER_S, arms.blind_s + LATER_S),
        "before": _BEFORE_S,
    }
    for (name, events), (when, lags) in product(sources.items(), stretches.items()):
        if events.searched:
            is_before = when == "before"
            result = arms.compare_triggers(*events.between(*arms.windows(*lags)), is_before)
            yield _Comparison(f"{name} {when}", CHECK if is_before else EFFECT, "/min", result)
    if arms.by_window:
        windows = len(arms.starts_s)
        fired = np.bincount(arms.assignment, minlength=windows)
        result = arms.compare(np.arange(windows), fired, np.ones(windows))
        yield _Comparison("triggers in a window", EFFECT, "count", result)


def _triggering_events(run: AnalysedRun, arms: Arms) -> Iterator[_Comparison]:
    ripples = run.of_kind("ripple").dropna(subset="id").set_index("id")
    causes = ripples.reindex(arms.fired["detection"])
    measures = [("chance", "0-1", "chance")]
    if run.config.trigger.blank_ms:  # which ends an event at its trigger, and so before the draw
        measures.append(("amplitude", "µV", "amplitude_uv"))
    for name, unit, column in measures:
        values = causes[column].to_numpy(float)
        if np.isfinite(values).any():
            result = arms.compare_triggers(values, np.ones(len(values)), before=True)
            yield _Comparison(f"triggering event's {name}", CHECK, unit, result)


def _signal(run: AnalysedRun, arms: Arms) -> Iterator[_Comparison]:
    if not run.has_signal:
        return
    for (name, unit, is_before), values in signal_around_triggers(run).measures.items():
        when, kind = ("before", CHECK) if is_before else ("after", EFFECT)
        result = arms.compare_triggers(values, np.ones(len(values)), is_before)
        yield _Comparison(f"{name} {when}", kind, unit, result)
