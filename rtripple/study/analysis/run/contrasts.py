"""Every comparison of stimulation with sham, as rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtripple.arrays import Array
from rtripple.study.analysis.randomisation import ArmDifference
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.arms import Arms
from rtripple.study.analysis.run.trigger_locked import AFTER_S, TriggerLocked
from rtripple.study.signal import spans

EFFECT, BEHAVIOUR, CHECK = "effect", "behaviour", "check"
LATER_S, BEFORE_S = 4.0, (-2.0, -0.2)


class Contrast(NamedTuple):
    """A `check` is of what came before the draw, and should not differ."""

    measure: str
    kind: str
    unit: str
    result: ArmDifference


class Events:
    """Events on some channels, and when each channel was searched for them."""

    def __init__(self, run: AnalysedRun, times: dict[str, Array]) -> None:
        self._searched = [run.watched_on[name] for name in times]
        seen = (
            t[spans.contains(s, t)] for t, s in zip(times.values(), self._searched, strict=True)
        )
        self._times = np.sort(np.concatenate([np.empty(0), *seen]))

    def __bool__(self) -> bool:
        return bool(self._searched)

    def between(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """The count and the channel-minutes in each stretch."""
        seconds = np.sum([spans.covered(own, starts, ends) for own in self._searched], axis=0)
        return spans.count_between(self._times, starts, ends).astype(float), seconds / 60


def detected_on(run: AnalysedRun, channels: list[str]) -> Events:
    """As logged, since a reviewer can often tell the arm."""
    rows = run.detected
    return Events(run, {c: rows["decided"][rows["channel"] == c].to_numpy() for c in channels})


def contrasts(run: AnalysedRun, arms: Arms, locked: TriggerLocked | None) -> list[Contrast]:
    found = [*_rates(run, arms), *_triggering_events(run, arms)]
    for name, outcome in run.outcomes.items():
        found.append(Contrast(name, BEHAVIOUR, "mean", arms.compare_outcome(outcome)))
    for (name, unit, before), values in locked.measures.items() if locked else ():
        result = arms.compare_triggers(values, np.ones(len(values)), before)
        measure = f"{name} {'before' if before else 'after'}"
        found.append(Contrast(measure, CHECK if before else EFFECT, unit, result))
    return sorted(found, key=lambda contrast: (BEHAVIOUR, EFFECT, CHECK).index(contrast.kind))


def _rates(run: AnalysedRun, arms: Arms) -> Iterator[Contrast]:
    own = run.triggering_channels
    spikes = run.hindsight.spikes if run.has_signal else {}
    sources = {
        "ripple rate": detected_on(run, own),
        "ripple rate elsewhere": detected_on(run, [c for c in run.channels if c not in own]),
        "spike rate": Events(run, {c: found[:, 0] for c, found in spikes.items()}),
    }
    stretches = {
        "after": (arms.blind_s, arms.blind_s + AFTER_S),
        "later": (arms.blind_s + AFTER_S, arms.blind_s + LATER_S),
        "before": BEFORE_S,
    }
    for name, events in sources.items():
        for when, lags in stretches.items() if events else ():
            before = when == "before"
            result = arms.compare_triggers(*events.between(*arms.windows(*lags)), before)
            yield Contrast(f"{name} {when}", CHECK if before else EFFECT, "/min", result)
    if arms.by_window:
        every = np.arange(len(arms.starts_s))
        fired = np.bincount(arms.assignment, minlength=len(every))
        yield Contrast(
            "triggers in a window", EFFECT, "count", arms.compare(every, fired, every >= 0)
        )


def _triggering_events(run: AnalysedRun, arms: Arms) -> Iterator[Contrast]:
    """Blanking ends an event at its trigger, so its amplitude is that before the draw."""
    ripples = run.of_kind("ripple").dropna(subset="id").set_index("id")
    causes = ripples.reindex(arms.fired["detection"])
    measures = {
        ("triggering event's chance", "0-1"): causes["chance"].to_numpy(float),
        ("triggering event's amplitude", "µV"): causes["amplitude_uv"].to_numpy(float),
    }
    if not run.config.trigger.blank_ms:
        measures.popitem()
    for (name, unit), values in measures.items():
        if np.isfinite(values).any():
            yield Contrast(
                name, CHECK, unit, arms.compare_triggers(values, np.ones(len(values)), True)
            )
