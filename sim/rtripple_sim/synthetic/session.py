"""Writes a simulated session with units, as a lab would have it."""

from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from rtripple.arrays import Array
from rtripple.atomic import replacing
from rtripple.config import Config
from rtripple.recordings import open_recording
from rtripple.runlog.folder import check_unused
from rtripple.runlog.signal import SAMPLES_NAME, start_signal
from rtripple.study.analysis.trials import POSITIONS_NAME, TRIALS_NAME
from rtripple.study.tsv import write_tsv
from rtripple_sim.replay import Replay
from rtripple_sim.synthetic import waveforms
from rtripple_sim.synthetic.files import save
from rtripple_sim.synthetic.generator import simulate
from rtripple_sim.synthetic.neurons import (
    PHASES_S,
    RIPPLE_HZ,
    Planted,
    Task,
    memory_task,
    spike_trains,
)
from rtripple_sim.synthetic.scenario import Scenario

_SORTER_HZ = 30_000  # the usual rate of a spike sorter's clock
_MICRO_HZ = 10_000  # enough for a spike's shape, in a small file
_WIRES = 8  # one Behnke-Fried bundle


def simulate_session(
    folder: str | Path,
    units: int = 40,
    duration_s: int = 1200,
    planted: Planted | None = None,
    micro_s: int = 120,
    config: Config | None = None,
    seed: int = 0,
) -> None:
    """Write `macro.edf`, its replay `run` with the task's tables, and a Phy folder `units`.

    The units follow the ripples of the first of two contacts. `micro/signal.vhdr` has the first
    `micro_s` seconds of eight wires, of which the last has no unit.
    """
    folder, planted, rng = Path(folder), planted or Planted(), np.random.default_rng(seed)
    check_unused(folder)
    scenario = Scenario(
        seed=seed,
        duration_s=duration_s,
        rate=1000,
        channels=("LH1", "RH1"),
        ripples_per_min=22,
        task=False,
    )
    macro = simulate(scenario)
    save(macro, folder / "macro.edf")
    with open_recording(folder / "macro.edf") as recording:
        Replay(recording, config or Config()).write(folder / "run", [], None, lambda _: None)
    own = [event for event in macro.truth if event[:2] == ("ripple", "LH1")]
    ripples = np.array([(event.onset_s, event.end_s) for event in own])
    sizes = np.array([event.amplitude_uv for event in own])
    task = memory_task(scenario.lead_in_s, duration_s, rng)
    trains = spike_trains(units, ripples, sizes, task, planted, rng)
    _save_task(folder / "run", task)
    _save_phy(folder / "units", trains)
    if micro_s:
        _save_micro(folder / "micro", trains, ripples, sizes / sizes.mean(), planted, micro_s, rng)


def _wire_of(unit: int) -> int:
    return unit % (_WIRES - 1)


def _save_task(folder: Path, task: Task) -> None:
    trials = zip(
        task.starts_s, task.objects, task.correct, task.targets, task.responses, strict=True
    )
    rows = [
        (start + a, b - a, trial, phase, f"object {thing}", int(correct), *target, *response)
        for trial, (start, thing, correct, target, response) in enumerate(trials)
        for phase, (a, b) in PHASES_S.items()
    ]
    places = ("target_x", "target_y", "response_x", "response_y")
    with replacing(folder / TRIALS_NAME) as file:
        write_tsv(file, ("onset", "duration", "trial", "phase", "object", "correct", *places), rows)
    with replacing(folder / POSITIONS_NAME) as file:
        positions = np.column_stack([task.times_s, task.path])
        write_tsv(file, ("time", "x", "y"), positions.round(4).tolist())


def _save_phy(folder: Path, trains: list[Array]) -> None:
    folder.mkdir()
    times = np.concatenate(trains)
    order = np.argsort(times)
    np.save(folder / "spike_times.npy", np.round(times[order] * _SORTER_HZ).astype(np.int64))
    clusters = np.repeat(np.arange(len(trains)), list(map(len, trains)))
    np.save(folder / "spike_clusters.npy", clusters[order])
    (folder / "params.py").write_text(f"sample_rate = {_SORTER_HZ}.0\n")
    with replacing(folder / "cluster_info.tsv") as file:
        rows = [
            (unit, _wire_of(unit), "good", "hippocampus", "left") for unit in range(len(trains))
        ]
        write_tsv(file, ("cluster_id", "ch", "group", "region", "hemisphere"), rows)


def _save_micro(
    folder: Path,
    trains: list[Array],
    ripples: Array,
    sizes: Array,
    planted: Planted,
    seconds: int,
    rng: Generator,
) -> None:
    """With locking, each macro ripple shows on the wires; the larger, the more in step."""
    signal = lfilter([1], [1, -0.99], rng.normal(0, 1.5, (_WIRES, seconds * _MICRO_HZ)))
    trough = waveforms.sharp_wave(_MICRO_HZ, 0.0006).samples
    slope = -np.diff(trough, prepend=0)
    spike = waveforms.Waveform(slope / slope.max() - trough, len(slope) // 2, len(slope))
    for unit, train in enumerate(trains):
        for time_s in train[train < seconds]:
            waveforms.add(signal[_wire_of(unit)], spike, round(time_s * _MICRO_HZ), 80)
    shown = ripples[ripples[:, 1] < seconds] if planted.locking else ()
    for (start, end), size in zip(shown, sizes, strict=False):
        for trace in signal:
            phase = rng.normal(0, 0.6 / size**3)
            burst = waveforms.ripple(_MICRO_HZ, RIPPLE_HZ, end - start, phase)
            waveforms.add(trace, burst, round(start * _MICRO_HZ), 25 * size)
    folder.mkdir()
    (folder / "log.jsonl").touch()  # from which the header's empty marker file is built
    start_signal(folder, _MICRO_HZ, [f"wire{number + 1}" for number in range(_WIRES)])
    (folder / "log.jsonl").unlink()
    signal.T.astype("<f4").tofile(folder / SAMPLES_NAME)
