"""The run's state and figures, in the words that the window shows."""

from typing import Literal, NamedTuple

from rtripple.control.client import Status
from rtripple.control.wording import state_words
from rtripple.monitor.knowledge import Knowledge

Look = Literal["calibrating", "monitor", "sham", "armed", "disarmed", "tripped", "alarm"]
_ROUTINE = ("not armed yet", "operator", "recalibration")
FIGURES = ("Triggers in run", "Last minute", "Ripples", "Threshold", "Latency", "Gaps", "Channels")


class State(NamedTuple):
    look: Look
    words: str
    meaning: str


class Figure(NamedTuple):
    value: str
    detail: str = ""
    worrying: bool = False


def state_of(known: Knowledge, now: float, *, blind: bool) -> State:
    status = known.status
    if known.is_lost(now):
        risk = "" if status["mode"] == "monitor" else " It may still be triggering."
        silence = f"No answer for {now - known.heard_at:.0f} s"
        meaning = f"{silence}: the run has ended, hangs or is out of reach.{risk}"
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
    look: Look = "armed" if status["mode"] == "live" else "sham"
    return State(look, words, f"{when_armed(status, blind=blind)} {_hindrance(status)}".strip())


def when_armed(status: Status, *, blind: bool) -> str:
    if blind:
        return "Ripples may send triggers. Shams are not told apart."
    if status["mode"] == "live":
        return "Ripples send triggers."
    return "Triggers are logged, and none is sent."


def clock_words(status: Status, sample: int) -> str:
    minutes, seconds = divmod(int(sample / status["rate"]), 60)
    return f"{minutes}:{seconds:02}"


def figures(status: Status, *, has_signal: bool) -> list[Figure]:
    """One for each of `FIGURES`."""
    counts, unwell = status["counts"], len(status["conditions"])
    mains = f"mains {status['mains_hz']} Hz" if status["mains_hz"] else ""
    total = status["channel_count"]
    health = Figure(f"{total - unwell} / {total} ok", mains, unwell > 0)
    return [
        _against_cap(status, "triggers", "max_per_run", f"{counts['withheld']} withheld"),
        _against_cap(status, "triggers_last_min", "max_per_min", "triggers"),
        Figure(str(counts["ripple"]), f"{counts['rejected']} rejected"),
        _threshold(status),
        _latency(status) if has_signal else Figure("?"),
        Figure(
            str(counts["gap"]), f"faults: {counts['fault']}", counts["gap"] + counts["fault"] > 0
        ),
        health if has_signal else Figure("?"),
    ]


def _threshold(status: Status) -> Figure:
    """The rate on noise is left out, lest it be read as the rate of false detections."""
    floor = f"{status['threshold_sd']:.1f} SD"
    if chance := status.get("min_chance"):
        return Figure(f"{100 * chance:.0f}% chance", f"noise floor {floor}")
    return Figure(floor, "over steady noise")


def _hindrance(status: Status) -> str:
    if status["triggers"] >= status["max_per_run"]:
        return "The run's cap is reached."
    if status["triggers_last_min"] >= status["max_per_min"]:
        return "The minute's cap is reached."
    return "" if status["window_open"] else "The task window is closed now."


def _against_cap(status: Status, used: str, cap: str, detail: str) -> Figure:
    if status["mode"] == "monitor":
        return Figure("none", "monitor mode")
    full = status[used] >= status[cap]
    return Figure(f"{status[used]} / {status[cap]}", "CAP REACHED" if full else detail, full)


def _latency(status: Status) -> Figure:
    if not (timing := status["timing"]):
        return Figure("?")
    median = timing["age_ms"]["median"] + timing["compute_ms"]["median"]
    last = status["last_latency_ms"]
    return Figure(f"{median:.1f} ms", "median" if last is None else f"last trigger {last:.1f} ms")
