"""The signals that the benchmarks run on."""

import numpy as np

from rtripple.arrays import Block

RATE = 2000
BLOCK = 2  # samples: 1 ms
_TEMPLATES = 16


def channel_names(count: int) -> list[str]:
    return [f"C{number}" for number in range(1, count + 1)]


def busy_signal(
    channels: int, seconds: int, rate: int = RATE, ripples_per_min: float = 15
) -> Block:
    """Simulated iEEG with mains, ripples and spikes.

    A few simulated channels are repeated at different delays, which is much quicker to make.
    """
    from rtripple_sim.synthetic import Scenario, simulate  # slow, and no sender needs it

    scenario = Scenario(
        channels=min(channels, _TEMPLATES),
        duration_s=seconds,
        rate=rate,
        lead_in_s=0,
        ripples_per_min=ripples_per_min,
        artifacts_per_min=0,
        mains_uv=0,
        task=False,
    )
    templates = simulate(scenario).signal
    # Level at both ends, so that neither a delay nor a repeat leaves a step.
    templates -= np.linspace(templates[0], templates[-1], len(templates), dtype=np.float32)
    copies = -(-channels // _TEMPLATES)
    delays = np.arange(copies) * len(templates) // copies
    signal = np.hstack([np.roll(templates, delay, axis=0) for delay in delays])[:, :channels]
    hum = 15 * np.sin(2 * np.pi * 60 * np.arange(len(signal)) / rate, dtype=np.float64)
    return np.ascontiguousarray(signal + hum.astype(np.float32)[:, None])
