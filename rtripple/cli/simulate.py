"""`rtripple simulate`"""

import math
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from rtripple.cli.terminal import say


def simulate(
    out: Annotated[Path, typer.Option(help="The EDF file to write.")] = Path("simulated.edf"),
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same file. [0]")] = None,
    duration: Annotated[float | None, typer.Option(help="Whole seconds. [180]")] = None,
    rate: Annotated[float | None, typer.Option(help="Sampling rate in Hz. [2000]")] = None,
    channels: Annotated[int | None, typer.Option(help="How many channels. [4]")] = None,
    background: Annotated[
        Path | None,
        typer.Option(help="A recording to use in place of 1/f noise; it sets the defaults above."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Any other setting, such as recall_gain=3; repeatable.",
        ),
    ] = None,
    stimulate: Annotated[
        Path | None,
        typer.Option(metavar="CONFIG", help="Answer this config's triggers with an artifact."),
    ] = None,
    loop_delay_ms: Annotated[float, typer.Option(help="From a trigger to its artifact.")] = 10,
) -> None:
    """Write a seeded recording with ripples, spikes, artifacts and markers, and its truth."""
    from rtripple.config import load_config
    from rtripple.config.loading import parse_setting
    from rtripple_sim import synthetic
    from rtripple_sim.synthetic.files import check_destination
    from rtripple_sim.synthetic.settings import scenario_from

    check_destination(out)
    config = load_config(stimulate) if stimulate else None
    if duration is not None and math.isfinite(duration) and duration > 0:
        duration = math.ceil(duration)
    options: dict[str, Any] = {
        "seed": seed,
        "duration_s": duration,
        "rate": rate,
        "channels": channels,
        "background": background,
    }
    given = {name: value for name, value in options.items() if value is not None}
    scenario = scenario_from(given | dict(map(parse_setting, settings or [])))
    simulation = synthetic.simulate(scenario)
    if config is not None:
        simulation, events = synthetic.stimulate(simulation, config, loop_delay_ms)
        decided = Counter(event.kind for event in events)
        say(f"Closed loop: {decided['trigger']} triggers stimulated, {decided['sham']} were sham.")
    truth = synthetic.save(simulation, out)
    kinds = Counter(event.kind for event in simulation.truth)
    say(
        f"Wrote {out}: {len(simulation.channels)} channels, {scenario.duration_s:g} s at "
        f"{scenario.rate:g} Hz, {len(simulation.markers)} markers."
    )
    say(f"Wrote {truth}: {', '.join(f'{n} {kind}' for kind, n in kinds.items()) or 'no events'}.")
