"""Rebuilds the shipped model from the simulator alone. It takes about 15 minutes on two cores.

python -m rtripple_sim.training.shipped
"""

from functools import partial

import numpy as np

from rtripple.arrays import Array
from rtripple.detect.model import SHIPPED, SIZES, Model
from rtripple_sim.training.examples import Examples
from rtripple_sim.training.fitting import Schedule, descend, random_layers, rounded
from rtripple_sim.training.simulated import lesson
from rtripple_sim.tuning.workers import Workers, local_workers

CHANNELS = 2400  # their seeds count up from 0, so any later seed is a channel it has never seen
_SCHEDULE = Schedule(steps=150_000, step_size=3e-3, pull=0.02)
_EVERY = 3  # neighbouring looks say nearly the same


def build(workers: Workers, channels: int = CHANNELS, schedule: Schedule = _SCHEDULE) -> Model:
    examples = Examples.join(workers.map([partial(_examples, seed) for seed in range(channels)]))
    sample = examples.every(max(len(examples.features) // 200_000, 1)).features.astype(np.float64)
    centre, spread = rounded(sample.mean(axis=0)), rounded(sample.std(axis=0) + 0.01)
    rng = np.random.default_rng(0)

    def batch(count: int) -> tuple[Array, Array]:
        features, allowed = examples.sample(count, rng)
        return ((features - centre) / spread).astype(np.float32), allowed

    layers = descend(random_layers(SIZES, rng), batch, schedule)
    about = {"trained_on": f"{channels} simulated channels", "against": "consensus"}
    return Model(centre, spread, layers, about)


def _examples(seed: int) -> Examples:
    return lesson(seed).examples().every(_EVERY)


if __name__ == "__main__":
    with local_workers() as pool:
        build(pool).save(SHIPPED)
    print(f"Wrote {SHIPPED}")
