from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtripple.cli.options import Preset, Settings, WithMonitor
from rtripple.cli.status import showing_status
from rtripple.cli.terminal import say, warn
from rtripple.live.signals import interruptible, stop_on_signals

if TYPE_CHECKING:
    from rtripple.config import Config


def run(
    config: Annotated[Path, typer.Argument(help="A TOML config with a [source].")],
    out: Annotated[Path | None, typer.Option(help="The run folder to write.")] = None,
    duration: Annotated[float | None, typer.Option(help="End after this many seconds.")] = None,
    arm: Annotated[bool, typer.Option("--arm", help="Arm once calibration has passed.")] = False,
    preset: Preset = None,
    settings: Settings = None,
    monitor: WithMonitor = False,
    blind: Annotated[
        bool,
        typer.Option("--blind", help="Open the monitor, and hide in it which triggers were sham."),
    ] = False,
) -> None:
    """Detect ripples in a live stream, and send triggers. Ctrl-C ends it."""
    with ExitStack() as beside:
        with interruptible():
            from rtripple.config import load_config
            from rtripple.live.run import LiveRun
            from rtripple.runlog.folder import default_folder

            chosen = load_config(config, preset=preset, settings=settings or ())
            out = out or default_folder("run")
            _introduce(chosen, arm)
            live = beside.enter_context(LiveRun(chosen, out, duration_s=duration))
            stop_on_signals(live.stop)
        mode = chosen.trigger.mode
        status = live.status
        say(f"{status['channel_count']} channels at {status['rate']:g} Hz, in {mode} mode.")
        if delay := status["decimation_delay_ms"]:
            say(f"Decimation delays each decision by {delay:.2f} ms.")
        say(f"Writing {out}. Control is at {live.control_address}.")
        if monitor or blind:
            from rtripple.monitor.launch import monitor_process

            beside.enter_context(monitor_process(out, warn, blind))
        with showing_status(live):
            live.run(arm=arm and mode != "monitor")
    for line in live.summary():
        say(line)
    say(f"Wrote {out}.")


def _introduce(config: "Config", arm: bool) -> None:
    if arm and config.trigger.mode == "monitor":
        warn('--arm does nothing in monitor mode. Set trigger.mode to "sham" or "live".')
    if config.trigger.mode == "live" and not config.outputs:
        warn("The config has no [[outputs]], so triggers are logged but go nowhere.")
    if config.source is not None:
        say(f"Starting, and waiting up to {config.source.timeout_s:g} s for the stream.")
