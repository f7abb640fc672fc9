"""Closes the loop: each trigger puts a stimulation artifact into the signal still to come."""

from dataclasses import replace

import numpy as np

from rtripple.config import Config
from rtripple.errors import RtrippleError
from rtripple.events import Event
from rtripple_sim.synthetic import waveforms
from rtripple_sim.synthetic.scenario import Simulation, TrueEvent

_LONGEST_DELAY_MS = 10_000  # far beyond any rig, so more is a slip of the unit


def stimulate(
    simulation: Simulation, config: Config, delay_ms: float = 10.0, amplitude_uv: float = 3000.0
) -> tuple[Simulation, list[Event]]:
    """Run an armed engine over a simulation, and answer each trigger as a stimulator would.

    No output is opened. Shams leave no artifact.

    Parameters
    ----------
    config
        Its `trigger.train_ms` is the length of the 100 Hz pulse train.
    delay_ms
        From the trigger to the first pulse.
    amplitude_uv
        The artifact's peak on the first channel; on the others it is a third of that or more.

    Returns
    -------
    A new simulation, with the artifacts in its signal and its truth, and the engine's events.
    """
    from rtripple.engine import Engine

    if config.trigger.mode == "monitor":
        raise RtrippleError(
            'trigger.mode is "monitor", which never triggers. Set it to "live" to stimulate.'
        )
    if not 0 < delay_ms <= _LONGEST_DELAY_MS:
        raise RtrippleError(
            f"The loop delay is {delay_ms:g} ms; expected above 0, up to {_LONGEST_DELAY_MS}."
        )
    rate, signal, truth = simulation.rate, simulation.signal.copy(), list(simulation.truth)
    artifact = waveforms.stimulation(rate, config.trigger.train_ms / 1000)
    # Unequal, so that no reference cancels it.
    sizes = amplitude_uv * np.linspace(1, 1 / 3, signal.shape[1])
    delay = max(round(delay_ms * rate / 1000), 1)
    engine = Engine(config, rate, simulation.channels)
    events = engine.arm()
    for time_s, text in simulation.markers:
        events += engine.mark(text, round(time_s * rate))
    # In blocks no longer than the delay, every artifact begins in samples not yet seen.
    for start in range(0, len(signal), delay):
        decided = engine.process(signal[start : start + delay])
        events += decided
        for onset in (event.sample + delay for event in decided if event.kind == "trigger"):
            span = onset / rate, (onset + artifact.length) / rate
            for trace, name, size in zip(signal.T, simulation.channels, sizes, strict=True):
                waveforms.add(trace, artifact, onset, size)
                truth.append(TrueEvent("stimulation", name, *span, None, float(size)))
    events += engine.finish()
    truth.sort(key=lambda event: event.onset_s)
    return replace(simulation, signal=signal, truth=truth), events
