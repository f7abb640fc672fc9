"""A simulated stimulation study, in which the effects of stimulation are known."""

from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtripple.arrays import Array
from rtripple.atomic import replacing
from rtripple.config import Config, with_settings
from rtripple.engine import Engine
from rtripple.events import Event
from rtripple.runlog.folder import check_unused, rebuild
from rtripple.runlog.offline import OfflineLog
from rtripple.runlog.records import header_line
from rtripple.runlog.signal import SAMPLES_NAME, start_signal
from rtripple.runlog.starting import starting_point
from rtripple.study.analysis.trials import TRIALS_NAME
from rtripple.study.tsv import write_tsv
from rtripple_sim.synthetic import waveforms
from rtripple_sim.synthetic.generator import simulate
from rtripple_sim.synthetic.scenario import Scenario, Simulation

_CHANNELS = ("LH1", "LH2", "LT1")
_REGIONS = {"LH*": "hippocampus", "LT*": "temporal cortex"}
_TRIAL_S = 8.0  # from one trial's start to the next
_WINDOW_S = 5.0  # the part of a trial in which ripples trigger
_DELAY_S = 0.01  # from a decision to its stimulation, and so the length of a block
_ARTIFACT_UV = 3000  # far above any brain signal, as a stimulator's is
_FLANK_S = 0.1  # a ripple's waveform begins up to this long before its onset
_SETTINGS = {
    "trigger.mode": "live",
    "trigger.channels": ["LH*"],
    "trigger.sham_share": 0.5,
    "trigger.sham_by": "window",
    "trigger.sham_block": 4,
    "trigger.windows": [{"open": "trial_start", "close": "trial_end"}],
}


@dataclass(frozen=True, kw_only=True)
class Effects:
    """What stimulation does.

    Attributes
    ----------
    suppression, suppression_s
        The share of ripples that fail to come, and for how long after a trigger.
    recall, recall_change
        The chance of recalling a trial, and what is added to it if the trial was stimulated.
    """

    suppression: float = 0.7
    suppression_s: float = 2.0
    recall: float = 0.7
    recall_change: float = -0.3


def simulate_cohort(
    folder: str | Path,
    patients: int = 8,
    effects: Effects | None = None,
    duration_s: float = 600,
    seed: int = 0,
) -> Path:
    """Write a run for each patient, and return the table of runs that `rtripple report` takes."""
    folder, rows = Path(folder), []
    check_unused(folder)
    for number, rng in enumerate(np.random.default_rng(seed).spawn(patients), start=1):
        name, own_seed = f"patient-{number}", int(rng.integers(2**31))
        scenario = Scenario(
            seed=own_seed,
            duration_s=duration_s,
            rate=1000,
            channels=_CHANNELS,
            ripples_per_min=rng.uniform(25, 40),
            task=False,
        )
        config = with_settings(Config(), _SETTINGS | {"trigger.seed": own_seed})
        simulate_run(folder / name, scenario, config, effects or Effects())
        rows += [(name, name, *region) for region in _REGIONS.items()]
    with replacing(folder / "runs.tsv") as file:
        write_tsv(file, ["run", "patient", "channel", "region"], rows)
    return folder / "runs.tsv"


def simulate_run(folder: Path, scenario: Scenario, config: Config, effects: Effects) -> None:
    """Write a run folder, with its signal and its `trials.tsv`."""
    rng, simulation = np.random.default_rng([scenario.seed, 1]), simulate(scenario)
    onsets = np.arange(scenario.lead_in_s, scenario.duration_s - _TRIAL_S, _TRIAL_S)
    engine = Engine(config, simulation.rate, simulation.channels)
    events = engine.arm()
    marks = [
        (t + lag, text)
        for t in onsets
        for lag, text in ((0, "trial_start"), (_WINDOW_S, "trial_end"))
    ]
    for time_s, text in [*simulation.markers, *marks]:
        events += engine.mark(text, round(time_s * simulation.rate))
    calm = simulate(replace(scenario, ripples_per_min=0)).signal
    events += _closed_loop(engine, simulation, calm, effects, rng)
    header = header_line(
        origin="simulation",
        rate=simulation.rate,
        channels=simulation.channels,
        detection_channels=engine.channels,
        config=config.model_dump(mode="json"),
    )
    with OfflineLog(folder, header, simulation.rate) as log:
        log.write(events)
    starting_point(config).keep(folder)
    start_signal(folder, simulation.rate, simulation.channels)
    simulation.signal.astype("<f4").tofile(folder / SAMPLES_NAME)
    rebuild(folder)
    fired = np.array([e.sample for e in events if e.kind == "trigger"]) / simulation.rate
    is_stimulated = np.diff(np.searchsorted(fired, [onsets, onsets + _WINDOW_S]), axis=0)[0] > 0
    recalled = rng.random(len(onsets)) < effects.recall + effects.recall_change * is_stimulated
    with replacing(folder / TRIALS_NAME) as file:
        rows = zip(onsets, [_WINDOW_S] * len(onsets), recalled.astype(int), strict=True)
        write_tsv(file, ["onset", "duration", "recalled"], rows)


def _closed_loop(
    engine: Engine, simulation: Simulation, calm: Array, effects: Effects, rng: np.random.Generator
) -> list[Event]:
    """Change the signal just ahead of the engine. `calm` is the same signal without ripples."""
    signal, rate, events = simulation.signal, simulation.rate, []
    coming = deque(event for event in simulation.truth if event.kind == "ripple")
    artifact = waveforms.stimulation(rate, engine.config.trigger.train_ms / 1000)
    block, suppressed_until_s = round(_DELAY_S * rate), 0.0
    for start in range(0, len(signal), block):
        while coming and (coming[0].onset_s - _FLANK_S) * rate < start + block:
            ripple = coming.popleft()
            if ripple.onset_s < suppressed_until_s and rng.random() < effects.suppression:
                rows = slice(start, round((ripple.end_s + _FLANK_S) * rate))
                column = simulation.channels.index(ripple.channel)
                signal[rows, column] = calm[rows, column]
        decided = engine.process(signal[start : start + block])
        events += decided
        for sample in (event.sample for event in decided if event.kind == "trigger"):
            suppressed_until_s = sample / rate + effects.suppression_s
            for trace in (*signal.T, *calm.T):
                waveforms.add(trace, artifact, sample + block, _ARTIFACT_UV)
    return [*events, *engine.finish(), Event("end", engine.position, reason="finished")]
