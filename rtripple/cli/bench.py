import json
from typing import Annotated

import typer

from rtripple.cli.options import AsJson
from rtripple.cli.terminal import progress_bar, say, show_table, warn
from rtripple.errors import RtrippleError, suggestion

_NAMES = (
    "scipy, ezmsg, slowest, decimation, scaling, replay, zmq, lsl, polling, watched, load "
    "or monitor"
)


def bench(
    only: Annotated[list[str] | None, typer.Option(help=f"{_NAMES}; repeatable.")] = None,
    as_json: AsJson = False,
) -> None:
    """Measure this machine against baselines. It takes about 15 minutes; keep the machine idle."""
    from rtripple_sim.bench.suite import BENCHMARKS, machine

    chosen = only or list(BENCHMARKS)
    for name in chosen:
        if name not in BENCHMARKS:
            hint = suggestion(name, BENCHMARKS)
            raise RtrippleError(f"There is no benchmark {name!r}; expected {_NAMES}.{hint}")
    figures, skipped = [], {}
    with progress_bar("Measuring") as progress:
        for done, name in enumerate(chosen, start=1):
            try:
                figures += list(BENCHMARKS[name]())
            except RtrippleError as error:
                skipped[name] = str(error)
            progress(done / len(chosen))
    for name, reason in skipped.items():
        warn(f"{name} was not measured. {reason}")
    if as_json:
        results = {"figures": [figure.as_json() for figure in figures], "skipped": skipped}
        print(json.dumps({"format_version": 1, "machine": machine()} | results, indent=1))
    else:
        say(", ".join(f"{key} {value}" for key, value in machine().items()))
        columns = ("Measure", "rtripple", "Baseline", "Ratio", "Target", "Met")
        show_table(columns, (figure.as_row() for figure in figures))
    if not figures:
        raise typer.Exit(1)
