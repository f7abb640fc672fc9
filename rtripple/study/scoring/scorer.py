"""The one scorer of a run, for `validate` and for the report's audit."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtripple.arrays import Array
from rtripple.config.trigger import TriggerConfig
from rtripple.events import Event
from rtripple.study.scoring.decisions import DecisionLog, Decisions
from rtripple.study.scoring.labels import Labels
from rtripple.study.scoring.matching import Matches, judge
from rtripple.study.scoring.rig import Rig
from rtripple.study.scoring.scores import Hidden
from rtripple.study.signal import spans

LEAST_SHAMS = 5  # that can stand in for the triggers
_NEEDED_S = 0.15  # of intact signal on either side, to judge an event


@dataclass(frozen=True)
class Judged:
    """A run's detections, or its triggers and shams.

    Attributes
    ----------
    seen
        Every decision, but watched only where the signal is intact. `outcomes` are of that time.
    hidden
        By channel, the times of the decisions whose event stimulation has hidden.
    stand_ins
        Rows like `outcomes.decisions`. The hidden decisions are taken to have fared as these did.
    """

    seen: Decisions
    outcomes: Matches
    hidden: dict[str, Array]
    stand_ins: Array
    are_triggers: bool = False

    def hidden_on(self, channel: int | None = None) -> Hidden:
        """Return the hidden decisions of the channel with this index, or of all."""
        counts = [len(times) for times in self.hidden.values()]
        if channel is None:
            return Hidden(sum(counts), self.stand_ins)
        return Hidden(counts[channel], self.stand_ins[self.stand_ins["channel"] == channel])


class Scorer:
    """Judges a run's events on `channels`, of which `triggering` could trigger.

    `artifacts` are the stretches in which the labels know nothing, because of stimulation.
    """

    def __init__(
        self,
        events: Iterable[Event],
        rate: float,
        channels: Sequence[str],
        triggering: Sequence[str],
        limits: TriggerConfig,
        labels: Labels,
        artifacts: Array,
        rig: Rig,
        seed: int = 0,
    ) -> None:
        self.labels, self.limits, self.rig, self.seed = labels, limits, rig, seed
        margins = np.array([-_NEEDED_S, _NEEDED_S])
        self._intact = spans.without([0, np.inf], artifacts + margins)
        logs = (
            DecisionLog(rate, channels, False, limits),
            DecisionLog(rate, triggering, True, limits),
        )
        detected_at: dict[int | None, float] = {}
        shams = []
        for event in events:
            for log in logs:
                log.add((event,))
            if event.kind == "ripple":
                detected_at[event.id] = event.sample / rate
            elif event.kind == "sham" and event.channel in triggering:
                cause_s = detected_at.get(event.details.get("detection"), np.nan)
                shams.append((event.sample / rate, cause_s))
        self._detections, self._fired = (log.decisions() for log in logs)
        self.sham_times, self._causes_of_shams = spans.as_spans(shams).T
        self.has_enough_shams = spans.contains(self._intact, self.sham_times).sum() >= LEAST_SHAMS

    def detections(self) -> Judged:
        """Return the run's ripples, judged. With enough shams, theirs stand in for the hidden."""
        judged = self._judged(self._detections, self._detections.extent)
        of_shams = self._at(judged.stand_ins, self._causes_of_shams)
        is_better = self.has_enough_shams and len(of_shams)
        return replace(judged, stand_ins=of_shams) if is_better else judged

    def fired(self) -> Judged:
        """Return the run's triggers and shams, judged.

        Shams were chosen by the same rule as triggers, so they are the best stand-ins.
        """
        within = self._fired.extent
        judged = replace(self._judged(self._fired, within), are_triggers=True)
        if self.has_enough_shams:
            return replace(judged, stand_ins=self._at(judged.stand_ins, self.sham_times))
        untriggered = self._judged(self._detections.on(self._fired.made), within)
        return replace(judged, stand_ins=untriggered.stand_ins)

    def _judged(self, decisions: Decisions, within: tuple[float, float]) -> Judged:
        seen = decisions.during(self._intact)
        outcomes = judge(self.labels, seen, self.rig, self.seed, within)
        hidden = {
            name: made[~spans.contains(self._intact, made[:, 0]), 0]
            for name, made in decisions.made.items()
        }
        return Judged(seen, outcomes, hidden, outcomes.decisions)

    @staticmethod
    def _at(rows: Array, times_s: Array) -> Array:
        return np.asarray(rows[np.isin(rows["time_s"], times_s)])
