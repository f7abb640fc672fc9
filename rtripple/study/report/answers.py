"""The rows of the first screen that one run and a group have in common."""

from collections.abc import Iterator, Sequence

import numpy as np
from pandas import DataFrame, Series

from rtripple.errors import listing
from rtripple.study.analysis.run import account
from rtripple.study.phrases import counted, joined
from rtripple.study.report.page import Answer, Picture, Text, clock

SENT = ("sent", "delivered", "lost", "unconfirmed")  # the fates of a trigger that left
_WIRED = ("delivered", "lost", "unconfirmed")
_REASONS = {
    "": "no reason given",
    "channel": "not a trigger channel",
    "operator": "by the operator",
    "resumed": "a break before resuming",
}
_MOST_REASONS = 4  # the folded sections have them all


def delivered(delivery: DataFrame) -> Answer:
    """Of real runs. `delivery` is as `account.delivery_by_arm` gives it."""
    count = counts_of(delivery)
    sent, wired = (sum(count[fate] for fate in fates) for fates in (SENT, _WIRED))
    details = []
    if wired:
        of = (
            "one for each trigger"
            if count["delivered"] == wired
            else f"of {counted(wired, 'trigger')}"
        )
        headline = f"{_were(count['delivered'], 'pulse')} delivered, {of} sent."
        details.append("A wire checked each one.")
        if count["sent"]:
            details.append(f"{_were(count['sent'], 'further trigger')} sent, and not checked.")
    elif sent:
        headline = f"{_were(sent, 'trigger')} sent."
        details.append("No wire confirmed that pulses followed.")
    else:
        headline = (
            "No trigger is known to have been sent." if count["unknown"] else "No trigger was sent."
        )
    if count["sham"]:
        details.append(f"{_were(count['sham'], 'sham')} only logged.")
    details += _by_arm(
        "The pulses" if wired else "The triggers", delivery, ["delivered"] if wired else SENT
    )
    return Answer("Delivered", headline, details, list(_mishaps(delivery)))


def _by_arm(what: str, delivery: DataFrame, fates: Sequence[str]) -> list[str]:
    counts = delivery[delivery["fate"].isin(fates)].groupby("arm", sort=False)["count"].sum()
    told = listing(f"{arm} {count:,}" for arm, count in counts.items())
    return [f"{what} by arm: {told}."] if len(counts) > 1 else []


def _mishaps(delivery: DataFrame) -> Iterator[str]:
    count = counts_of(delivery)

    def reasons(fate: str) -> "Series[int]":
        return delivery[delivery["fate"] == fate].groupby("reason")["count"].sum()

    if count["lost"]:
        yield f"{counted(count['lost'], 'pulse')} never came."
    if count["stray"]:
        after_sham = reasons("stray").get("after-sham", 0)
        of_shams = f", {after_sham:,} right after a sham" if after_sham else ""
        yield f"{counted(count['stray'], 'stray pulse')} came without a trigger{of_shams}."
    if count["unconfirmed"]:
        yield f"A gap or the run's end hid whether {counted(count['unconfirmed'], 'pulse')} came."
    if count["unsent"]:
        yield f"{_were(count['unsent'], 'trigger')} not sent: {tally(reasons('unsent'))}."
    if reasons("unsent").get("output"):
        yield "Where one output failed, another may have sent it."
    if count["unknown"]:
        yield f"The log does not say whether {counted(count['unknown'], 'trigger')} left."


def undelivered(what: str, delivery: DataFrame) -> Answer:
    """Of runs that cannot stimulate. `what` is as in "this is a replay"."""
    count = counts_of(delivery)
    nouns = {"simulated": "trigger", "sham": "sham"}
    logged = [counted(count[fate], noun) for fate, noun in nouns.items() if count[fate]]
    details = [f"The log holds {joined(logged)}."] if logged else []
    if any(arm not in nouns.values() for arm in delivery["arm"]):
        details += _by_arm("These", delivery, list(nouns))
    nothing = "Nothing by rtripple" if count["stray"] else "Nothing"
    return Answer("Delivered", f"{nothing}: {what}.", details, list(_mishaps(delivery)))


