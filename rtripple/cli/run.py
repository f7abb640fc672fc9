import signal
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from rtripple.cli.options import Preset, Settings, WithMonitor
from rtripple.cli.status import showing_status
from rtripple.cli.terminal import say, warn

_ENDING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM") if hasattr(signal, name)]


def run(
    config: Annotated[Path, typer.Argument(help="A TOML config with a [source].")],
    out: Annotated[Path | None, typer.Option(help="The run folder to write.")] = None,
    duration: Annotated[float | None, typer.Option(help="End after this many seconds.")] = None,
    arm: Annotated[bool, typer.Option("--arm", help="Arm once calibration has passed.")] = False,
    preset: Preset = None,
    settings: Settings = None,
    monitor: WithMonitor = False,
) -> None:
    """Detect ripples in a live stream, and send triggers. Ctrl-C ends it."""
    for number in _ENDING:
        signal.signal(number, signal.default_int_handler)
    from rtripple.config import load_config
    from rtripple.live.run import LiveRun
    from rtripple.runlog.folder import default_folder

    chosen = load_config(config, preset=preset, settings=settings or ())
    out = out or default_folder("run")
    mode = chosen.trigger.mode
    if arm and mode == "monitor":
        warn('--arm does nothing in monitor mode. Set trigger.mode to "sham" or "live".')
    if mode == "live" and not chosen.outputs:
        warn("The config has no [[outputs]], so triggers are logged but go nowhere.")
    with LiveRun(chosen, out, duration_s=duration) as live, ExitStack() as beside:
        for number in [*_ENDING, *filter(None, [getattr(signal, "SIGHUP", None)])]:
            if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                signal.signal(number, lambda *_: live.stop())
        status = live.status
        say(f"{status['channel_count']} channels at {status['rate']:g} Hz, in {mode} mode.")
        if delay := status["decimation_delay_ms"]:
            say(f"Decimation delays each decision by {delay:.2f} ms.")
        say(f"Writing {out}. Control is at {live.control_address}.")
        if monitor:
            from rtripple.monitor.launch import monitor_process

            beside.enter_context(monitor_process(out, warn))
        with showing_status(live):
            live.run(arm=arm and mode != "monitor")
    for line in live.summary():
        say(line)
    say(f"Wrote {out}.")
