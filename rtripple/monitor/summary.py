"""The run's state and readouts, in the words that the window shows."""

from typing import Literal, NamedTuple

from rtripple.control.client import Status
from rtripple.control.wording import state_words
from rtripple.monitor.knowledge import Knowledge

Look = Literal["calibrating", "monitor", "sham", "armed", "disarmed", "tripped", "alarm"]
_ROUTINE = ("not armed yet", "operator", "recalibration", "task-ended")
READOUTS = ("Triggers in run", "Last minute", "Ripples", "Threshold", "Latency", "Gaps", "Channels")


class State(NamedTuple):
    look: Look
    words: str
    meaning: str


class Readout(NamedTuple):
    value: str
    detail: str = ""
    worrying: bool = False


def state_of(known: Knowledge, now: float, *, blind: bool) -> State:
    status = known.status
    if known.ended:
        look: Look = "tripped" if known.ended == "error" else "disarmed"
        return State(look, "RUN ENDED", f"It is over ({known.ended}), and sends nothing more.")
    if known.is_lost(now):
        risk = "" if status["mode"] == "monitor" else " It may still be triggering."
        silence = f"No answer for {now - known.heard_at:.0f} s"
        meaning = f"{silence}: the run was killed, hangs or is out of reach.{risk}"
        return State("alarm", "CONNECTION LOST", meaning)
    if known.is_starved():
        armed = " The run is still armed." if status["armed"] else ""
        return State("alarm", "NO SIGNAL", f"No samples arrive, so nothing is detected.{armed}")
    words = state_words(status)
    if not status["calibrated"]:
        return State("calibrating", words, "Learning the background. Nothing is detected yet.")
    if status["mode"] == "monitor":
        return State("monitor", words, "Detecting only. This run never triggers.")
    if not status["armed"] and status["disarmed_because"] not in _ROUTINE:
        return State("tripped", words, "The run has disarmed itself. Find the cause before arming.")
    if not status["armed"]:
        return State("disarmed", words, "Detecting. No triggers are sent.")
    look = "armed" if status["mode"] == "live" else "sham"
    hindrance = status.get("hindrance")
    meaning = (
        f"It cannot trigger now: {hindrance}." if hindrance else when_armed(status, blind=blind)
    )
    return State(
        look, words, f"{meaning} The stream is a playback." if status.get("playback") else meaning
    )


def when_armed(status: Status, *, blind: bool) -> str:
    if blind:
        return "Ripples may send triggers. Shams are not told apart."
    if status["mode"] == "live":
        return "Ripples send triggers."
    return "Triggers are logged, and none is sent."


def clock_words(status: Status, sample: int) -> str:
    minutes, seconds = divmod(int(sample / status["rate"]), 60)
    return f"{minutes}:{seconds:02}"


def readouts(known: Knowledge, *, has_signal: bool) -> list[Readout]:
    """One for each of `READOUTS`."""
    status = known.status
    counts, unwell = status["counts"], len(status["conditions"])
    mains = f"mains {status['mains_hz']} Hz" if status["mains_hz"] else ""
    total = status["channel_count"]
    health = Readout(f"{total - unwell} / {total} ok", mains, unwell > 0)
    ripples = latency = Readout("hidden")  # a count that rises with a trigger may show its arm
    if not known.hides_ripples:
        ripples = Readout(str(counts["ripple"]), f"{counts['rejected']} rejected")
        latency = _latency(status, known.detection_ms()) if has_signal else Readout("?")
    return [
        _against_cap(status, "triggers", "max_per_run", _arms(counts)),
        _against_cap(status, "triggers_last_min", "max_per_min", _withheld(known)),
        ripples,
        _threshold(status),
        latency,
        Readout(
            str(counts["gap"]), f"faults: {counts['fault']}", counts["gap"] + counts["fault"] > 0
        ),
        health if has_signal else Readout("?"),
    ]


def _threshold(status: Status) -> Readout:
    """The rate on noise is left out, lest it be read as the rate of false detections."""
    floor = f"{status['threshold_sd']:.1f} SD"
    if chance := status.get("min_chance"):
        return Readout(f"{100 * chance:.0f}% chance", f"threshold {floor}")
    return Readout(floor, "over steady noise")


def _withheld(known: Knowledge) -> str:
    left = known.status.get("left_today")
    if known.hides_ripples:
        return "" if left is None else f"{left} left today"
    withheld = f"{known.status['counts']['withheld']} withheld"
    return f"{withheld} in run" if left is None else f"{left} left today; {withheld}"


def _arms(counts: dict[str, int]) -> str:
    if "sent" not in counts:
        return "real and sham"
    unsent = f", {counts['unsent']} unsent" if counts["unsent"] else ""
    sent = f"{counts['sent']} real"
    if counts.get("delivered") or counts.get("unconfirmed"):
        sent = f"{counts['delivered']} of {counts['sent']} delivered"
    return f"{sent}, {counts['sham']} sham{unsent}"


def _against_cap(status: Status, used: str, cap: str, detail: str) -> Readout:
    if status["mode"] == "monitor":
        return Readout("none", "monitor mode")
    full = status[used] >= status[cap]
    return Readout(
        f"{status[used]} / {status[cap]}", f"CAP REACHED; {detail}" if full else detail, full
    )


def _latency(status: Status, detection_ms: float | None) -> Readout:
    """From a ripple's onset, which is what decides whether a trigger comes in time."""
    if not (timing := status["timing"]):
        return Readout("?")
    loop_ms = timing["age_ms"]["median"] + timing["compute_ms"]["median"]
    if detection_ms is None:
        return Readout("?", f"no ripple yet; loop {loop_ms:.1f} ms")
    return Readout(f"{detection_ms + loop_ms:.0f} ms", f"from onset; loop {loop_ms:.1f} ms")
