"""`rtripple report`"""

from pathlib import Path
from typing import Annotated

import typer

from rtripple.cli.terminal import say


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")],
    recall: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="Markers of recalls. [*recall*, *rec_word*]"),
    ] = None,
    marker: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="Markers to draw a PSTH for. [the commonest]"),
    ] = None,
    phase: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=OPEN,CLOSE", help="A task phase between two markers. [guessed]"),
    ] = None,
    channel: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="Channels to analyse. [all]")
    ] = None,
    confirmed_only: Annotated[
        bool, typer.Option("--confirmed-only", help="Count only ripples judged confirmed.")
    ] = False,
    noise_floor_s: Annotated[
        float, typer.Option(help="Seconds of surrogate for the noise floor; 0 for none.")
    ] = 120,
    recording: Annotated[Path | None, typer.Option(help="The recording, if it has moved.")] = None,
    results: Annotated[
        list[Path] | None, typer.Option(help="A file or folder from validate or tune.")
    ] = None,
) -> None:
    """Write DIR/report.html, which relates a run's ripples to its task, and its numbers as TSV.

    Options that take a pattern, a phase or a result can be repeated.
    """
    from rtripple_sim.report import ReportOptions, write_report
    from rtripple_sim.report.options import parse_phase

    options = ReportOptions(
        recall=recall or (),
        markers=marker or (),
        phases=dict(map(parse_phase, phase or ())),
        channels=channel or (),
        confirmed_only=confirmed_only,
        noise_floor_s=noise_floor_s,
        recording=recording,
        results=results or (),
    )
    say(f"Wrote {write_report(folder, options)}")
