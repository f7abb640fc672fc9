"""What was truly in a run's signal: by its reference method, and by any review."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtripple.arrays import Array
from rtripple.config import Config
from rtripple.recordings import Recording
from rtripple.rules import RULES
from rtripple.study.methods.detection import search_each
from rtripple.study.review.marks import STRETCH, Mark, judged_time, spans_of
from rtripple.study.scoring.labels import Labels, labels_of_findings
from rtripple.study.signal import spans


class Hindsight(NamedTuple):
    """The labels of some channels, and for each the spans in which the reviewer's word holds."""

    labels: Labels
    reviewed: dict[str, Array]

    @property
    def spikes(self) -> dict[str, Array]:
        return self.labels.spikes or {}


def look_back(signal: Recording, config: Config, marks: Sequence[Mark]) -> Hindsight:
    """`signal` holds detection channels. Those with no usable stretch are left out."""
    method = RULES[config.rules].reference
    usable = [found for found in search_each(signal, method, config) if found.spikes is not None]
    labels = labels_of_findings(usable, signal.rate, method)
    reviewed = {name: judged_time(marks, name) for name in labels.ripples}
    for name, judged in reviewed.items():
        _add_review(labels, name, marks, judged)
    return Hindsight(labels, reviewed)


def _add_review(labels: Labels, channel: str, marks: Sequence[Mark], reviewed: Array) -> None:
    def replaced(events: Array, marked: Array) -> Array:
        unreviewed = events[~spans.contains(reviewed, events[:, :2].mean(axis=1))]
        sizes = np.full((len(marked), events.shape[1] - 2), np.nan)
        return np.vstack([unreviewed, np.hstack([marked, sizes])])

    assert labels.spikes is not None
    clear, marked = labels.ripples[channel], spans_of(marks, channel, "ripple")
    # A single event was reviewed because the detector had found it. Were each one called clear,
    # the share of clear ripples that were hit would rise with the length of the review.
    is_clear = spans.covered(spans.union(clear[:, :2]), *marked.T) > 0
    is_clear |= spans.contains(spans.union(spans_of(marks, channel, STRETCH)), marked[:, 0])
    labels.ripples[channel] = replaced(clear, marked[is_clear])
    labels.faint[channel] = replaced(labels.faint[channel], marked[~is_clear])
    spikes = replaced(labels.spikes[channel], spans_of(marks, channel, "spike"))
    labels.spikes[channel] = spans.union(spikes)