def time_spent(states: DataFrame, stops: DataFrame, picture: Picture | None = None) -> Answer:
    """From the tables of `account.time_by_state` and `account.stops`."""
    seconds = states.groupby("state")["seconds"].sum()
    others = [
        f"{name} {_lasting(seconds[state])}"
        for state, name in (
            (account.CALIBRATING, "calibration took"),
            (account.NO_SIGNAL, "the signal was missing for"),
        )
        if state in seconds
    ]
    if not set(seconds.index) & {account.ARMED, account.HELD, account.DISARMED}:
        searched = seconds.get(account.SEARCHING, 0)
        headline = (
            f"Never armed; the detector ran for {clock(searched)}." if searched else "Never armed."
        )
        return Answer("Time", headline, _sentence(others), picture=picture)
    spent = [
        f"{state} for {_lasting(seconds.get(state, 0))}"
        if state in {*seconds.index, *stops["state"]}
        else f"never {state}"
        for state in (account.ARMED, account.HELD, account.DISARMED)
    ]
    if account.NOT_YET in set(states["reason"]):
        waited = states["seconds"][states["reason"] == account.NOT_YET].sum()
        others.insert(0, f"{_lasting(waited)} passed before the first arming")
    holds, disarmings = (_why(state, states, stops) for state in (account.HELD, account.DISARMED))
    is_unplanned = (stops["state"] == account.DISARMED) & stops["is_safety"].astype(bool)
    alerts, details = (disarmings, holds) if is_unplanned.any() else ([], [*disarmings, *holds])
    return Answer(
        "Time", _sentence([joined(spent)])[0], [*details, *_sentence(others)], alerts, picture
    )


def _why(state: str, states: DataFrame, stops: DataFrame) -> list[str]:
    own = stops[stops["state"] == state]
    if own.empty:
        return []
    seconds = states[states["state"] == state].groupby("reason")["seconds"].sum()
    times = own["reason"].value_counts()
    told = [
        f"{plain(reason)} ({count:,}\N{MULTIPLICATION SIGN}, {_lasting(seconds.get(reason, 0))})"
        if len(times) > 1
        else plain(reason)
        for reason, count in times.items()
    ]
    noun = "hold" if state == account.HELD else "disarming"
    contacts = own["contact"][own["contact"] != ""].value_counts()
    where = ""
    if "run" not in own and len(contacts) and 2 * contacts.iloc[0] > len(own):
        where = f"{', ' if contacts.iloc[0] == len(own) else '; mostly '}on {contacts.index[0]}"
    return [f"{counted(len(own), noun)}: {listing(told, _MOST_REASONS)}{where}."]


def safety_stops(stops: DataFrame) -> str:
    """The number of each kind in `account.stops`."""
    states = list(stops["state"][stops["is_safety"].astype(bool)])
    disarmings = counted(states.count(account.DISARMED), "unplanned disarming")
    return f"{counted(states.count(account.HELD), 'hold')} and {disarmings}"


def primary(texts: Sequence[Text]) -> Iterator[Answer]:
    """The first text is the result, or says why there is none. The others are warnings."""
    if texts:
        headline, stop, advice = texts[0].text.partition(". ")
        if texts[0].style == "plain":
            headline, stop, advice = texts[0].text, "", ""
        alerts = [text.text for text in texts[1:]]
        yield Answer("Primary outcome", headline + stop.strip(), [advice], alerts)


def plain(reason: object) -> str:
    """A reason of the log, in words."""
    return _REASONS.get(str(reason), str(reason).replace("-", " "))


def tally(counts: "Series[int]") -> str:
    largest = counts.sort_values(ascending=False, kind="stable")
    return listing((f"{plain(reason)} ({n:,})" for reason, n in largest.items()), _MOST_REASONS)


def counts_of(delivery: DataFrame) -> dict[str, int]:
    fates = (*SENT, "unsent", "unknown", "stray", "sham", "simulated")
    return {fate: int(np.sum(delivery["count"][delivery["fate"] == fate])) for fate in fates}


def _were(count: int, noun: str) -> str:
    return f"{counted(count, noun)} {'was' if count == 1 else 'were'}"


def _lasting(seconds: float) -> str:
    return "under 1 s" if seconds < 0.5 else clock(seconds)


def _sentence(clauses: Sequence[str]) -> list[str]:
    text = "; ".join(clauses)
    return [f"{text[0].upper()}{text[1:]}."] if text else []
