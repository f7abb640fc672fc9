"""`rtripple tune`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rtripple.cli.options import ArrayRate, ConfigFile, Preset, Settings
from rtripple.cli.terminal import progress_bar, say, show_table
from rtripple.cli.validate import Against, BlockMs, ComputeMs, DelayMs, JitterMs, Seed
from rtripple.errors import RtrippleError

_MOST_ROWS = 30


def tune(
    recordings: Annotated[list[Path], typer.Argument(help="Recordings, or run folders.")],
    out: Annotated[
        Path | None, typer.Option(help="The folder to write; give it again to resume.")
    ] = None,
    against: Against = "injected",
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="Values to try; repeatable. Default: thresholds."),
    ] = None,
    best: Annotated[
        str | None,
        typer.Option(help="recall, latency or f1. Default: recall with a false limit, else f1."),
    ] = None,
    max_false_per_min: Annotated[float | None, typer.Option(help="For each channel.")] = None,
    min_recall: Annotated[float | None, typer.Option(help="Share of ripples hit, 0 to 1.")] = None,
    max_latency_ms: Annotated[float | None, typer.Option(help="Median, from onset.")] = None,
    max_spike_share: Annotated[float | None, typer.Option(help="Of spikes fired on.")] = None,
    hold_out: Annotated[float, typer.Option(help="The share that is not tuned on.")] = 0.3,
    hold_out_by: Annotated[str, typer.Option(help="time or recording.")] = "time",
    config: ConfigFile = None,
    preset: Preset = None,
    settings: Settings = None,
    block_ms: BlockMs = None,
    compute_ms: ComputeMs = None,
    delay_ms: DelayMs = None,
    jitter_ms: JitterMs = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, max=1024, help="Local processes. Default: every core.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler's address.")] = None,
    seed: Seed = 0,
    rate: ArrayRate = None,
) -> None:
    """Sweep settings over recordings, pick the best under your limits, and write its config."""
    from rtripple.config import load_config
    from rtripple.runlog.folder import default_folder, run_in
    from rtripple_sim.tuning.goal import Goal
    from rtripple_sim.tuning.sweep import parse_sweep
    from rtripple_sim.tuning.tune import HoldOut, Tuning
    from rtripple_sim.tuning.workers import cluster_workers, local_workers
    from rtripple_sim.validation.rig import Rig

    run = run_in(recordings[0]) if len(recordings) == 1 and not config else None
    base = run.config if run else None
    chosen = load_config(config, preset=preset, settings=settings or (), base=base)
    best = best or ("f1" if max_false_per_min is None else "recall")
    tuning = Tuning(
        recordings=recordings,
        config=chosen,
        sweep=parse_sweep(sweep or (), chosen),
        against=against,
        goal=Goal(best, max_false_per_min, min_recall, max_latency_ms, max_spike_share),
        hold_out=HoldOut(hold_out_by, hold_out),
        rig=Rig(block_ms or 0, compute_ms or 0, delay_ms or 0, jitter_ms or 0),
        seed=seed,
        rate=rate,
    )
    out = out or default_folder("tune")
    say(f"Tuning into {out}; after an interruption, repeat the command with --out {out}")
    pool = cluster_workers(scheduler) if scheduler else local_workers(jobs)
    with pool as workers, progress_bar("Tuning") as progress:
        result = tuning.run(out, workers, progress)
    _show(result, out)


def _show(result: dict[str, Any], out: Path) -> None:
    from rtripple_sim.tuning.figure import front_figure
    from rtripple_sim.tuning.tune import CONFIG_NAME, FIGURE_NAME, FILE_NAME
    from rtripple_sim.validation.wording import scores_across, scores_down

    def named(settings: dict[str, Any]) -> str:
        return " ".join(f"{key}={value}" for key, value in settings.items())

    say("{run} replays were run and {reused} reused.".format(**result["replays"]))
    points = result["points"]
    shown = points if len(points) <= _MOST_ROWS else [p for p in points if p["on_front"]]
    if shown:
        show_table(*scores_down("Setting", [(named(p["settings"]), p) for p in shown]))
    if best := result["best"]:
        say("")
        say(f"Best: {named(best['settings'])}")
        show_table(*scores_across({"Tuning part": best["tuning"], "Held out": best["held_out"]}))
    for note in result["notes"]:
        say(note)
    try:
        front_figure(result).savefig(out / FIGURE_NAME, dpi=120)
    except RtrippleError as missing:
        say(f"No figure was drawn. {missing}")
    if not best:
        raise RtrippleError(
            f"No setting both hits a ripple and keeps your limits, so no config was written. See "
            f"{out / FILE_NAME}; widen --sweep or loosen a limit, and finished work is reused."
        )
    say(f"Wrote {out / CONFIG_NAME}")
