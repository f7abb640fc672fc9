"""A run's ripples as the reviewer would have them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rtripple.study.events import middles
from rtripple.study.review.marks import STRETCH, Mark, spans_of
from rtripple.study.signal import spans


def corrected_ripples(ripples: Any, candidates: Any, marks: Sequence[Mark]) -> Any:
    """Return `ripples` without what the review denies, with what it found, and with its edges.

    `ripples` and `candidates`, the rejected ones too, are rows of `load_events`. An `unsure`
    mark changes nothing.
    """
    kept = np.ones(len(ripples), bool)
    for channel in {mark.channel for mark in marks}:
        judged = spans.union(spans_of(marks, channel, "ripple", "spike", "artifact", STRETCH))
        judged = spans.without(judged, spans_of(marks, channel, "unsure"))
        kept &= ~(
            (ripples["channel"] == channel).to_numpy() & spans.contains(judged, middles(ripples))
        )
    kept &= ~ripples["id"].isin([m.detection for m in marks if m.kind != "unsure"]).to_numpy(bool)
    by_id = candidates.dropna(subset="id").set_index("id", drop=False)
    added = []
    for mark in (mark for mark in marks if mark.kind == "ripple"):
        row = by_id.loc[mark.detection].to_dict() if mark.detection in by_id.index else {}
        is_peak_inside = mark.onset_s <= row.get("peak", np.nan) <= mark.end_s
        row |= {
            "onset": mark.onset_s,
            "duration": mark.end_s - mark.onset_s,
            "trial_type": "ripple",
            "channel": mark.channel,
            "decided": row.get("decided", mark.onset_s),
            "reason": None,
            "verdict": "confirmed",
            "peak": row["peak"] if is_peak_inside else np.nan,
        }
        added.append([row.get(name) for name in ripples.columns])
    frame = pd.DataFrame(added, columns=ripples.columns, dtype=object)
    frame = frame.where(frame.notna(), None).astype(ripples.dtypes.to_dict())
    return pd.concat([ripples[kept], frame]).sort_values("onset", kind="stable", ignore_index=True)
