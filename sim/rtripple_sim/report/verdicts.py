"""Judges a run's decisions by hindsight, and infers what stimulation has hidden."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rtripple.arrays import Array
from rtripple_sim.analysis import spans
from rtripple_sim.analysis.statistics import ratio, share_interval
from rtripple_sim.report.hindsight import Hindsight
from rtripple_sim.report.study import Study
from rtripple_sim.validation.labels import CONSENSUS_LEAD_S
from rtripple_sim.validation.matching import AFTERMATH_S, BEFORE_SPIKE_S, HIT, LATE, match
from rtripple_sim.validation.rig import Rig

IN_RIPPLE, HIDDEN = "in a ripple", "hidden by stimulation"
SHARE_IN_RIPPLE, SHARE_HIT, SHARE_OF_SPIKES = "in a ripple", "clear ripples hit", "spikes fired on"
DELAY = "delay from onset"
LEAST_STAND_INS = 5
_NEEDED_S = 0.15  # of intact signal on either side, to judge an event


class Figure(NamedTuple):
    """One line of the audit. `judged` is the number of cases that were seen in full."""

    decisions: str
    measure: str
    unit: str
    value: float
    low: float
    high: float
    judged: int
    basis: str


class Verdicts:
    """`fired` (triggers and shams) and `detections` are rows of the log, with these columns more.

    `hindsight` is the verdict in words, `true_onset` and `true_end` the edges of the ripple, and
    `delay_ms` the time from its onset to the sending. `clear` says that it was a clear one, which
    began where a trigger was allowed, and `spike` numbers the spike that it fell on, or is -1.
    """

    def __init__(self, study: Study) -> None:
        self._study = study
        self.rig = Rig.of_live_run(study.run.events(), study.run.rate)
        near = study.artifacts + np.array([-_NEEDED_S, _NEEDED_S])
        self._intact = spans.without([0, study.end_s + 1], near)
        self._allowed = spans.overlap(spans.overlap(study.armed, study.in_windows), self._intact)
        self.fired = self._judged(study.of_kind("trigger", "sham"), self._allowed)
        self.detections = self._judged(study.detected, self._intact)
        shams = self.fired[
            (self.fired["trial_type"] == "sham") & (self.fired["hindsight"] != HIDDEN)
        ]
        self.has_enough_shams = len(shams) >= LEAST_STAND_INS
        self._shams = shams

    def figures(self) -> Iterator[Figure]:
        """The first group is the run's headline."""
        seen = self.detections[self.detections["hindsight"] != HIDDEN]
        of_shams = seen[seen["id"].isin(self._shams["detection"])]
        stand_ins = self._shams if self.has_enough_shams else seen
        if len(self.fired):
            yield from self._of("triggers and shams", self.fired, stand_ins, self._allowed)
        if self.fired["trial_type"].nunique() > 1:
            for kind, rows in self.fired.groupby("trial_type"):
                yield from self._of(f"{kind}s", rows, stand_ins, None)
        if len(self.detections):
            stand_ins = of_shams if self.has_enough_shams and len(of_shams) else seen
            yield from self._of("all detections", self.detections, stand_ins, self._intact)

    def _of(self, name: str, rows: Any, stand_ins: Any, scored: Array | None) -> Iterator[Figure]:
        """Each hidden decision is taken to have fared as the `stand_ins` did on average."""
        seen = rows[rows["hindsight"] != HIDDEN]
        hidden = len(rows) - len(seen)
        basis = "judged" if not hidden else "partly inferred" if len(seen) else "inferred"
        cases = seen if len(seen) else stand_ins

        def inferred(is_so: Any) -> float:
            return hidden * float(ratio(is_so.sum(), len(is_so))) if hidden else 0.0

        def share(measure: str, count: float, of: float, judged: int) -> Figure:
            value = float(ratio(count, of))
            low, high = share_interval(value, judged)
            return Figure(name, measure, "%", 100 * value, 100 * low, 100 * high, judged, basis)

        for verdict in IN_RIPPLE, "late", "on a spike":
            count = (seen["hindsight"] == verdict).sum() + inferred(
                stand_ins["hindsight"] == verdict
            )
            yield share(verdict, count, len(rows), len(cases))
        if scored is not None:
            clear, spikes = (self._count(scored, kind) for kind in ("clear", "spikes"))
            more = inferred(stand_ins["clear"])
            yield share(SHARE_HIT, seen["clear"].sum() + more, clear + more, clear)
            fired_on = len(seen[seen["spike"] >= 0].drop_duplicates(["channel", "spike"]))
            more = inferred(stand_ins["spike"] >= 0)
            yield share(SHARE_OF_SPIKES, fired_on + more, spikes + more, spikes)
        delays = np.sort(cases["delay_ms"][cases["hindsight"] == IN_RIPPLE])
        if len(delays):
            low, high = np.quantile(delays, share_interval(0.5, len(delays)))
            yield Figure(name, DELAY, "ms", float(np.median(delays)), low, high, len(delays), basis)

    def _count(self, scored: Array, kind: str) -> int:
        return sum(
            int(self._is_scored(getattr(truth, kind), channel, scored).sum())
            for channel, truth in self._study.hindsight.items()
        )

    def _is_scored(self, events: Array, channel: str, scored: Array) -> Array:
        # Before the onset, or an early decision would blank its own event out of the count.
        before = events[:, 0] - BEFORE_SPIKE_S
        watched = self._study.watched_on[channel]
        return np.asarray(spans.contains(scored, before) & spans.contains(watched, before))

    def _judged(self, rows: Any, scored: Array) -> Any:
        parts = [
            self._on_channel(rows[rows["channel"] == channel], channel, truth, scored)
            for channel, truth in self._study.hindsight.items()
        ]
        return pd.concat(parts).sort_values("decided")

    def _on_channel(self, rows: Any, channel: str, truth: Hindsight, scored: Array) -> Any:
        rows = rows.sort_values("decided")
        decided = rows["decided"].to_numpy(float)
        made = np.column_stack([decided, np.full((len(rows), 2), np.nan)])
        late_ms = self.rig.delays_ms(made, self._study.run.rate, np.random.default_rng(0))
        arrived, ripples = decided + late_ms.sum(axis=1) / 1000, truth.ripples
        outcomes, partners = match(ripples, decided, arrived, CONSENSUS_LEAD_S)
        # The last spike to have begun; the row after the last stands for there being none.
        spike = np.searchsorted(truth.spikes[:, 0] - BEFORE_SPIKE_S, decided) - 1
        is_on_spike = decided < np.r_[truth.spikes[:, 1], -np.inf][spike] + AFTERMATH_S
        is_counted = np.r_[self._is_scored(truth.spikes, channel, scored), False][spike]
        words = np.where(is_on_spike, "on a spike", "in no ripple").astype(object)
        edges, is_clear = np.full((len(rows), 2), np.nan), np.zeros(len(rows), bool)
        for outcome, word in (HIT, IN_RIPPLE), (LATE, "late"):
            words[partners[outcomes == outcome]] = word
            edges[partners[outcomes == outcome]] = ripples[outcomes == outcome]
        is_hit = outcomes[: len(truth.clear)] == HIT
        is_clear[
            partners[: len(is_hit)][is_hit & self._is_scored(truth.clear, channel, scored)]
        ] = True
        words[~spans.contains(self._intact, decided)] = HIDDEN
        return rows.assign(
            hindsight=words,
            true_onset=edges[:, 0],
            true_end=edges[:, 1],
            delay_ms=1000 * (arrived - edges[:, 0]),
            clear=is_clear,
            spike=np.where(is_on_spike & is_counted, spike, -1),
            reviewed=spans.contains(truth.reviewed, decided),
        )
