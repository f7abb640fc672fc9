"""The engine, hindsight and the scorer count the same spikes."""

import numpy as np

from rtripple import Config, Engine
from rtripple.recordings import ArrayRecording
from rtripple.study.methods import detect_ripples
from rtripple_sim.validation.background import backgrounds_of
from support.methods import RATE, burst, noise


def test_a_spike_has_one_definition():
    x = noise() + burst(5, 60, 300, hz=35)  # in calibration, where the engine counts nothing
    for at in range(12, 58, 4):
        x += burst(at, 40, 300, hz=35) + burst(at + 0.09, 40, 300, hz=35)  # one, with two lobes
        x += burst(at + 2, 60, 45, hz=35)  # too small beside the others, yet it closes the gate
    config = Config(detector={"calibration_s": 8}, mains={"hz": "off"})
    engine = Engine(config, RATE, ["ch1"])
    engine.process(x[:, None].astype(np.float32))
    recording = ArrayRecording(x, RATE)
    (found,), (surveyed,) = (
        detect_ripples(recording, "peak", config).channels,
        backgrounds_of(recording, config),
    )
    assert engine.spike_counts == [12]
    assert len(found.spikes) == len(surveyed.spikes) == 13
