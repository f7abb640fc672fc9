"""What does not come from the brain: muscle, and the electrode's pops and steps."""

import numpy as np

from rtripple.arrays import Array
from rtripple_sim.synthetic.lifelike.background import Background
from rtripple_sim.synthetic.lifelike.canvas import Canvas


def add_muscle(canvas: Canvas, background: Background) -> None:
    """Bursts of broadband noise, smooth or crackling with single motor units."""
    rng, hz = canvas.rng, canvas.hz
    high_pass, low_pass = canvas.between(15, 70), canvas.between(120, 900)
    gain = hz**2 / (hz**2 + high_pass**2) / np.hypot(1, (hz / low_pass) ** rng.uniform(1, 2))
    units = rng.standard_normal(canvas.samples)
    if canvas.maybe(0.4):
        units *= rng.random(canvas.samples) < canvas.between(40, 500) / canvas.rate
    hiss = canvas.filtered(units, gain)
    in_band = (hz >= canvas.band_hz[0]) & (hz <= canvas.band_hz[1])
    hiss *= background.rms_in(*canvas.band_hz) / canvas.filtered(hiss, in_band).std()
    size, length = canvas.between(1.5, 8), canvas.between(0.15, 2)
    tension = np.zeros(canvas.samples)
    for at in canvas.times(min(canvas.between(2, 25), 12 / length)):
        peak, seconds = canvas.near(size, 0.4), canvas.near(length, 0.6)
        ramp = min(canvas.between(0.01, 0.3), seconds / 2)

        def shape(t: Array, peak: float = peak, end: float = seconds, ramp: float = ramp) -> Array:
            return np.asarray(
                peak * np.sin(np.pi / 2 * np.clip(np.minimum(t, end - t) / ramp, 0, 1)) ** 2
            )

        canvas.draw(tension, at, (0, seconds), shape)
        canvas.note("artifact", (at, at + seconds), 3 * peak * hiss.std(), detail="muscle")
    canvas.interference += hiss * tension


def add_pops(canvas: Canvas, background: Background) -> None:
    """Jumps that decay within a sample or over a second."""
    size = canvas.between(8, 200) * background.rms_in(*canvas.band_hz)
    for at in canvas.times(canvas.between(1, 12)):
        peak, decay = canvas.sign() * canvas.near(size, 0.8), canvas.between(0.0005, 0.5)

        def shape(t: Array, peak: float = peak, decay: float = decay) -> Array:
            return np.asarray(peak * np.exp(-(t - t[0]) / decay))

        canvas.draw(canvas.interference, at, (0, 10 * decay + 0.004), shape)
        canvas.note("artifact", (at, at + min(3 * decay, 0.3)), peak, detail="pop")
