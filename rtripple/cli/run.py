from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtripple.cli.options import Preset, Settings, WithMonitor
from rtripple.cli.status import showing_status
from rtripple.cli.terminal import say, warn
from rtripple.errors import RtrippleError
from rtripple.live.signals import interruptible, stop_on_signals

if TYPE_CHECKING:
    from rtripple.config import Config


def run(
    config: Annotated[Path | None, typer.Argument(help="A TOML config with a [source].")] = None,
    out: Annotated[Path | None, typer.Option(help="The run folder to write.")] = None,
    duration: Annotated[float | None, typer.Option(help="End after this many seconds.")] = None,
    arm: Annotated[bool, typer.Option("--arm", help="Arm once calibration has passed.")] = False,
    preset: Preset = None,
    settings: Settings = None,
    monitor: WithMonitor = False,
    blind: Annotated[
        bool,
        typer.Option("--blind", help="Open the monitor, and hide the arms there and in terminals."),
    ] = False,
    resume: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Go on with the run in this folder. It needs no config."),
    ] = None,
) -> None:
    """Detect ripples in a live stream, and send triggers. Ctrl-C ends it."""
    if config is None and resume is None:
        raise RtrippleError("Give a config, or --resume and the folder of an earlier run.")
    if resume and out and out.resolve() != resume.resolve():
        raise RtrippleError("A resumed run goes on in its own folder. Leave out --out.")
    with ExitStack() as beside:
        with interruptible():
            from rtripple.config import load_config
            from rtripple.config.loading import stated_keys
            from rtripple.live.resuming import stored_config
            from rtripple.live.run import LiveRun
            from rtripple.runlog.folder import default_folder

            base = stored_config(resume) if resume and not config else None
            chosen = load_config(config, preset=preset, settings=settings or (), base=base)
            out = resume or out or default_folder("run")
            _introduce(chosen, arm)
            if not resume:
                _say_what_was_taken(chosen, stated_keys(config, preset, settings or ()))
            live = beside.enter_context(
                LiveRun(chosen, out, duration_s=duration, resume=bool(resume), blind=blind)
            )
            stop_on_signals(live.stop)
        mode = chosen.trigger.mode
        status = live.status
        in_mode = "" if blind else f", in {mode} mode"
        say(f"{status['channel_count']} channels at {status['rate']:g} Hz{in_mode}.")
        if delay := status["decimation_delay_ms"]:
            say(f"Decimation delays each decision by {delay:.2f} ms.")
        say(f"Writing {out}. Control is at {live.control_address}.")
        for line in live.introduction():
            say(line)
        if monitor or blind:
            from rtripple.monitor.launch import monitor_process

            beside.enter_context(monitor_process(out, warn, blind))
        with showing_status(live):
            live.run(arm=arm and mode != "monitor")
    # Only the summary's first line is the same whatever the arms were.
    for line in live.summary()[:1] if blind else live.summary():
        say(line)
    say(f"Wrote {out}.")


def _say_what_was_taken(config: "Config", stated: set[str]) -> None:
    """Another release may have other defaults, and a study must keep its detector."""
    taken = {"rules": config.rules, "detector.kind": f'"{config.detector.kind}"'}
    unstated = [f"{key} = {value}" for key, value in taken.items() if key not in stated]
    if unstated and config.trigger.mode != "monitor":
        say(f"Took {' and '.join(unstated)} by default. State that in the config, to keep it.")


def _introduce(config: "Config", arm: bool) -> None:
    if arm and config.trigger.mode == "monitor":
        warn('--arm does nothing in monitor mode. Set trigger.mode to "sham" or "live".')
    if config.trigger.mode == "live" and not config.outputs:
        warn("The config has no [[outputs]], so triggers are logged but go nowhere.")
    if config.source is not None:
        say(f"Starting, and waiting up to {config.source.timeout_s:g} s for the stream.")
