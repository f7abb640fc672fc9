"""What a detector is scored against: ripples and spikes, in seconds from the first sample."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from rtripple.arrays import Array
from rtripple.channels.montage import Montage
from rtripple.channels.names import matching
from rtripple.errors import RtrippleError, listing
from rtripple.recordings import Recording
from rtripple.recordings.markers import misplaced
from rtripple.study.methods import Detection
from rtripple.study.methods.method import Findings
from rtripple.study.methods.papers import REFERENCES
from rtripple.study.signal.long_trace import EnvelopeLevel
from rtripple.study.timed_rows import ONSETS, span_of
from rtripple.tables import Row, Table, read_table

TOLERANCE_S = 0.01  # an onset is a threshold on a rising envelope, and known no better than this
CONSENSUS_LEAD_S = 0.025  # on a busy channel, its edge of 2 SD is well up the ripple's flank
_CONSENSUS_NOTE = "Recall is of the clear ripples; a decision in a fainter one is right too."
_LONGEST_RIPPLE_S = 1.0  # a table whose ripples are usually longer has the wrong unit
_KINDS = {
    **dict.fromkeys(("ripple", "ripples", "swr", "spw-r", "hfo"), "ripple"),
    **dict.fromkeys(("spike", "spikes", "ied"), "spike"),
}


@dataclass
class Labels:
    """By detection channel.

    Attributes
    ----------
    ripples
        (count, 3): onset, end, and amplitude in microvolts or NaN.
    spikes
        (count, 2): onset and end. None if the reference does not say.
    flags
        The reference method's doubts about a channel.
    faint
        Like `ripples`. A decision in one of these is right, but to miss one is no error.
    unscored
        (count, 2): stretches in which a decision is neither right nor wrong.
    lead_s
        How long before an onset a decision still hits.
    complete
        (count, 2): the only stretches in which every ripple is labelled, so that misses and rates
        can be counted. None if that holds throughout.
    artifacts
        (count, 2), from a review.
    baselines
        From which a method set its thresholds. They are not stored.
    """

    ripples: dict[str, Array]
    spikes: dict[str, Array] | None = None
    flags: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    faint: dict[str, Array] = field(default_factory=dict)
    unscored: dict[str, Array] = field(default_factory=dict)
    lead_s: float = TOLERANCE_S
    complete: dict[str, Array] | None = None
    artifacts: dict[str, Array] = field(default_factory=dict)
    baselines: dict[str, EnvelopeLevel | None] = field(default_factory=dict)

    @property
    def every_ripple(self) -> dict[str, Array]:
        """The faint ones too, in order of onset."""
        joined = {
            name: np.vstack([found, self.faint.get(name, found[:0])])
            for name, found in self.ripples.items()
        }
        return {name: found[np.argsort(found[:, 0])] for name, found in joined.items()}

    def to_json(self) -> dict[str, Any]:
        stored = {
            "ripples": as_lists(self.ripples),
            "spikes": as_lists(self.spikes or {}),
            "faint": as_lists(self.faint),
            "unscored": as_lists(self.unscored),
            "artifacts": as_lists(self.artifacts),
        }
        if self.complete is not None:
            stored["complete"] = as_lists(self.complete)
        return stored | {"flags": self.flags, "notes": self.notes, "lead_s": self.lead_s}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return cls(
            ripples=as_arrays(stored["ripples"], 3),
            spikes=as_arrays(stored["spikes"], 2),
            flags=stored["flags"],
            notes=stored["notes"],
            faint=as_arrays(stored["faint"], 3),
            unscored=as_arrays(stored["unscored"], 2),
            lead_s=stored["lead_s"],
            complete=as_arrays(stored["complete"], 2) if "complete" in stored else None,
            artifacts=as_arrays(stored.get("artifacts", {}), 2),
        )


def as_lists(arrays: dict[str, Array]) -> dict[str, Any]:
    """Return each channel's array as lists, which JSON can hold."""
    return {name: found.tolist() for name, found in arrays.items()}


def as_arrays(rows: dict[str, Any], columns: int) -> dict[str, Array]:
    """Return each channel's rows as (count, columns) floats."""
    return {name: np.array(found, dtype=float).reshape(-1, columns) for name, found in rows.items()}


def labels_of(detection: Detection) -> Labels:
    """Return a method's ripples as labels, with its warnings among the notes."""
    labels = labels_of_findings(detection.channels, detection.recording.rate, detection.method)
    labels.notes[:0] = detection.warnings
    return labels


