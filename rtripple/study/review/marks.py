"""review.tsv: what a reviewer made of events, and which stretches they searched."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rtripple.arrays import Array
from rtripple.atomic import replacing
from rtripple.errors import RtrippleError, listing
from rtripple.study.scoring.labels import Labels
from rtripple.study.scoring.matching import AFTERMATH_S
from rtripple.study.signal import spans
from rtripple.study.timed_rows import ONSETS, span_of
from rtripple.study.tsv import write_tsv
from rtripple.tables import Row, Table, read_table
from rtripple.text import table_cell

REVIEW_NAME = "review.tsv"
FORMAT_VERSION = 1
LABELS = ("ripple", "spike", "artifact", "unsure")
STRETCH = "reviewed"  # every ripple and spike in such a stretch has a mark
_VERSION = "review_version"
_OWN = ("onset", "duration", "trial_type", "channel", "detection")
_LEAD_S = 0.025  # an edge set by eye lies well up the ripple's flank
_FOREVER_S = 1e9  # before and after any recording


@dataclass(frozen=True)
class Mark:
    """`detection` is the id of the logged event that it judges; `notes` are the other columns."""

    onset_s: float
    end_s: float
    kind: str
    channel: str
    detection: int | None = None
    notes: Mapping[str, str] = field(default_factory=dict, compare=False)


def is_review(path: Path) -> bool:
    """Whether a table was written by `rtripple review`."""
    with path.open("rb") as file:
        return _VERSION.encode() in file.read(4096).replace(b"\0", b"")


def read_marks(path: Path, channels: Sequence[str]) -> list[Mark]:
    """Return the file's marks; none if it does not exist. `channels` are those of the run."""
    if not path.exists():
        return []
    table = read_table(path, ONSETS)
    if not table.find(_VERSION):
        raise RtrippleError(f"{path} is no table of rtripple review. Choose another with --labels.")
    for column in _OWN:
        table.require(column)
    names = {table_cell(name).strip(): name for name in channels} | {n: n for n in channels}
    return [_mark(table, row, names) for row in table.rows]


def write_marks(path: Path, marks: Iterable[Mark]) -> None:
    ordered = sorted(marks, key=lambda mark: (mark.onset_s, mark.channel))
    more = list(dict.fromkeys(name for mark in ordered for name in mark.notes))
    rows = (
        (
            *(round(m.onset_s, 7), round(m.end_s - m.onset_s, 7), m.kind, m.channel, m.detection),
            *map(m.notes.get, more),
            FORMAT_VERSION,
        )
        for m in ordered
    )
    with replacing(path, durable=True) as file:
        write_tsv(file, [*_OWN, *more, _VERSION], rows)


def spans_of(marks: Iterable[Mark], channel: str, *kinds: str) -> Array:
    """Return (count, 2) spans in seconds of a channel's marks of these kinds. They can overlap."""
    found = ((m.onset_s, m.end_s) for m in marks if m.channel == channel and m.kind in kinds)
    return spans.as_spans(sorted(found))


def judged_time(marks: Sequence[Mark], channel: str) -> Array:
    """Return (count, 2) spans in seconds: searched stretches, and around each sure mark."""
    around = np.array([-_LEAD_S, AFTERMATH_S])
    sure = spans_of(marks, channel, "ripple", "spike", "artifact") + around
    unsure = spans_of(marks, channel, "unsure") + around
    return spans.without(spans.union(np.vstack([spans_of(marks, channel, STRETCH), sure])), unsure)


def labels_of_review(marks: Sequence[Mark], channels: Sequence[str]) -> Labels:
    """Return the marks as labels, under which nothing that was not reviewed is scored."""
    labels = Labels({}, {}, lead_s=_LEAD_S, complete={})
    assert labels.spikes is not None and labels.complete is not None
    for name in channels:
        ripples = spans_of(marks, name, "ripple")
        labels.ripples[name] = np.column_stack([ripples, np.full(len(ripples), np.nan)])
        labels.spikes[name] = spans_of(marks, name, "spike")
        labels.artifacts[name] = spans_of(marks, name, "artifact")
        labels.unscored[name] = spans.without([-_FOREVER_S, _FOREVER_S], judged_time(marks, name))
        labels.complete[name] = spans.union(spans_of(marks, name, STRETCH))
    seconds = sum(map(spans.total, labels.complete.values()))
    labels.notes.append(
        f"Only what was reviewed is scored: {sum(m.kind != STRETCH for m in marks)} events, and "
        f"{seconds:.0f} s that were searched for missed ripples. Recall, F1, the false rate and "
        "the share of spikes rest on those seconds alone."
    )
    return labels


def _mark(table: Table, row: Row, channels: Mapping[str, str]) -> Mark:
    place, kind = f"{table.path}, line {row.line}", row.text("trial_type").casefold()
    if (version := table.optional_number(row, _VERSION)) not in (None, FORMAT_VERSION):
        raise RtrippleError(
            f"{place} has version {version:g}, and this rtripple reads version {FORMAT_VERSION}. "
            "Upgrade rtripple."
        )
    if kind not in (*LABELS, STRETCH):
        raise RtrippleError(f"{place}: {kind!r} is not one of {listing([*LABELS, STRETCH])}.")
    if (channel := channels.get(row.cells["channel"])) is None:
        raise RtrippleError(
            f"{place}: there is no channel {row.cells['channel']!r} among "
            f"{listing(dict.fromkeys(channels.values()))}. Is this the review of another run?"
        )
    onset_s, end_s = span_of(table, row)
    if end_s <= onset_s:
        raise RtrippleError(f"{place}: the duration is {end_s - onset_s:g} s; expected above 0.")
    detection = table.optional_number(row, "detection")
    notes = {name: row.text(name) for name in table.headers if name not in (*_OWN, _VERSION)}
    return Mark(onset_s, end_s, kind, channel, None if detection is None else int(detection), notes)
