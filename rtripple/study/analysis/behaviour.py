"""How a channel's ripple rate goes with performance over trials, after Kunz et al. (2022)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from rtripple.arrays import Array
from rtripple.study.analysis.statistics import partial_r

LEAST_TRIALS = 8  # twice the terms that are fitted for each phase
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


def rate_and_performance(trials: PhaseTrials) -> float:
    """Their partial correlation, given the trial's number and its product with performance."""
    known = trials.usable
    score, number = trials.performance[known], np.flatnonzero(known)
    product = (score - score.mean()) * (number - number.mean())
    return partial_r(trials.rate[known], score, np.column_stack([number, product]))


def rate_model(phases: Mapping[str, PhaseTrials]) -> dict[str, float]:
    """Fit `rate ~ artifact share + performance * trial * phase` on one channel; give each term.

    Performance is centred, and the trial runs from -0.5 to 0.5. A term without a phase is the mean
    over the phases, and one with a phase is that phase's departure from the mean. The artifact
    share is left out if it is unknown or constant. A model that cannot be told apart has no terms.

    Returns
    -------
    dict of float
        The coefficient of each term, in the unit of the rate for one unit of that term.
    """
    phases = {name: own for name, own in phases.items() if own.usable.sum() >= LEAST_TRIALS}
    if not phases:
        return {}
    rate, share, scores = np.hstack([np.array(own)[:, own.usable] for own in phases.values()])
    blocks = []
    for own in phases.values():
        score = own.performance[own.usable] - scores.mean()
        trial = np.linspace(-0.5, 0.5, len(own.rate))[own.usable]
        blocks.append(np.column_stack([np.ones(len(score)), score, trial, score * trial]))
    has_share = bool(np.ptp(share) > 0)
    design = block_diag(*blocks)
    if has_share:
        design = np.column_stack([design, share])
    fitted, _, rank, _ = np.linalg.lstsq(design, rate)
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
