"""Sakon and Kahana's (2021) checks for channels that repeat each other or an artifact."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtripple.arrays import Array
from rtripple.study.analysis.locking import REACH_S, lags_within
from rtripple.study.signal.spans import as_times

# These are the paper's limits and bins.
CHANNEL_LIMIT = 0.2
TRIAL_LIMIT = 0.05
_BIN_S = 0.01


class Redundancy(NamedTuple):
    """Correlations of 10 ms PSTHs. They are NaN where there are no ripples to correlate.

    Attributes
    ----------
    between_channels
        (channels, channels). The paper drops a session whose `mean` over pairs is 0.2 or more.
    between_trials
        Each channel's mean over pairs of trials. The paper drops a channel above 0.05.
    """

    between_channels: Array
    between_trials: Array
    mean: float


def redundancy(ripples_s: Sequence[ArrayLike], markers_s: ArrayLike) -> Redundancy:
    """Correlate marker-locked ripples between channels (one array of times each) and trials.

    Returns
    -------
    Redundancy
        Pearson's r: `between_channels` (channels, channels), `between_trials` (channels,), and the
        `mean` over pairs of channels.
    """
    markers = as_times(markers_s)
    bins = round(2 * REACH_S / _BIN_S)
    psths = np.zeros((len(ripples_s), bins))
    between_trials = np.full(len(ripples_s), np.nan)
    for channel, times in enumerate(ripples_s):
        trial, lag = lags_within(as_times(times), markers, REACH_S)
        active, row = np.unique(trial, return_inverse=True)
        raster = np.zeros((len(active), bins))
        np.add.at(raster, (row, np.clip(((lag + REACH_S) / _BIN_S).astype(int), 0, bins - 1)), 1)
        psths[channel] = raster.sum(axis=0)
        if (count := len(active)) > 1:
            # The squared sum of unit rows is their count plus every pair's correlation, twice.
            squared = np.sum(_unit_rows(raster).sum(axis=0) ** 2)
            between_trials[channel] = (squared - count) / (count * (count - 1))
    units = _unit_rows(psths)
    matrix = units @ units.T
    pairs = matrix[np.triu_indices(len(matrix), 1)]
    pairs = pairs[np.isfinite(pairs)]
    return Redundancy(matrix, between_trials, float(pairs.mean()) if len(pairs) else np.nan)


def _unit_rows(rows: Array) -> Array:
    centred = rows - rows.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(centred, axis=1, keepdims=True)
    units: Array = centred / np.where(norms > 0, norms, np.nan)
    return units
