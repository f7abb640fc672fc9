"""What a run really did: what it delivered, when it was armed, and what stopped it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pandas import DataFrame, Series, concat

from rtripple.arrays import Array
from rtripple.guard.holds import MESSAGES
from rtripple.live.allowance import why_rehearsal
from rtripple.study.analysis.once import once
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.signal import spans

# The natures of a run. Only the first can stimulate.
REAL = "live run"
MONITORING = "monitoring run"
SHAM_RUN = "sham run"  # may be a patient's control session, and so is no rehearsal
REHEARSAL = "rehearsal"
REPLAY = "replay"
DETECTION = "offline detection"
SIMULATION = "simulation"
# The states of its time. Each moment is in the first that applies.
NO_SIGNAL = "no signal"
CALIBRATING = "calibrating"
SEARCHING = "only searching"
DISARMED = "disarmed"
HELD = "held"
ARMED = "armed"
NOT_YET = "not yet armed"  # the reason before the first arming
NO_ARM = "(no trigger)"  # of a stop that followed no trigger or sham
STOP_WITHIN_S = 10.0  # of a trigger; an afterdischarge begins well within it
_PLANNED = ("task-ended", "recalibration", "resumed")  # disarmings that are no safety stop
_BY_ORIGIN = {"replay": REPLAY, "detect": DETECTION, "simulation": SIMULATION}


class Nature(NamedTuple):
    """`why` says what makes a run a rehearsal, as in "it has no outputs"."""

    name: str
    why: str = ""


def nature_of(run: AnalysedRun) -> Nature:
    header, config = run.header, run.config
    if header["origin"] != "live":
        return Nature(_BY_ORIGIN.get(header["origin"], REPLAY))
    if config.trigger.mode == "monitor":
        return Nature(MONITORING)
    is_playback = bool(header.get("playback"))
    if config.trigger.mode == "sham":
        return Nature(REHEARSAL, "it reads a playback") if is_playback else Nature(SHAM_RUN)
    why = why_rehearsal(config, is_playback, header.get("has_outputs", bool(config.outputs)))
    if why and "has_outputs" not in header and not why_rehearsal(config, is_playback, True):
        why += " (its release did not log whether Python's on_trigger took the triggers)"
    return Nature(REHEARSAL, f"it {why}") if why else Nature(REAL)


@once
def fates(run: AnalysedRun) -> DataFrame:
    """What became of each trigger and sham.

    Returns
    -------
    DataFrame
        Their rows of the log, with `arm`, `fate` and its `reason`. A sham's fate is "sham", and a
        trigger's "simulated" unless the run is real. Then it is "unsent", "sent", or "unknown" if
        the run was killed first. A wire makes "sent" into "delivered", "lost" or "unconfirmed",
        and gives the time at which the pulse began, `pulse_s`.
    """
    rows = run.of_kind("trigger", "sham").sort_values("decided")
    is_real = nature_of(run).name == REAL
    fate = Series("unknown" if is_real else "simulated", rows.index, object)
    reason = Series("", rows.index, object)
    for kind in ("sent", "unsent", "unconfirmed", "delivered") if is_real else ():
        told = run.of_kind(kind).drop_duplicates("id").set_index("id")["reason"].fillna("")
        is_told = rows["id"].isin(told.index).to_numpy(bool)
        fate[is_told], reason[is_told] = kind, rows["id"][is_told].map(told)
    fate[(fate == "unconfirmed") & (reason == "lost")] = "lost"
    fate[rows["trial_type"] == "sham"] = "sham"
    pulses = run.of_kind("delivered").drop_duplicates("id").set_index("id")["onset"]
    pulse_s = rows["id"].map(pulses).astype(float).where(fate == "delivered")
    arm = rows["arm"].fillna(rows["trial_type"])
    return rows.assign(arm=arm, fate=fate, reason=reason, pulse_s=pulse_s)


def delivery_by_arm(run: AnalysedRun) -> DataFrame:
    """Count the `fates`.

    Returns
    -------
    DataFrame
        A row for each `arm`, `fate` and `reason`, with its `count`. Pulses that came without a
        trigger have the fate "stray", and the arm of the trigger or sham that they followed.
    """
    fired, strays = fates(run), run.of_kind("stray")
    arms = dict(zip(fired["id"], fired["arm"], strict=True))
    strays = strays.assign(arm=[arms.get(one, NO_ARM) for one in strays["id"]], fate="stray")
    keys = ["arm", "fate", "reason"]
    counts = concat([fired[keys], strays[keys]]).fillna("").groupby(keys).size()
    order = [*(arm.name for arm in run.config.trigger.arms), "trigger", "sham"]
    table = counts.reset_index(name="count")
    places = [order.index(arm) if arm in order else len(order) for arm in table["arm"]]
    return table.iloc[np.argsort(places, kind="stable")].reset_index(drop=True)


@once
def spells(run: AnalysedRun) -> DataFrame:
    """The run's time, cut up by its state.

    Returns
    -------
    DataFrame
        A row for each spell, in order: `from_s`, `to_s`, `state`, and the `reason` of a hold or
        a disarming. Together they cover the run once.
    """
    gaps = run.of_kind("gap")
    missing = spans.union(np.column_stack([gaps["onset"], gaps["onset"] + gaps["duration"]]))
    whole = spans.as_spans([0, run.end_s])
    layers = [
        (NO_SIGNAL, "", missing),
        (CALIBRATING, "", spans.without(whole, run.running)),
        (SEARCHING, "", whole[: run.config.trigger.mode == "monitor" or bool(run.method)]),
        *((DISARMED, reason, own) for reason, own in _disarmed(run).items()),
        *((HELD, reason, _spans_of(own)) for reason, own in _holds(run).groupby("reason")),
        (ARMED, "", whole),
    ]
    left, rows = whole, []
    for state, reason, own in layers:
        rows += [(start, end, state, reason) for start, end in spans.overlap(left, own)]
        left = spans.without(left, own)
    return DataFrame(sorted(rows), columns=["from_s", "to_s", "state", "reason"])


def time_by_state(run: AnalysedRun) -> DataFrame:
    """Sum the `spells`.

    Returns
    -------
    DataFrame
        A row for each `state` and `reason`, with its `seconds`.
    """
    rows = spells(run)
    rows = rows.assign(seconds=(rows["to_s"] - rows["from_s"]).astype(float))
    return rows.groupby(["state", "reason"], sort=False)["seconds"].sum().reset_index()


@once
def stops(run: AnalysedRun) -> DataFrame:
    """Each hold and disarming of the armed run.

    Returns
    -------
    DataFrame
        A row for each: `onset` (s), `state`, `reason`, the guard's `contact`, and the `arm` of
        the last trigger or sham in the 10 s before. For a hold that ends in a disarming, that
        is before the hold. `is_safety` is false for the end of a task and the like.
    """
    holds, fired, rows = _holds(run), fates(run), []
    alarms = run.of_kind("warning").dropna(subset="channel")

    def arm_before(time_s: float) -> str:
        recent = fired["arm"][fired["decided"].between(time_s - STOP_WITHIN_S, time_s)]
        return str(recent.iloc[-1]) if len(recent) else NO_ARM

    for hold in holds[spans.overlapping(_spans_of(holds), run.armed)].itertuples():
        rows.append((hold.from_s, HELD, hold.reason, hold.channel, arm_before(hold.from_s)))
    for time_s, reason in _disarmings(run):
        began_s, contact = time_s, ""
        if reason in MESSAGES:
            under_way = holds[(holds["from_s"] <= time_s) & (time_s <= holds["to_s"])]
            began_s = min([time_s, *under_way["from_s"]])
            contact = ["", *alarms["channel"][alarms["decided"] <= time_s]][-1]
        rows.append((time_s, DISARMED, reason, contact, arm_before(began_s)))
    table = DataFrame(sorted(rows), columns=["onset", "state", "reason", "contact", "arm"])
    return table.assign(is_safety=~table["reason"].isin(_PLANNED))


def stops_by_arm(stopped: DataFrame, delivery: DataFrame) -> DataFrame:
    """Count the safety stops in `stops`, beside the triggers or shams in `delivery_by_arm`.

    Returns
    -------
    DataFrame
        A row for each `arm`: the number `fired`, and the `holds` and `disarmings` after them.
    """
    fired = delivery[delivery["fate"] != "stray"].groupby("arm", sort=False)["count"].sum()
    safety, rows = stopped[stopped["is_safety"].astype(bool)], []
    for arm in dict.fromkeys([*fired.index, NO_ARM]):
        states = list(safety["state"][safety["arm"] == arm])
        rows.append((arm, fired.get(arm), states.count(HELD), states.count(DISARMED)))
    return DataFrame(rows, columns=["arm", "fired", "holds", "disarmings"], dtype=object)


def _holds(run: AnalysedRun) -> DataFrame:
    rows, last = [], None
    for event in _in_order(run, "hold", "released"):
        if last is not None:
            rows.append((last.decided, event.decided, last.reason or "", last.channel or ""))
        last = event if event.trial_type == "hold" else None
    if last is not None:
        rows.append((last.decided, run.end_s, last.reason or "", last.channel or ""))
    return DataFrame(rows, columns=["from_s", "to_s", "reason", "channel"])


def _disarmings(run: AnalysedRun) -> Iterator[tuple[float, str]]:
    """A refusal to arm is logged as `disarmed` too, and is none."""
    is_armed = False
    for event in _in_order(run, "armed", "disarmed"):
        if is_armed and event.trial_type == "disarmed":
            yield event.decided, event.reason or ""
        is_armed = event.trial_type == "armed"


def _disarmed(run: AnalysedRun) -> dict[str, Array]:
    """The time that was not armed, by the reason why it began."""
    reasons = dict(_disarmings(run))
    found: dict[str, list[tuple[float, float]]] = {}
    for start, end in spans.without([0, run.end_s], run.armed):
        found.setdefault(reasons.get(start, NOT_YET), []).append((start, end))
    return {reason: spans.as_spans(own) for reason, own in found.items()}


def _in_order(run: AnalysedRun, *kinds: str) -> Iterator[Any]:
    yield from run.of_kind(*kinds).sort_values("decided", kind="stable").itertuples()


def _spans_of(rows: DataFrame) -> Array:
    return spans.as_spans(rows[["from_s", "to_s"]].to_numpy(float))
