"""A run's randomisation: what was drawn for which arm, and when all arms could see."""

from collections.abc import Hashable
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from pandas import DataFrame

from rtripple.arrays import Array
from rtripple.config import Config
from rtripple.config.trigger import TriggerConfig, block_size
from rtripple.policy.assignment import Assignment
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.placing import place_trials
from rtripple.study.analysis.randomisation import REDRAWS, ArmDifference, arm_difference
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.treated import became_pulses, chances_s, hindrances, windows_from
from rtripple.study.analysis.trials import TrialOutcome

STIMULATED = "stimulated"  # this and the next are the two arms of `sham_share`
SHAM = "sham"
LEAST_IN_AN_ARM = 3  # with fewer in each, the arms can be drawn in under 20 ways
_LONGEST_SATURATION_S = 5  # a longer outage has another cause
_SEEING_SHARE = 0.9  # of the triggers, after which the search must have resumed
_MARGIN_S = 0.1  # after the blanking, for filters to settle

Pair = tuple[str, str]


class PlannedArm(NamedTuple):
    """Arms with an equal `timing` fire at the same moments, whether or not they stimulate."""

    share: float
    is_sham: bool
    timing: Hashable


class ByDraw(NamedTuple):
    """A measure's total and exposure for each draw; see `arm_difference`."""

    totals: Array
    exposures: Array


def planned_arms(trigger: TriggerConfig) -> dict[str, PlannedArm]:
    """By name, with the shams last. Empty if the config has no two arms."""
    if not trigger.arms:
        share = trigger.sham_share
        arms = {STIMULATED: PlannedArm(1 - share, False, None), SHAM: PlannedArm(share, True, None)}
        return arms if 0 < share < 1 else {}
    arms, total = {}, sum(arm.share for arm in trigger.arms)
    for arm in sorted(trigger.arms, key=lambda arm: arm.timing == "sham"):
        is_on_ripple = arm.timing in ("ripple", "sham") or arm.delay_ms == (0, 0)
        timing = None if is_on_ripple else (arm.timing, arm.delay_ms, arm.intervals_s)
        arms[arm.name] = PlannedArm(arm.share / total, arm.timing == "sham", timing)
    return arms if len(arms) > 1 else {}


def primary_pair(config: Config) -> Pair:
    """The two arms that it states; or the first arm, and the first sham or else the second arm."""
    if stated := config.analysis.arms:
        return stated[0], stated[1]
    planned = planned_arms(config.trigger)
    first, *others = planned
    return first, next((name for name in others if planned[name].is_sham), others[0])


