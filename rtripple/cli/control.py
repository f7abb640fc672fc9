import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from rtripple.cli.options import AsJson, KeysFolder, WhichRun
from rtripple.cli.terminal import say
from rtripple.errors import RtrippleError


class Action(StrEnum):
    status = "status"
    arm = "arm"
    disarm = "disarm"
    chance = "chance"
    threshold = "threshold"
    recalibrate = "recalibrate"
    note = "note"
    mark = "mark"
    leave_out = "leave-out"
    take_back = "take-back"
    keys = "keys"


_TAKING_TEXT = {
    Action.note: "text",
    Action.mark: "text",
    Action.leave_out: "contact",
    Action.take_back: "contact",
}
_NEEDS = _TAKING_TEXT | {Action.keys: "folder", Action.chance: "value, such as 0.7"}


def control(
    action: Action,
    value: Annotated[
        str | None,
        typer.Argument(
            help="chance: the least chance of a ripple, 0.01 to 0.99. threshold: how many times "
            "a minute steady noise may cross it. note, mark: text. leave-out, take-back: a "
            "contact or a pattern. keys: a folder."
        ),
    ] = None,
    sd: Annotated[float | None, typer.Option(help="Give the threshold in SD instead.")] = None,
    run: WhichRun = None,
    keys: KeysFolder = None,
    as_json: AsJson = False,
) -> None:
    """Ask a live run for its status, arm or disarm it, mark it, or change what it heeds."""
    from rtripple.control.client import ControlClient
    from rtripple.control.keys import make_keys
    from rtripple.control.wording import status_line
    from rtripple.monitor.blinding import blind_status

    if action in _NEEDS and not value:
        raise RtrippleError(f"`control {action}` needs its {_NEEDS[action]}.")
    if action == Action.keys:
        make_keys(Path(value or ""))
        say(f"Wrote keys to {value}. A client needs client.key_secret and server.key from there.")
        return
    with ControlClient(run, keys) as client:
        if action == Action.threshold:
            status = client.set_threshold(false_per_min=_number(action, value), sd=sd)
        elif action == Action.chance:
            status = client.set_min_chance(_number(action, value) or 0)
        elif action in _TAKING_TEXT:
            status = getattr(client, action.name)(value)
        else:
            status = getattr(client, action)()
    if status.get("blind"):  # a run of release 0.2 does not say
        status = blind_status(status)
    say(json.dumps(status) if as_json else status_line(status))
    if action == Action.arm and not (status["armed"] or status["arm_requested"]):
        raise RtrippleError(f"The run did not arm: {status['disarmed_because']}.")


def _number(action: Action, text: str | None) -> float | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        raise RtrippleError(f"The {action} is {text!r}; expected a number, such as 0.5.") from None
