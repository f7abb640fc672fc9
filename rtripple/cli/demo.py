from pathlib import Path
from typing import Annotated, Literal

import typer

from rtripple.cli.options import WithMonitor
from rtripple.cli.terminal import progress_bar, say
from rtripple.errors import RtrippleError


def demo(
    out: Annotated[Path | None, typer.Option(help="The folder to write.")] = None,
    seconds: Annotated[float, typer.Option(min=2, max=600, help="After calibration.")] = 16,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the simulated signal.")] = 0,
    over: Annotated[Literal["lsl", "zmq"], typer.Option(help="How the signal travels.")] = "lsl",
    monitor: WithMonitor = False,
) -> None:
    """Run the whole loop on simulated data, over loopback sockets. Needs no data or hardware."""
    from rtripple.runlog.folder import check_unused, default_folder
    from rtripple_sim.demo import CALIBRATION_S, Demo

    out = out or default_folder("demo")
    check_unused(out)
    show = Demo(out, seconds, seed, over, monitor)
    say(
        f"Playing {CALIBRATION_S + seconds:g} s of simulated iEEG over {over.upper()} into "
        "`rtripple run`, and listening for its triggers. The first start also compiles."
    )
    with progress_bar("Playing") as progress:
        outcome = show.perform(progress)
    for line in outcome.lines():
        say(line)
    try:
        from rtripple.study.report import ReportOptions, write_report

        say(f"Report: {write_report(show.run_folder, ReportOptions(noise_floor_s=0))}")
    except RtrippleError as error:
        say(f"The run is in {show.run_folder}, without a report. {error}")