def labels_of_findings(channels: list[Findings], rate: float, method: str) -> Labels:
    """Return what `method` found as labels. `rate` is the recording's, in Hz."""
    labels = Labels({})
    for found in channels:
        labels.baselines[found.channel] = found.baseline
        rows = np.column_stack([found.spans / rate, found.measures[:, 0]])
        clear = found.is_ripple if found.clear is None else found.is_ripple & found.clear
        labels.ripples[found.channel] = rows[clear]
        labels.faint[found.channel] = rows[found.is_ripple & ~clear]
        labels.flags[found.channel] = list(found.flags)
    if method in REFERENCES:
        labels.spikes = {f.channel: f.spikes / rate for f in channels if f.spikes is not None}
        labels.lead_s = CONSENSUS_LEAD_S
        labels.notes.append(_CONSENSUS_NOTE)
    return labels


def read_labels(path: Path, montage: Montage, contacts: list[str]) -> Labels:
    """Return a table's labels. One on a contact counts for each channel derived from it."""
    table = read_table(path, ONSETS)
    kind_column = table.find("trial_type", "type", "kind", "label")
    channel_column = table.find("channel", "channels", "ch_name", "electrode", "contact")
    if channel_column is None and len(montage.names) > 1:
        raise RtrippleError(
            f"{path} has no column 'channel', and the run has {len(montage.names)} channels. "
            "Add one, or choose one channel with montage.channels."
        )
    own = _homes(montage, contacts)
    homes = dict(own)
    found: dict[str, dict[str, list[list[float]]]] = {
        kind: {name: [] for name in montage.names} for kind in ("ripple", "spike")
    }
    other_kinds, strangers = Counter[str](), Counter[str]()
    for row in table.rows:
        kind = _KINDS.get(row.text(kind_column).casefold()) if kind_column else "ripple"
        if kind is None:
            other_kinds[row.text(kind_column) or "n/a"] += 1
            continue
        name = row.text(channel_column) if channel_column else montage.names[0]
        if name not in homes:
            known = list(own)
            meant = matching(name, known)
            homes[name] = own[known[meant[0]]] if len(meant) == 1 else []
        channels = homes[name]
        if not channels:
            strangers[name or "n/a"] += 1
        for channel in channels:
            found[kind][channel].append(_label(table, row, kind))
    notes = _left_out("of other types", other_kinds) + _left_out("on other channels", strangers)
    if not table.rows:
        notes.append(f"{path.name} has no rows, so every decision counts as false.")
    if table.rows and not any(found["ripple"].values()):
        raise RtrippleError(
            f"{path} labels no ripple on {listing(montage.names)}. {' '.join(notes)} Give ripples "
            "the trial_type 'ripple', and name channels as the recording does."
        )
    spikes = as_arrays(found["spike"], 2) if any(found["spike"].values()) else None
    return Labels(as_arrays(found["ripple"], 3), spikes, notes=notes)


def label_remarks(labels: Labels, recording: Recording) -> list[str]:
    """Return a sentence for each thing that is implausible about the labels' times."""
    ripples = np.unique(np.vstack(list(labels.ripples.values()))[:, :2], axis=0)
    remarks = misplaced(ripples[:, 0].tolist(), recording, "of the labelled ripples")
    usual_s = float(np.median(ripples[:, 1] - ripples[:, 0])) if len(ripples) else 0.0
    if usual_s > _LONGEST_RIPPLE_S:
        remarks.append(
            f"The labelled ripples usually last {usual_s:g} s, where 0.02 to 0.2 is expected. If "
            "they are in milliseconds, name the column duration_ms."
        )
    return remarks


def _homes(montage: Montage, contacts: list[str]) -> dict[str, list[str]]:
    """The detection channels that each name stands for."""
    by_contact: dict[str, list[str]] = {}
    for name, plus, minus in zip(montage.names, montage.plus, montage.minus, strict=True):
        for contact in (plus,) if name == contacts[plus] else (plus, minus):
            by_contact.setdefault(contacts[contact], []).append(name)
    return by_contact | {name: [name] for name in montage.names}


def _label(table: Table, row: Row, kind: str) -> list[float]:
    onset, end = span_of(table, row)
    if end < onset or (end == onset and kind == "ripple"):
        raise RtrippleError(
            f"{table.path}, line {row.line}: the {kind} lasts {end - onset:g} s. A hit must come "
            "before a ripple's end, so give each one a duration above 0."
        )
    if kind == "spike":
        return [onset, end]
    size = table.optional_number(row, table.find("amplitude_uv", "amplitude"))
    return [onset, end, np.nan if size is None else size]


def _left_out(why: str, counts: Counter[str]) -> list[str]:
    return [f"{counts.total()} rows {why} were left out: {listing(counts)}."] if counts else []
