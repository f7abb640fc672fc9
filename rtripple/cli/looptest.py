"""`rtripple looptest`."""

import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from rtripple.cli.options import AsJson, Settings
from rtripple.cli.terminal import say, warn
from rtripple.errors import RtrippleError, listing
from rtripple.live.signals import interruptible, stop_on_signals

if TYPE_CHECKING:
    from rtripple.config import Config

# The run's warnings that bear on a rig's timing.
_PASSED_ON = ("output", "performance", "long-blocks", "marker-unplaced")
_OF_THE_PULSE = ("line", "value", "pulse_ms", "profile", "baud")  # the other keys name a device


def looptest(
    config: Annotated[Path, typer.Argument(help="A TOML config with a [source] and [[outputs]].")],
    wanted: Annotated[
        str,
        typer.Option(
            "--input", metavar="CHANNEL", help="Where the wire ends: a channel, or a marker's text."
        ),
    ],
    pulses: Annotated[int, typer.Option(min=5, max=2000, help="How many to send.")] = 200,
    is_marker: Annotated[
        bool, typer.Option("--marker", help="The input is a marker, though a channel is so named.")
    ] = False,
    out: Annotated[Path, typer.Option(help="The result file to write.")] = Path("looptest.json"),
    settings: Settings = None,
    yes: Annotated[
        bool, typer.Option("--yes", help="Do not ask. No patient is connected.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Measure a rig's delay, through a wire from its output to an input. Connect no patient."""
    with ExitStack() as closing:
        with interruptible():
            from rtripple.config import load_config
            from rtripple.looptest import wording
            from rtripple.looptest.measuring import result_of
            from rtripple.looptest.pulsing import PulsingRun
            from rtripple.runlog.folder import open_run

            chosen = load_config(config, settings=settings or ())
            _check_destination(out)
            _check_outputs_are_free(chosen)
            _get_consent(chosen, pulses, yes)
            # Beside the result, so that the log and the signal go to a disk as a session's do.
            scratch = closing.enter_context(TemporaryDirectory(prefix=".looptest-", dir=out.parent))
            run = PulsingRun(chosen, Path(scratch), wanted, is_marker, pulses)
            stop_on_signals(run.stop)
        with run:
            if not as_json:
                say(f"Sending {pulses} pulses, for about {run.engine.expected_s:.0f} s.")
            run.run()
        events = list(open_run(scratch).events())
    told = [e.value or "" for e in events if e.kind == "warning" and e.reason in _PASSED_ON]
    for remark in dict.fromkeys([*run.remarks, *told]):
        warn(remark)
    result = result_of(run, events, chosen)
    if as_json:
        print(result.model_dump_json(indent=1))
    else:
        for line in wording.summary(result):
            say(line)
    for problem in wording.problems(result):
        warn(problem)
    result.save(out)
    if not as_json:
        say(f"Wrote {out}. To use it, put this in {config}:")
        for line in "", *wording.config_lines(result, out, config):
            say(line)


def _check_destination(out: Path) -> None:
    """Before the pulses, not after them. Only an earlier result is ever replaced."""
    from rtripple.runlog.looptest import FORMAT
    from rtripple.runlog.records import LOG_NAME

    if not out.parent.is_dir():
        raise RtrippleError(f"There is no folder {out.parent} to write {out.name} in. Make it.")
    if out.exists():
        with out.open("rb") as file:
            is_earlier = FORMAT.encode() in file.read(100)
        if not is_earlier:
            raise RtrippleError(f"{out} exists and is no loop test. Choose another --out.")
        if out.with_name(LOG_NAME).exists():
            raise RtrippleError(f"{out} is a run's own copy. Choose another --out.")


def _check_outputs_are_free(config: "Config") -> None:
    """A run that is going on may have a patient at the end of them."""
    from rtripple.control.registry import live_runs
    from rtripple.runlog.records import read_header

    if not config.outputs:
        raise RtrippleError("The config has no [[outputs]], so there is nothing to test.")
    ours = [_device(entry.model_dump(mode="json")) for entry in config.outputs]
    for run in live_runs():
        theirs = read_header(Path(run.folder))["config"]["outputs"]
        if any(_device(entry) in ours for entry in theirs):
            raise RtrippleError(f"The run in {run.folder} is using this output. End that first.")


def _device(output: dict[str, object]) -> dict[str, object]:
    """Another line of the same device may lead to the patient too, as an arm's second site does."""
    return {key: value for key, value in output.items() if key not in _OF_THE_PULSE}


def _get_consent(config: "Config", pulses: int, yes: bool) -> None:
    """A person at a terminal is asked about any output, since a message can start a train too."""
    from rtripple.live.preflight import hardware_outputs

    if yes:
        return
    what = (
        f"This sends {pulses} pulses to {listing(entry.kind for entry in config.outputs)}, a few a "
        "second, whatever the mode, the lockout and the caps are."
    )
    if sys.stdin and sys.stdin.isatty() and sys.stderr.isatty():
        question = f"{what}\nIs every patient disconnected? Type yes to go on: "
        print(question, end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().casefold() not in ("y", "yes"):
            raise RtrippleError("Nothing was sent.")
    elif hardware_outputs(config):
        raise RtrippleError(
            f"{what} There is no terminal to ask at. If no patient is connected, give --yes."
        )
