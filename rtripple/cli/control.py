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
    threshold = "threshold"
    recalibrate = "recalibrate"
    note = "note"
    keys = "keys"


def control(
    action: Action,
    value: Annotated[
        str | None,
        typer.Argument(help="threshold: false detections a minute. note: text. keys: a folder."),
    ] = None,
    sd: Annotated[float | None, typer.Option(help="Give the threshold in SD instead.")] = None,
    run: WhichRun = None,
    keys: KeysFolder = None,
    as_json: AsJson = False,
) -> None:
    """Ask a live run for its status, arm or disarm it, or change its threshold."""
    from rtripple.control.client import ControlClient
    from rtripple.control.keys import make_keys
    from rtripple.control.wording import status_line

    if action in (Action.note, Action.keys) and not value:
        raise RtrippleError(
            f"`control {action}` needs its {'text' if action == 'note' else 'folder'}."
        )
    if action == Action.keys:
        make_keys(Path(value or ""))
        say(f"Wrote keys to {value}. A client needs client.key_secret and server.key from there.")
        return
    with ControlClient(run, keys) as client:
        if action == Action.threshold:
            status = client.set_threshold(false_per_min=_number(value), sd=sd)
        elif action == Action.note:
            status = client.note(value or "")
        else:
            status = getattr(client, action)()
    say(json.dumps(status) if as_json else status_line(status))
    if action == Action.arm and not (status["armed"] or status["arm_requested"]):
        raise RtrippleError(f"The run did not arm: {status['disarmed_because']}.")


def _number(text: str | None) -> float | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        raise RtrippleError(f"The threshold is {text!r}; expected a number, such as 0.5.") from None
