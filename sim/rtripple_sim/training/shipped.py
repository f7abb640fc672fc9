"""Rebuilds the shipped networks from the simulator alone.

python -m rtripple_sim.training.shipped        the learned detector, in 15 minutes on two cores
python -m rtripple_sim.training.shipped gate   the broadband gate, in 3 minutes
"""

import argparse
from functools import partial

import numpy as np

from rtripple.arrays import Array
from rtripple.detect.model import SHIPPED, SHIPPED_GATE, GateModel, Layer, Model, model_at
from rtripple.study.workers import Workers, local_workers
from rtripple_sim.training.examples import NO_RIPPLE, Examples
from rtripple_sim.training.fitting import Schedule, descend, forward, random_layers, rounded
from rtripple_sim.training.simulated import lesson
from rtripple_sim.training.swelling import swelling_channel

CHANNELS = 2400  # their seeds count up from 0, so any later seed is a channel it has never seen
_SCHEDULE = Schedule(steps=150_000, step_size=3e-3, pull=0.02)
_GATE_SCHEDULE = Schedule(steps=60_000, step_size=3e-3, pull=0.02)
_EVERY = 3  # neighbouring looks say nearly the same
# The gate is asked only about what a detector would pass, so it learns mostly from such moments.
_LIKELY_CHANCE = 0.3
_EVERY_UNLIKELY = 7  # one in so many of the other moments is kept too


def build(workers: Workers, channels: int = CHANNELS, schedule: Schedule = _SCHEDULE) -> Model:
    """Return the learned detector's network, trained on so many simulated channels."""
    examples = Examples.join(workers.map([partial(_examples, seed) for seed in range(channels)]))
    about = {"trained_on": f"{channels} simulated channels", "against": "consensus"}
    return Model(*_fit(Model.SIZES, examples, schedule), about)


def build_gate(
    workers: Workers, channels: int = CHANNELS, schedule: Schedule = _GATE_SCHEDULE
) -> GateModel:
    """Return the broadband gate's network, trained on so many simulated channels."""
    tasks = [partial(_gate_examples, seed) for seed in range(channels)]
    examples = Examples.join(workers.map(tasks))
    about = {"trained_on": f"{channels} simulated channels", "against": "their truth"}
    return GateModel(*_fit(GateModel.SIZES, examples, schedule), about)


def _fit(
    sizes: tuple[int, ...], examples: Examples, schedule: Schedule
) -> tuple[Array, Array, tuple[Layer, ...]]:
    """Each feature's centre and spread, and the layers."""
    sample = examples.every(max(len(examples.features) // 200_000, 1)).features.astype(np.float64)
    centre, spread = rounded(sample.mean(axis=0)), rounded(sample.std(axis=0) + 0.01)
    rng = np.random.default_rng(0)

    def batch(count: int) -> tuple[Array, Array]:
        features, allowed = examples.sample(count, rng)
        return ((features - centre) / spread).astype(np.float32), allowed

    return centre, spread, descend(random_layers(sizes, rng), batch, schedule)


def _examples(seed: int) -> Examples:
    return lesson(seed).examples().every(_EVERY)


def _gate_examples(seed: int) -> Examples:
    moments, (features, allowed) = swelling_channel(seed).examples()
    detector = model_at(None)
    chances = forward(detector.layers, (moments.features - detector.centre) / detector.spread)[-1]
    is_kept = chances[:, ~NO_RIPPLE].sum(axis=1) >= _LIKELY_CHANCE
    is_kept[::_EVERY_UNLIKELY] = True
    is_kept &= ~allowed.all(axis=1)  # a moment that may be either teaches nothing
    return Examples(features[is_kept], allowed[is_kept])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Rebuild a shipped network.")
    parser.add_argument("network", nargs="?", choices=("detector", "gate"), default="detector")
    is_gate = parser.parse_args().network == "gate"
    path = SHIPPED_GATE if is_gate else SHIPPED
    with local_workers() as pool:
        (build_gate if is_gate else build)(pool).save(path)
    print(f"Wrote {path}")
