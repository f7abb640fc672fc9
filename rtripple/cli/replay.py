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
    from rtripple.dsp.montage import left_out_notice
    from rtripple.recordings import open_recording
    from rtripple.recordings.markers import read_markers
    from rtripple.runlog.folder import check_unused, default_folder, run_in
    from rtripple_sim.replay import Replay

    out = out or default_folder("replay")
    check_unused(out)
    source = run_in(recording)
    if source and source.header["origin"] == "detect":
        source = None
    base = source.config if source and not config else None
    chosen = load_config(config, preset=preset, settings=settings or (), base=base)
    added = read_markers(markers) if markers else []
    with open_recording(recording, rate=rate) as opened:
        for warning in opened.warnings:
            warn(warning)
        job = Replay(opened, chosen, source)
        if notice := left_out_notice(chosen.montage, opened.channels):
            say(notice)
        gc.freeze()  # so that collections pass over all that was imported
        started = time.perf_counter()
        with progress_bar("Replaying") as progress:
            tally = job.write(out, added, chunk, progress)
    engine = job.engine
    for line in tally.summary(engine.position, len(engine.channels)):
        say(line)
    if engine.decimation_delay_ms:
        say(f"Decimation delays each decision by {engine.decimation_delay_ms:.2f} ms.")
    speed = engine.position / engine.rate / (time.perf_counter() - started)
    say(f"Wrote {out}, at {speed:.0f} times real time.")