class Arms:
    """A draw is of a trigger or of a task window. Each stays in its arm, whatever became of it.

    Attributes
    ----------
    planned
        Each arm by its name.
    fired, times_s, draw
        The log's triggers and shams, each with its `arm`; their times; and each one's draw.
    starts_s, ends_s, arm, blocks
        For each draw. A trigger ends where it starts.
    hindrance, counts
        For each draw: why it could not trigger, or ""; and so whether it is compared.
    has_pulse
        For each draw, whether it stimulated. In a run that cannot, whether it would have.
    sizes, pairs
        The draws that count in each arm, and each two arms that have enough.
    """

    def __init__(self, run: AnalysedRun, redraws: int = REDRAWS) -> None:
        trigger, self._run, self.redraws = run.config.trigger, run, redraws
        self.planned = planned_arms(trigger)
        if run.method or trigger.mode == "monitor" or not self.planned:
            raise LackingError(
                "The run has no two arms to compare. They need trigger.mode = 'live' or 'sham', "
                "and [[trigger.arms]] or a trigger.sham_share between 0 and 1."
            )
        self.by_window = trigger.sham_by == "window"
        fired = run.of_kind("trigger", "sham")
        drawn = run.of_kind("assigned") if self.by_window or trigger.arms else fired
        self.starts_s = self.ends_s = drawn["decided"].to_numpy(float)
        self.arm = _arm_of_each(drawn, trigger)
        self.blocks = np.arange(len(drawn)) // (block_size(trigger) or len(drawn) + 1)
        draw = np.searchsorted(self.starts_s, fired["decided"].to_numpy(float), "right") - 1
        self.draw = draw[draw >= 0]
        self.fired = fired[draw >= 0].assign(arm=self.arm[self.draw])
        self.times_s = self.fired["decided"].to_numpy(float)
        self.hindrance = np.full(len(drawn), "")
        if self.by_window:
            windows = windows_from(run, self.starts_s)
            self.ends_s, self.hindrance = windows[:, 1], hindrances(run, windows)
        self.counts = self.hindrance == ""
        is_meant = np.array([not self.planned[name].is_sham for name in self.fired["arm"]], bool)
        pulsed = self.draw[became_pulses(run, self.fired, is_meant)]
        self.has_pulse = np.bincount(pulsed, minlength=len(drawn)) > 0
        self.sizes = {name: int(self.of(name).sum()) for name in self.planned}
        enough = [name for name, size in self.sizes.items() if size >= LEAST_IN_AN_ARM]
        self.pairs: list[Pair] = list(combinations(enough, 2))
        if not self.pairs:
            sizes = ", ".join(f"{size} {name}" for name, size in self.sizes.items())
            raise LackingError(
                f"There are too few {trigger.sham_by}s to compare the arms ({sizes}); each arm "
                f"needs {LEAST_IN_AN_ARM}."
            )

    def of(self, name: str) -> Array:
        """Which draws count in this arm."""
        return np.asarray(self.counts & (self.arm == name))

    def fire_alike(self, pair: Pair) -> bool:
        """Whether two arms' triggers lie alike among the ripples, which come in bursts."""
        return self.planned[pair[0]].timing == self.planned[pair[1]].timing

    @cached_property
    def blind_s(self) -> float:
        """How long after a trigger the comparison begins: when every arm can see again.

        An amplifier that saturates keeps a stimulated arm blind for longer than the blanking.
        """
        trigger, run = self._run.config.trigger, self._run
        least = (trigger.train_ms + trigger.blank_ms) / 1000
        lasts = [least]
        for name in run.triggering_channels:
            seen = np.vstack([run.watched_on[name], [np.inf, np.inf]])
            resumes = seen[np.searchsorted(seen[:, 1], self.times_s + least, "right"), 0]
            waits = resumes - self.times_s
            for arm in self.planned:
                own = waits[(self.fired["arm"] == arm) & (waits < least + _LONGEST_SATURATION_S)]
                if len(own):
                    lasts.append(float(np.quantile(own, _SEEING_SHARE)))
        return round(max(lasts) + _MARGIN_S, 3)

    @property
    def see_alike(self) -> bool:
        """False if a saturated arm was still blind when another could trigger again.

        The other's stretches are then cut short in bursts of ripples, and its own are not.
        """
        trigger = self._run.config.trigger
        free_s = (trigger.train_ms + max(trigger.lockout_ms, trigger.blank_ms)) / 1000
        return self.blind_s <= free_s + 2 * _MARGIN_S

    def windows(self, from_s: float, to_s: float) -> tuple[Array, Array]:
        """The starts and ends of a stretch around each trigger, cut short by its neighbours."""
        previous = np.r_[-np.inf, self.times_s[:-1]] + self.blind_s
        starts = np.maximum(self.times_s + from_s, previous)
        return starts, np.maximum(np.minimum(self.times_s + to_s, self._following_s), starts)

    @cached_property
    def _following_s(self) -> Array:
        chances = chances_s(self._run)
        following = np.r_[chances, np.inf][np.searchsorted(chances, self.times_s, "right")]
        # The ripple that caused the next trigger belongs to this one's aftermath.
        return np.asarray(following + 0.25 / self._run.rate)

    @property
    def is_first(self) -> Array:
        """Whether each trigger is the first of its draw. Later ones may come because of its arm."""
        return np.asarray(np.diff(self.draw, prepend=-1) > 0)

    def of_triggers(self, totals: Array, exposures: Array | None = None) -> ByDraw:
        """From a value for each trigger, of which each draw's first is taken."""
        kept = np.isfinite(totals) & self.is_first
        exposures = np.ones(len(totals)) if exposures is None else exposures
        return self._by_draw(self.draw[kept], totals[kept], exposures[kept])

    def of_trials(self, outcome: TrialOutcome) -> tuple[ByDraw, list[str]]:
        """From an outcome for each trial. Also returns what to warn of."""
        if self.by_window:
            draw, _, remarks = place_trials(outcome, np.column_stack([self.starts_s, self.ends_s]))
        else:
            starts, ends, remarks = self._trial_spans(outcome)
            # Later triggers may exist only because of the first one's arm.
            first = np.searchsorted(self.starts_s, starts)
            draw = np.where(np.r_[self.starts_s, np.inf][first] < ends, first, -1)
        kept = (draw >= 0) & np.isfinite(outcome.values)
        return self._by_draw(draw[kept], outcome.values[kept], np.ones(kept.sum())), remarks

    def compare(self, measure: ByDraw, pair: Pair, is_tested: bool = True) -> ArmDifference:
        """The first arm less the second. Other arms keep their places in each block."""
        first, both = self.of(pair[0]), self.of(pair[0]) | self.of(pair[1])
        totals, exposures = measure.totals[both], measure.exposures[both]
        redraws = self.redraws if is_tested else 0
        return arm_difference(totals, exposures, first[both], self.blocks[both], redraws)

    def _by_draw(self, draw: Array, totals: Array, exposures: Array) -> ByDraw:
        return ByDraw(*(np.bincount(draw, v, len(self.arm)) for v in (totals, exposures)))

    def _trial_spans(self, outcome: TrialOutcome) -> tuple[Array, Array, list[str]]:
        """A trial that lies outside its task window, or is an instant in it, takes its span."""
        starts, ends, windows = outcome.starts_s, outcome.ends_s, self._run.in_windows
        if outcome.is_instant is None or not (self._run.config.trigger.windows and len(windows)):
            return starts, ends, []
        window, is_outside, remarks = place_trials(outcome, windows)
        is_alone = np.bincount(window + 1)[window + 1] == 1
        takes = is_outside | (outcome.is_instant & is_alone)
        starts = np.where(takes, windows[window, 0], starts)
        ends = np.where(takes | outcome.is_instant, windows[window, 1], ends)
        ends = np.where(takes, ends, np.minimum(ends, outcome.ends_s))
        return starts, np.where(window < 0, starts, ends), remarks


def _arm_of_each(drawn: DataFrame, trigger: TriggerConfig) -> Array:
    if trigger.arms:
        return np.asarray(drawn["arm"], object)
    if trigger.mode == "live":
        kinds = list(drawn["value" if trigger.sham_by == "window" else "trial_type"])
    else:  # sham mode logs every draw as a sham, and its seed says what each would have been
        again = Assignment(trigger.model_copy(update={"mode": "live"}))
        kinds = [again.draw().kind for _ in range(len(drawn))]
    return np.array([STIMULATED if kind == "trigger" else SHAM for kind in kinds], object)
