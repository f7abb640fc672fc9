import gc
import time
from pathlib import Path
from typing import Annotated

import typer

from rtripple.cli.options import ArrayRate, ConfigFile, MarkerFile, Preset, Settings
from rtripple.cli.terminal import progress_bar, say, warn


def replay(
    recording: Annotated[Path, typer.Argument(help="A recording, or a run folder.")],
    out: Annotated[Path | None, typer.Option(help="The run folder to write.")] = None,
    config: ConfigFile = None,
    preset: Preset = None,
    settings: Settings = None,
    markers: MarkerFile = None,
    chunk: Annotated[int | None, typer.Option(min=1, help="Samples in each block.")] = None,
    rate: ArrayRate = None,
) -> None:
    """Run the engine over a recording, as the bedside would. No output is touched."""
    from rtripple.config import load_config
    from rtripple.config.loading import stated_keys
    from rtripple.live.signals import stop_on_signals
    from rtripple.recordings import open_recording
    from rtripple.recordings.hints import config_for
    from rtripple.recordings.markers import markers_for
    from rtripple.runlog.folder import check_unused, default_folder
    from rtripple_sim.replay import Replay, engine_run_in

    out = out or default_folder("replay")
    check_unused(out)
    source = engine_run_in(recording)
    base = source.config if source and not config else None
    chosen = load_config(config, preset=preset, settings=settings or (), base=base)
    with open_recording(recording, rate=rate, channels=chosen.montage.named) as opened:
        added = markers_for(opened, markers) if markers else []
        # A run's own config already holds what its source said.
        hinted = chosen if base else config_for(opened, chosen)
        job = Replay(opened, hinted, source, stated_keys(config, preset, settings or ()))
        for remark in job.remarks:
            warn(remark)
        if job.left_out:
            say(job.left_out)
        gc.freeze()  # so that collections pass over all that was imported
        started = time.perf_counter()
        stop_on_signals(job.stop)
        with progress_bar("Replaying") as progress:
            tally = job.write(out, added, chunk, progress)
    engine = job.engine
    for line in tally.summary(engine.position, len(engine.channels)):
        say(line)
    if job.is_cut_short:
        warn(
            f"The replay was interrupted after {engine.position / engine.rate:.1f} of "
            f"{opened.duration_s:.1f} s. {out} holds that part, and opens like any run. To replay "
            "it all, choose another --out."
        )
        raise typer.Exit(130)
    if engine.decimation_delay_ms:
        say(f"Decimation delays each decision by {engine.decimation_delay_ms:.2f} ms.")
    speed = engine.position / engine.rate / (time.perf_counter() - started)
    say(f"Wrote {out}, at {speed:.0f} times real time.")
