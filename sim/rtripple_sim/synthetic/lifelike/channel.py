"""Puts one lifelike channel together."""

import numpy as np
from scipy import signal

from rtripple_sim.synthetic.lifelike import artifacts, events
from rtripple_sim.synthetic.lifelike.background import Background, add_rhythm
from rtripple_sim.synthetic.lifelike.canvas import Canvas


def lifelike_channel(
    name: str,
    rate: float,
    samples: int,
    band_hz: tuple[float, float],
    rms_uv: float,
    rng: np.random.Generator,
) -> Canvas:
    """Draw which kinds of activity the channel has, and how each looks, and then draw them."""
    canvas = Canvas(name, rate, samples, band_hz, rng)
    background = Background(canvas, rms_uv)
    if canvas.maybe(0.8):
        events.add_ripples(canvas, background)
    for _ in range(rng.choice(3, p=(0.35, 0.4, 0.25))):
        events.add_spikes(canvas, background)
    for below in (True, False):
        if canvas.maybe(0.3):
            events.add_other_bursts(canvas, background, below)
    for add in (add_rhythm, artifacts.add_muscle, artifacts.add_pops):
        if canvas.maybe(0.3):
            add(canvas, background)
    background.add()
    if canvas.maybe(0.7):  # the amplifier's anti-alias filter
        corner = min(canvas.between(2 * band_hz[1], 7 * band_hz[1]), rng.uniform(0.36, 0.48) * rate)
        sos = signal.butter(rng.integers(2, 9), corner, fs=rate, output="sos")
        parts = signal.sosfilt(sos, [canvas.activity, canvas.waves, canvas.interference])
        canvas.activity, canvas.waves, canvas.interference = parts
        canvas.activity += 0.02 * background.rms_in(*band_hz) * rng.standard_normal(samples)
    canvas.truth.sort(key=lambda event: event.onset_s)
    return canvas
