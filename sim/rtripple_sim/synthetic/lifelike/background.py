"""The ongoing activity: a falling spectrum that swells and fades, sleep, and rhythms."""

import math

import numpy as np

from rtripple_sim.synthetic.lifelike.canvas import Canvas

_SWELL_CENTRES = (0.2, 0.45, 1.0, 2.0)  # in multiples of the ripple band's centre


class Background:
    """`gain` is the calm amplitude spectrum, scaled to about `rms_uv`."""

    def __init__(self, canvas: Canvas, rms_uv: float) -> None:
        self._canvas, rng = canvas, canvas.rng
        hz = np.maximum(canvas.hz, 0.01)
        power = 1 / (1 + (hz / canvas.between(0.7, 8)) ** rng.uniform(1.6, 3.6))
        bend = (hz / canvas.between(25, 110)) ** 3
        power *= (1 + bend) ** (rng.uniform(-2.2, 0.8) / 3)
        for low, high in ((4, 9), (9, 16), (16, 32), (35, 100)):
            if canvas.maybe(0.3):
                away = np.log(hz / canvas.between(low, high)) / rng.uniform(0.1, 0.35)
                power *= 1 + canvas.between(0.5, 8 if high < 50 else 3) * np.exp(-0.5 * away**2)
        power *= hz**2 / (hz**2 + 0.3**2)
        self.gain = np.sqrt(power / power.mean()) * rms_uv
        self._amplifier = float(np.interp(canvas.between(150, 900), hz, self.gain)) * 0.8

    def rms_in(self, low_hz: float, high_hz: float) -> float:
        """Return the background's RMS in this band, in microvolts."""
        inside = (self._canvas.hz >= low_hz) & (self._canvas.hz <= high_hz)
        return math.sqrt((self.gain[inside] ** 2 + self._amplifier**2).sum() / len(inside))

    def add_steady(self) -> None:
        """In place of `add`: a background that changes only where events excite it."""
        canvas = self._canvas
        is_fast = canvas.hz > _SWELL_CENTRES[0] * math.sqrt(math.prod(canvas.band_hz))
        canvas.activity += canvas.noise(self.gain * ~is_fast)
        canvas.activity += canvas.noise(self.gain * is_fast) * np.exp(canvas.excitability)
        canvas.activity += self._amplifier * canvas.rng.standard_normal(canvas.samples)

    def add(self) -> None:
        """Call it last, once the events have raised the excitability."""
        canvas, rng = self._canvas, self._canvas.rng
        depth = 0.0 if canvas.maybe(0.25) else rng.uniform(0.05, 0.6)
        shared = depth * canvas.wander(canvas.between(0.05, 0.8)) + canvas.excitability
        shared += canvas.between(0.02, 0.35) * canvas.wander(canvas.between(2, 40))
        octaves = np.log2(np.maximum(canvas.hz, 0.01) / math.sqrt(math.prod(canvas.band_hz)))
        centres = np.log2([0.08, *_SWELL_CENTRES])
        shares = [np.interp(octaves, centres, row) for row in np.eye(len(centres))]
        slow = canvas.noise(self.gain * np.sqrt(shares[0]))
        if canvas.maybe(0.4):  # asleep: fast activity follows the slow waves' up and down states
            waves = canvas.filtered(slow, 1 / (1 + (canvas.hz / 3) ** 4))
            shared += canvas.sign() * rng.uniform(0.1, 0.7) * np.tanh(waves / waves.std())
        canvas.activity += slow
        tilt = rng.uniform(-0.15, 0.3)
        for share, centre in zip(shares[1:], centres[1:], strict=True):
            own = depth * rng.uniform(0, 0.7) * canvas.wander(canvas.between(0.04, 0.3))
            follows = max(1 + tilt * centre + rng.normal(0, 0.15), 0)
            canvas.activity += canvas.noise(self.gain * np.sqrt(share)) * np.exp(
                follows * shared + own
            )
        canvas.activity += self._amplifier * rng.standard_normal(canvas.samples)


def add_rhythm(canvas: Canvas, background: Background) -> None:
    """Bursts of theta, spindles or beta. Their pointed troughs have harmonics in the band."""
    rng = canvas.rng
    hz = canvas.between(5, 32)
    size = canvas.sign() * canvas.between(2, 12) * background.rms_in(0.7 * hz, 1.4 * hz)
    sharpness, cycles = rng.uniform(0.05, 0.2), rng.uniform(2, 9)
    lopsided, drive = canvas.near(1, 0.3), rng.uniform(0, 0.9) * canvas.maybe(0.5)
    for at in canvas.times(canvas.between(5, 70)):
        count, peak = 1 + rng.poisson(cycles), canvas.near(size, 0.45)
        start = at
        for weight in np.hanning(count + 2)[1:-1]:
            width = canvas.near(sharpness, 0.2) / hz
            trough = canvas.near(peak * weight, 0.2)
            canvas.bump(canvas.waves, at, trough, width * lopsided, width / lopsided)
            canvas.bump(canvas.waves, at, -trough * width * hz / 0.6, 0.6 / hz, 0.6 / hz)
            canvas.bump(canvas.excitability, at, drive * weight, width, width)
            at += canvas.near(1 / hz, 0.12)
        canvas.note("rhythm", (start, at), peak, hz)
