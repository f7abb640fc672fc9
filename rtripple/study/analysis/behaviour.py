"""How a channel's ripple rate goes with performance over trials, after Kunz et al. (2022)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from rtripple.arrays import Array
from rtripple.study.analysis.statistics import residual_r, residuals

LEAST_TRIALS = 8  # twice the terms that are fitted for each phase
_TRIALS_A_DRIFT_TERM = 8  # what changes over twice as many trials is taken for drift
_MOST_DRIFT_TERMS = 30  # bounds the work
ARTIFACT_TERM = "artifact share"
_TERMS = ("", "performance", "trial", "performance by trial")


class PhaseTrials(NamedTuple):
    """One phase of each trial, in the trials' order. What is not known is NaN."""

    rate: Array
    artifact_share: Array
    performance: Array

    @property
    def usable(self) -> Array:
        return np.asarray(np.isfinite(self.rate + self.performance))


def rate_and_performance(trials: PhaseTrials, seconds: Array | None = None) -> float:
    """Their partial correlation, given the trial's number, its product with performance, and drift.

    Trials weigh by their searched `seconds`; see `rate_model`.
    """
    known, root = trials.usable, _root_weights(trials, seconds)[:, None]
    rate, score, number = trials.rate[known], trials.performance[known], np.flatnonzero(known)
    if not (np.ptp(rate) and np.ptp(score)):
        return np.nan
    product = (score - score.mean()) * (number - number.mean())
    given = root * np.column_stack([np.ones(len(rate)), number, product, _drift(number)])
    return residual_r(given, root * np.column_stack([rate, score]))


def rate_model(
    phases: Mapping[str, PhaseTrials], seconds: Mapping[str, Array] | None = None
) -> dict[str, float]:
    """Fit `rate ~ artifact share + performance * trial * phase` on one channel; give each term.

    Performance is centred, and the trial runs from -0.5 to 0.5. A term without a phase is the mean
    over the phases, and one with a phase is that phase's departure from the mean. The artifact
    share is left out if it is unknown or constant. A model that cannot be told apart has no terms.
    Slow drift of the rate is fitted too, so that it is not put down to learning or tiring.

    Parameters
    ----------
    seconds
        By phase, the searched time of each trial, by which it is weighed. Give it if ripples were
        followed by blanking: a trial's own rate is then too high, the more so the shorter it is.

    Returns
    -------
    dict of float
        The coefficient of each term, in the unit of the rate for one unit of that term.
    """
    phases = {name: own for name, own in phases.items() if own.usable.sum() >= LEAST_TRIALS}
    if not phases:
        return {}
    rate, share, scores = np.hstack([np.array(own)[:, own.usable] for own in phases.values()])
    blocks, drifts, roots = [], [], []
    for name, own in phases.items():
        score = own.performance[own.usable] - scores.mean()
        trial = np.linspace(-0.5, 0.5, len(own.rate))[own.usable]
        blocks.append(np.column_stack([np.ones(len(score)), score, trial, score * trial]))
        drifts.append(_drift(trial))
        roots.append(_root_weights(own, seconds[name] if seconds else None))
    has_share = bool(np.ptp(share) > 0)
    design, root = np.hstack([block_diag(*blocks), block_diag(*drifts)]), np.concatenate(roots)
    if has_share:
        design = np.column_stack([design, share])
    fitted, _, rank, _ = np.linalg.lstsq(design * root[:, None], rate * root)
    if rank < design.shape[1]:
        return {}
    by_phase = fitted[: len(_TERMS) * len(phases)].reshape(len(phases), -1)
    mean = by_phase.mean(axis=0)
    terms = {ARTIFACT_TERM: fitted[-1]} if has_share else {}
    terms |= dict(zip(_TERMS[1:], mean[1:], strict=True))
    if len(phases) > 1:
        for name, slopes in zip(phases, by_phase - mean, strict=True):
            for term, slope in zip(_TERMS, slopes, strict=True):
                terms[f"{term} by phase {name}" if term else f"phase {name}"] = slope
    return {term: float(slope) for term, slope in terms.items()}


def _root_weights(trials: PhaseTrials, seconds: Array | None) -> Array:
    return np.sqrt((np.ones(len(trials.rate)) if seconds is None else seconds)[trials.usable])


def _drift(trial: Array) -> Array:
    """(trials, terms): slow cosines, less the straight line that the term `trial` has."""
    count = len(trial)
    halves = 2 + np.arange(min(count // _TRIALS_A_DRIFT_TERM, _MOST_DRIFT_TERMS))
    cosines = np.cos(np.pi * np.outer((np.arange(count) + 0.5) / count, halves))
    line = np.column_stack([np.ones(count), trial])
    return residuals(line, cosines)
