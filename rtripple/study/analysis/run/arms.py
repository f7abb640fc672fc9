"""A run's randomisation: what was assigned to stimulation or sham, and when both could see."""

from functools import cached_property

import numpy as np

from rtripple.arrays import Array
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.randomisation import ArmDifference, arm_difference
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.trials import TrialOutcome
from rtripple.study.signal import spans

_LEAST_IN_AN_ARM = 3  # with fewer in each, the arms can be drawn in under 20 ways
_LONGEST_SATURATION_S = 5  # a longer outage has another cause
_SEEING_SHARE = 0.9  # of the triggers, after which the search must have resumed
_MARGIN_S = 0.1  # after the blanking, for filters to settle


class Arms:
    """An assignment is a trigger or a task window; `assignment` gives each trigger's.

    Attributes
    ----------
    fired, times_s
        The log's triggers and shams, and their times.
    starts_s, ends_s, is_stimulated, blocks
        For each assignment. A trigger ends where it starts.
    is_first
        Whether a trigger is the first of its assignment, so that nothing before it can differ.
    """

    def __init__(self, run: AnalysedRun) -> None:
        trigger, self._run = run.config.trigger, run
        if run.method or trigger.mode != "live" or trigger.sham_share in (0, 1):
            raise LackingError(
                "The run has no two arms to compare. They need trigger.mode = 'live' and a "
                "trigger.sham_share between 0 and 1."
            )
        self.fired = run.of_kind("trigger", "sham")
        self.times_s = self.fired["decided"].to_numpy(float)
        self.by_window = trigger.sham_by == "window"
        drawn = run.of_kind("assigned") if self.by_window else self.fired
        self.starts_s = self.ends_s = drawn["decided"].to_numpy(float)
        arm = drawn["value"] if self.by_window else drawn["trial_type"]
        self.is_stimulated = (arm == "trigger").to_numpy()
        self.blocks = np.arange(len(drawn)) // (trigger.sham_block or len(drawn) + 1)
        self.assignment = np.searchsorted(self.starts_s, self.times_s, "right") - 1
        self.is_first = np.diff(self.assignment, prepend=-1) > 0
        self._counts = np.ones(len(drawn), bool)
        if self.by_window:
            closings = np.r_[run.in_windows[:, 1], run.end_s]
            closed = closings[np.searchsorted(closings[:-1], self.starts_s, "right")]
            self.ends_s = np.minimum(closed, np.r_[self.starts_s[1:], np.inf])
            # Whether the run was armed at the opening cannot depend on the draw.
            self._counts = spans.contains(run.armed, self.starts_s)
        self.sizes = [int(np.sum(self._counts & (self.is_stimulated == a))) for a in (True, False)]
        if min(self.sizes) < _LEAST_IN_AN_ARM:
            raise LackingError(
                f"{self.sizes[0]} {trigger.sham_by}s were stimulated and {self.sizes[1]} were "
                f"sham; each arm needs {_LEAST_IN_AN_ARM}."
            )

    @cached_property
    def blind_s(self) -> float:
        """How long after a trigger the comparison begins: when both arms can see again.

        An amplifier that saturates keeps the stimulated arm blind for longer than the blanking.
        """
        trigger, run = self._run.config.trigger, self._run
        least = (trigger.train_ms + trigger.blank_ms) / 1000
        lasts = [least]
        for name in run.triggering_channels if len(self.times_s) else ():
            seen = np.vstack([run.watched_on[name], [np.inf, np.inf]])
            resumes = seen[np.searchsorted(seen[:, 1], self.times_s + least, "right"), 0]
            waits = resumes - self.times_s
            waits = waits[waits < least + _LONGEST_SATURATION_S]
            if len(waits):
                lasts.append(float(np.quantile(waits, _SEEING_SHARE)))
        return round(max(lasts) + _MARGIN_S, 3)

    def windows(self, from_s: float, to_s: float) -> tuple[Array, Array]:
        """The starts and ends of a stretch around each trigger, cut short by its neighbours."""
        # The ripple that caused the next trigger belongs to this one's aftermath.
        following = np.r_[self.times_s[1:], np.inf] + 0.25 / self._run.rate
        previous = np.r_[-np.inf, self.times_s[:-1]] + self.blind_s
        starts = np.maximum(self.times_s + from_s, previous)
        return starts, np.maximum(np.minimum(self.times_s + to_s, following), starts)

    def compare_triggers(self, totals: Array, exposures: Array, before: bool) -> ArmDifference:
        """Both are by trigger. What comes `before` is compared on each assignment's first."""
        kept = np.isfinite(totals) & (self.is_first | (not before))
        return self.compare(self.assignment[kept], totals[kept], exposures[kept])

    def compare(self, assignment: Array, totals: Array, exposures: Array) -> ArmDifference:
        y, w = (np.bincount(assignment, v, len(self.starts_s)) for v in (totals, exposures))
        counts = self._counts
        return arm_difference(y[counts], w[counts], self.is_stimulated[counts], self.blocks[counts])

    def compare_outcome(self, outcome: TrialOutcome) -> ArmDifference:
        assignment = self._assignment_of(outcome)
        kept = (assignment >= 0) & np.isfinite(outcome.values)
        return self.compare(assignment[kept], outcome.values[kept], np.ones(kept.sum()))

    def _assignment_of(self, outcome: TrialOutcome) -> Array:
        """For each trial, the assignment that it counts under, or -1."""
        starts, ends = outcome.starts_s, outcome.ends_s
        if not self.by_window:
            # Later triggers may exist only because of the first one's arm.
            first = np.searchsorted(self.starts_s, starts)
            return np.where(np.r_[self.starts_s, np.inf][first] < ends, first, -1)
        if outcome.is_from_markers:
            return np.searchsorted(self.starts_s, ends) - 1
        shared = (
            np.minimum(end, self.ends_s) - np.maximum(start, self.starts_s)
            for start, end in zip(starts, ends, strict=True)
        )
        return np.array([s.argmax() if s.max() > 0 else -1 for s in shared])
