"""The events of an export. Only a trigger that left a run with a real output is a stimulation."""

import math
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import pandas as pd

from rtripple.config.trigger import blanking_s
from rtripple.dsp.referencing import SETTLE_S
from rtripple.events import Event
from rtripple.rules import RULES
from rtripple.runlog import table
from rtripple.runlog.folder import Run
from rtripple.runlog.records import OF_CANDIDATES
from rtripple.runlog.table import Row
from rtripple.study.export.privacy import Privacy

STIMULATION = "electrical_stimulation"
KINDS = {
    "marker": "A marker of the task. Its text is the value",
    "ripple": "A detection. The verdict says whether it still seemed a ripple once it was over",
    STIMULATION: "A trigger that was sent to the stimulator. It lasts as long as the stated train",
    "sham": "A decision that was logged, and on purpose not sent",
    "unsent": "A trigger or sham that was not given. With the reason `output`, one output "
    "failed, and another may have sent it",
    "unconfirmed_trigger": "A trigger that may have stimulated: its pulse did not come back "
    "(`lost`), or the run was killed as it left (`killed`)",
    "rehearsed_trigger": "A trigger of a rehearsal or a replay. Nothing was delivered",
    "stray_pulse": "A pulse that came back from the stimulator, and that no trigger accounts for",
    "blanking": "Time after a trigger or sham that was not searched. The samples are stored",
    "blind": "Other time that was not searched",
    "gap": "Samples that were lost or not recorded. With no duration, how many is not known",
    "calibrated": "Detection began",
    "armed": "Triggers were allowed from here on",
    "disarmed": "Triggers were stopped",
    "hold": "The seizure guard began to hold triggers",
    "released": "The seizure guard ceased to hold triggers",
    "window": "A task window opened or closed",
    "assigned": "An arm of the study was drawn",
    "channel": "A channel's condition changed",
    "command": "An operator's command",
    "fault": "A fault outside the detector",
    "warning": "A message of the run",
    "end": "The run ended",
}
_MEASURES = ("amplitude_uv", "frequency_hz", "cycles", "chance", "size_sd", "peak", "verdict")
COLUMNS = {
    "onset": ("Start of the event. Of a confirmed stimulation, when its pulse began", "s"),
    "duration": table.COLUMNS["duration"],
    "trial_type": ("Kind of event", ""),
    "value": ("Text of a marker, or what a command or a state was set to", ""),
    **{name: table.COLUMNS[name] for name in ("channel", "decided", "reason", "id", "detection")},
    "arm": ("The named arm of the study", ""),
    "output_value": ("The value that the arm gave the outputs", ""),
    "delivery": ("`confirmed` if the pulse was seen to come back, and otherwise `sent`", ""),
    "latency_ms": ("From the deciding sample's acquisition until the trigger left", "ms"),
    **{name: table.COLUMNS[name] for name in _MEASURES},
}
TIMES = ("onset", "decided", "peak")
TEXTS = ("trial_type", "value", "channel", "reason", "arm", "delivery", "verdict")
_FATES = ("sent", "unsent", "delivered", "unconfirmed")
_PIECE_ROWS = 10_000
# Any other value is a note or a message, which can hold anything.
_WITH_PLAIN_VALUE = ("marker", "window", "armed", "assigned")
_PLAIN_COMMANDS = ("chance", "threshold", "leave-out", "take-back", "resume")


def shared_events(run: Run, can_stimulate: bool, privacy: Privacy, notes: bool) -> pd.DataFrame:
    """Return `COLUMNS`, by onset. Times are seconds on the run's timeline."""
    rows = chain(_plain_rows(run, notes), _decisions(run, can_stimulate))
    texts: dict[str, str] = {}  # each is cleaned, and held in memory, once

    def cell(value: Any) -> Any:
        if isinstance(value, str) and value not in texts:
            texts[value] = privacy.cleaned(value)
        return texts[value] if isinstance(value, str) else value

    cells = (
        [row[name] if name == "trial_type" else cell(row.get(name)) for name in COLUMNS]
        for row in rows
    )
    types = dict.fromkeys(COLUMNS, float) | dict.fromkeys(TEXTS, object)
    pieces: list[pd.DataFrame] = []
    while (piece := list(islice(cells, _PIECE_ROWS))) or not pieces:
        pieces.append(pd.DataFrame(piece, columns=list(COLUMNS), dtype=object).astype(types))
    return pd.concat(pieces).sort_values("onset", kind="stable", ignore_index=True)


def _plain_rows(run: Run, notes: bool) -> Iterator[Row]:
    for row in run.rows():
        kind, reason = row["trial_type"], row["reason"]
        if kind == "stray":
            kind = "stray_pulse"
        elif (kind, reason) == ("blind", "blanking"):
            kind = "blanking"
        if kind not in KINDS or kind in ("sham", "unsent"):
            continue
        if not notes and (kind == "warning" or (kind, reason) == ("command", "note")):
            continue
        is_plain = kind in _WITH_PLAIN_VALUE or (kind == "command" and reason in _PLAIN_COMMANDS)
        yield row | {"trial_type": kind, "value": row["value"] if notes or is_plain else None}


def _decisions(run: Run, can_stimulate: bool) -> Iterator[Row]:
    """Each trigger and sham, as what became of it."""
    config, rate = run.config, run.rate
    kinds = ("trigger", "sham", *_FATES)
    logged = [event for event in run.events(without=OF_CANDIDATES) if event.kind in kinds]
    fates: dict[tuple[int, int | None], dict[str, Event]] = {}
    for event in logged:
        fates.setdefault((event.sample, event.id), {})[event.kind] = event
    values: dict[str | None, int | None] = {arm.name: arm.value for arm in config.trigger.arms}
    for event in logged:
        if event.kind in _FATES:
            continue
        time_s, arm = event.sample / rate, event.details.get("arm")
        row = {"onset": time_s, "duration": 0.0, "decided": time_s, "id": event.id, "arm": arm}
        row |= {"channel": event.channel, "detection": event.details.get("detection")}
        row |= _outcome(event, fates[event.sample, event.id], can_stimulate, rate)
        if row["trial_type"] == STIMULATION:
            row |= {"duration": config.trigger.train_ms / 1000, "output_value": values.get(arm)}
        yield row
        if not RULES[config.rules].logs_blind_time and (blank_s := blanking_s(config.trigger)):
            length = math.ceil((blank_s + SETTLE_S) * rate)
            yield {"trial_type": "blanking", "onset": time_s + 1 / rate, "duration": length / rate}


def _outcome(decision: Event, fate: dict[str, Event], can_stimulate: bool, rate: float) -> Row:
    if "unsent" in fate:
        return {"trial_type": "unsent", "reason": fate["unsent"].reason, "value": decision.kind}
    if decision.kind == "sham":
        return {"trial_type": "sham"}
    if not can_stimulate:
        return {"trial_type": "rehearsed_trigger"}
    if "sent" not in fate:
        return {"trial_type": "unconfirmed_trigger", "reason": "killed"}
    if "unconfirmed" in fate and fate["unconfirmed"].reason == "lost":
        return {"trial_type": "unconfirmed_trigger", "reason": "lost"}
    latency_ms = fate["sent"].details.get("latency_ms")
    row: Row = {"trial_type": STIMULATION, "delivery": "sent", "latency_ms": latency_ms}
    if pulse := fate.get("delivered"):
        row |= {"delivery": "confirmed", "reason": pulse.reason}
        if pulse.onset is not None and pulse.reason != "untimed":
            row["onset"] = pulse.onset / rate
    return row
