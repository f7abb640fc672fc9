"""What was truly in a run's signal: by its reference method, and by any review."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtripple.arrays import Array
from rtripple.config import Config
from rtripple.recordings import Recording
from rtripple.rules import RULES
from rtripple_sim.analysis import spans
from rtripple_sim.methods.detection import search_each
from rtripple_sim.reviewing.marks import STRETCH, Mark, judged_time, spans_of
from rtripple_sim.validation.labels import CONSENSUS_LEAD_S, Labels


class Hindsight(NamedTuple):
    """One channel's events as spans in seconds. `reviewed` is where the reviewer's word holds."""

    clear: Array
    faint: Array
    spikes: Array
    reviewed: Array


def look_back(signal: Recording, config: Config, marks: Sequence[Mark]) -> dict[str, Hindsight]:
    """`signal` holds detection channels. Those with no usable stretch are left out."""
    results = {}
    for found in search_each(signal, RULES[config.rules].reference, config):
        if found.clear is not None and found.spikes is not None:
            every, is_ripple = found.spans / signal.rate, found.is_ripple
            results[found.channel] = _with_review(
                every[is_ripple & found.clear],
                every[is_ripple & ~found.clear],
                found.spikes / signal.rate,
                marks,
                found.channel,
            )
    return results


def as_labels(hindsight: dict[str, Hindsight]) -> Labels:
    def without_sizes(ripples: Array) -> Array:
        return np.column_stack([ripples, np.full(len(ripples), np.nan)])

    return Labels(
        ripples={name: without_sizes(own.clear) for name, own in hindsight.items()},
        spikes={name: own.spikes for name, own in hindsight.items()},
        faint={name: without_sizes(own.faint) for name, own in hindsight.items()},
        lead_s=CONSENSUS_LEAD_S,
    )


def _with_review(
    clear: Array, faint: Array, spikes: Array, marks: Sequence[Mark], channel: str
) -> Hindsight:
    reviewed, marked = judged_time(marks, channel), spans_of(marks, channel, "ripple")

    def unreviewed(events: Array) -> Array:
        return np.asarray(events[~spans.contains(reviewed, events.mean(axis=1))])

    # A single event was reviewed because the detector had found it. Were each one called clear,
    # the share of clear ripples that were hit would rise with the length of the review.
    is_clear = spans.covered(spans.union(clear), *marked.T) > 0
    is_clear |= spans.contains(spans.union(spans_of(marks, channel, STRETCH)), marked[:, 0])
    return Hindsight(
        clear=np.vstack([unreviewed(clear), marked[is_clear]]),
        faint=np.vstack([unreviewed(faint), marked[~is_clear]]),
        spikes=spans.union(np.vstack([unreviewed(spikes), spans_of(marks, channel, "spike")])),
        reviewed=reviewed,
    )
