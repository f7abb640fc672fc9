"""The power of a planned study that draws an arm for each task window."""

from dataclasses import dataclass
from math import isfinite, sqrt
from typing import NamedTuple

import numpy as np
from scipy import stats

from rtripple.errors import RtrippleError
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.arms import LEAST_IN_AN_ARM, planned_arms, primary_pair
from rtripple.study.analysis.run.treated import hindrances, windows_from
from rtripple.study.analysis.statistics import LEVEL
from rtripple.study.signal import spans

MOST_PATIENTS = 1000
_LEAST_WINDOWS = 10  # fewer say little of the dose
_FEWEST_TO_REJECT = 5  # in each arm; with fewer, no draw in blocks of four is as rare as 5%
_CERTAIN = 30  # standard errors; scipy's noncentral t can fail beyond this


class Dose(NamedTuple):
    """Of a run's task `windows`, those `counted` could trigger, and a share of them was `reached`.

    `shares` are those of the two arms that are compared.
    """

    windows: int
    counted: int
    reached: float
    shares: tuple[float, float] = (0.5, 0.5)


@dataclass(frozen=True)
class Plan:
    """What stimulation is expected to do to one outcome for each window.

    Attributes
    ----------
    effect
        The change in a trial that has a pulse.
    rate, sd
        Without stimulation: the mean of an outcome of 0 or 1, or else the SD between trials.
    between_sd
        The SD of the effect between patients.
    runs
        For each patient.
    """

    effect: float
    rate: float | None = None
    sd: float | None = None
    between_sd: float = 0.0
    runs: int = 1

    def __post_init__(self) -> None:
        if (self.rate is None) == (self.sd is None):
            raise RtrippleError(
                "Give --rate for an outcome of 0 or 1, such as 0.7, or --sd for any other."
            )
        if not isfinite(self.effect) or not self.effect:
            raise RtrippleError(f"--effect is {self.effect:g}; expected a change, such as -0.1.")
        if self.rate is not None and not (0 < self.rate < 1 and 0 <= self.rate + self.effect <= 1):
            raise RtrippleError(
                f"--rate is {self.rate:g} and --effect is {self.effect:g}. The rate, and the rate "
                "with the effect added, are shares between 0 and 1."
            )
        if self.sd is not None and not 0 < self.sd < np.inf:
            raise RtrippleError(f"--sd is {self.sd:g}; expected a number above 0.")
        if not 0 <= self.between_sd < np.inf:
            raise RtrippleError(f"--between-sd is {self.between_sd:g}; expected 0 or more.")


def dose_of(run: AnalysedRun) -> Dose:
    """From a run or a rehearsal, in which a sham shows where a pulse would have come."""
    trigger = run.config.trigger
    if run.method or trigger.mode == "monitor" or not trigger.windows:
        raise RtrippleError(
            f"{run.folder} shows no dose for each trial. Run or replay it with trigger.mode = "
            "'sham', and a [[trigger.windows]] for the trials."
        )
    fired, drawn = run.of_kind("trigger", "sham"), run.of_kind("assigned")
    opened = run.of_kind("window").query("reason == 'opened'")
    starts = np.unique((drawn if trigger.sham_by == "window" else opened)["decided"])
    windows = windows_from(run, starts)
    counts = hindrances(run, windows) == ""
    if counts.sum() < _LEAST_WINDOWS:
        raise RtrippleError(
            f"Only {counts.sum()} task windows of {run.folder} could trigger, which is too few to "
            f"tell its dose; {_LEAST_WINDOWS} are needed."
        )
    shares, judged = (0.5, 0.5), counts
    if planned := planned_arms(trigger):
        arm, against = primary_pair(run.config)
        shares = planned[arm].share, planned[against].share
        if trigger.arms and trigger.sham_by == "window":  # a wait may outlast its window
            alike = [name for name, one in planned.items() if one.timing == planned[arm].timing]
            judged = counts & drawn.drop_duplicates("decided")["arm"].isin(alike).to_numpy()
    reached = spans.count_between(fired["decided"].to_numpy(float), *windows[judged].T) > 0
    return Dose(len(windows), int(counts.sum()), reached.sum() / max(len(reached), 1), shares)


def power_of_a_run(dose: Dose, plan: Plan) -> float:
    """The chance that one run's report finds the effect, as its primary outcome."""
    sizes = np.array(dose.shares) * dose.counted
    if sizes.min() < _FEWEST_TO_REJECT:
        return 0.0
    difference = abs(plan.effect) * dose.reached
    if plan.rate is not None:  # the difference moves in steps, and its test loses half of one
        difference = max(difference - np.sum(1 / sizes) / 2, 0)
    return _power(difference / sqrt(_variance(dose, plan)), sizes.sum() - 2)


def power_over_patients(dose: Dose, plan: Plan, patients: int) -> float:
    """The chance that a group's report finds it, if every patient has this dose."""
    if patients < 2 or min(dose.shares) * dose.counted < LEAST_IN_AN_ARM:
        return 0.0
    variance = _variance(dose, plan) / plan.runs + (plan.between_sd * dose.reached) ** 2
    return _power(abs(plan.effect) * dose.reached / sqrt(variance / patients), patients - 1)


def patients_needed(dose: Dose, plan: Plan, power: float) -> int | None:
    """The fewest that give this power, or None if over 1,000."""
    counts = range(2, MOST_PATIENTS + 1)
    return next((n for n in counts if power_over_patients(dose, plan, n) >= power), None)


def _variance(dose: Dose, plan: Plan) -> float:
    """Of one run's difference. A window that no pulse reaches stays in its arm."""
    if plan.rate is None:
        usual = (plan.sd or 0) ** 2
        changed = usual + plan.effect**2 * dose.reached * (1 - dose.reached)
    else:
        usual, changed = (p * (1 - p) for p in (plan.rate, plan.rate + plan.effect * dose.reached))
    return (changed / dose.shares[0] + usual / dose.shares[1]) / dose.counted


def _power(errors: float, freedom: float) -> float:
    """Of a two-sided t-test, to find an effect of this many standard errors with its true sign."""
    return float(stats.nct.sf(stats.t.isf(LEVEL / 2, freedom), freedom, min(errors, _CERTAIN)))
