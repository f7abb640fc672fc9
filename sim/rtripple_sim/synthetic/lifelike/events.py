"""What the tissue does now and then: ripples, sharp waves, spikes and other bursts."""

import math
from collections.abc import Iterator

import numpy as np

from rtripple.arrays import Array
from rtripple_sim.synthetic.lifelike.background import Background
from rtripple_sim.synthetic.lifelike.canvas import Canvas, bell

_QUARTER_SD = math.sqrt(2 * math.log(4))  # a Gaussian is at a quarter of its peak this far out


def add_ripples(canvas: Canvas, background: Background) -> None:
    """Population bursts: mostly a ripple, often on a sharp wave, amid broadband activity."""
    rng, (low, high) = canvas.rng, canvas.band_hz
    hz = low + (high - low) * rng.triangular(-0.05, 0.2, 0.85)
    size = canvas.between(2.5, 16) * background.rms_in(low, high)
    size_spread, hz_spread = rng.uniform(0.25, 0.8), rng.uniform(0.04, 0.16)
    width, roughness = canvas.between(0.011, 0.032), rng.uniform(0, 0.9) * canvas.maybe(0.8)
    wave, wave_share = canvas.sign() * canvas.between(1, 25), rng.uniform(0, 1.3)
    wave_width, wave_lag = canvas.between(0.01, 0.04), rng.normal(0.005, 0.015)
    drive, gamma = rng.uniform(0, 1.5) * canvas.maybe(0.7), rng.uniform(0, 1.2) * canvas.maybe(0.6)
    for at in _clustered(canvas, canvas.between(4, 110), rng.uniform(0, 0.55), 0.16):
        strength = canvas.near(1, size_spread)
        peak, sd = size * strength, canvas.near(width, 0.35) * strength**0.15
        own_hz = canvas.near(hz, hz_spread)
        span = oscillation(canvas, at, peak, own_hz, sd, roughness)
        canvas.note("ripple", span, peak, own_hz)
        canvas.bump(canvas.excitability, at, _raised(canvas, drive, strength), 1.6 * sd, 1.6 * sd)
        if canvas.maybe(gamma):
            beside, slower_hz = at + rng.normal(0.005, 0.025), low * rng.uniform(0.35, 0.9)
            oscillation(canvas, beside, canvas.near(0.5 * peak, 0.6), slower_hz, 0.7 * sd, 0.7)
        if canvas.maybe(wave_share):
            height = canvas.near(wave * size * strength**0.6, 0.5)
            _sharp_wave(canvas, at + rng.normal(wave_lag, 0.012), height, wave_width)


def add_spikes(canvas: Canvas, background: Background) -> None:
    """One focus: spikes of one shape, from barely visible to huge, some with a ripple."""
    rng, (low, high) = canvas.rng, canvas.band_hz
    width, lopsided = canvas.between(0.004, 0.02), canvas.near(0.85, 0.3)
    size = canvas.sign() * min(canvas.between(15, 300) * background.rms_in(25, 58), 600)
    # Smaller, opposite deflections before and after the main one: (lag, size, width) over its own.
    phases = [(0.0, 1.0, 1.0)]
    phases += [
        (side * rng.uniform(1.5, 4), -rng.uniform(0.1, 0.8), canvas.near(1, 0.5))
        for side in (-1, 1)
        if canvas.maybe(0.55)
    ]
    pointed, slow_wave = rng.uniform(0, 0.7) * canvas.maybe(0.4), rng.uniform(-1, 0.3)
    size_spread, repeats = rng.uniform(0.25, 0.9), rng.uniform(0, 0.5) * canvas.maybe(0.5)
    ripple_share, ripple_lag = rng.uniform(0, 1) * canvas.maybe(0.7), rng.normal(-0.003, 0.018)
    ripple_size = canvas.between(2, 20) * background.rms_in(low, high)
    ripple_hz, drive = canvas.between(0.85 * low, 1.3 * high), rng.uniform(0, 2.2)
    for at in _clustered(canvas, canvas.between(2, 70), rng.uniform(0, 0.7), 0.6):
        strength = min(canvas.near(1, size_spread), 4)
        peak, start = size * strength, at
        for repeat in range(rng.geometric(1 - repeats)):
            at += rng.uniform(0.03, 0.09) * (repeat > 0)
            sd, height = canvas.near(width * strength**-0.2, 0.22), canvas.near(peak, 0.2)
            for lag, share, breadth in phases:
                part = height * share * canvas.near(1, 0.3 * (share < 1))
                _deflection(canvas, at + lag * sd, part, sd * breadth, lopsided, pointed)
            lead = at + rng.normal(ripple_lag, 0.012)
            raised = _raised(canvas, drive / (1 + repeat), strength)
            canvas.bump(canvas.excitability, lead, raised, canvas.near(0.035, 0.4), 0.035)
            if canvas.maybe(ripple_share):
                ripple = canvas.near(ripple_size * strength**0.7, 0.5)
                hz, length = canvas.near(ripple_hz, 0.12), canvas.near(0.016, 0.35)
                oscillation(canvas, lead, ripple, hz, length, 0.4)
        wave = canvas.near(slow_wave * peak, 0.3)
        canvas.bump(canvas.waves, at + canvas.near(0.12, 0.2), wave, 0.04, 0.08)
        canvas.bump(canvas.excitability, at + 0.22, -0.2 * drive, 0.06, 0.1)
        canvas.note("spike", (start - 3 * width, at + 3 * width), peak)


def add_other_bursts(canvas: Canvas, background: Background, below: bool) -> None:
    """Gamma bursts below the band, or fast ripples above it."""
    low, high = canvas.band_hz
    size = canvas.between(3, 30) * background.rms_in(low, high)
    for at in canvas.times(canvas.between(1, 15)):
        hz = canvas.between(*((0.35 * low, 0.88 * low) if below else (1.15 * high, 2.8 * high)))
        if hz < 0.45 * canvas.rate:
            sd = canvas.between(0.015, 0.09) if below else canvas.between(0.005, 0.025)
            peak = canvas.near(size, 0.5)
            span = oscillation(canvas, at, peak, hz, sd, canvas.rng.uniform(0, 0.3))
            canvas.note("gamma" if below else "fast-ripple", span, peak, hz)


def oscillation(
    canvas: Canvas, at_s: float, peak: float, hz: float, sd_s: float, roughness: float
) -> tuple[float, float]:
    """Add a burst that glides, and wavers by `roughness`. Return its quarter-peak span."""
    rng, lopsided = canvas.rng, canvas.near(1, 0.25)
    rise, fall = sd_s * lopsided, sd_s / lopsided
    glide, phase = rng.normal(-0.02, 0.03) / sd_s, rng.uniform(0, 2 * np.pi)
    squareness, harmonic = rng.uniform(1.6, 3), rng.uniform(0, 0.25) * roughness
    side_hz, sides = rng.normal(0, 0.16 * hz, (4, 1)), rng.normal(0, 0.35, 8).view(complex)

    def shape(t: Array) -> Array:
        envelope = np.exp(-0.5 * np.abs(t / np.where(t < 0, rise, fall)) ** squareness)
        carrier = np.exp(1j * (2 * np.pi * hz * t * (1 + glide * t / 2) + phase))
        wavering = 1 + roughness * (sides @ np.exp(2j * np.pi * side_hz * t))
        return np.asarray(peak * envelope * (carrier * wavering + harmonic * carrier**2).real)

    canvas.draw(canvas.activity, at_s, (-5 * rise, 5 * fall), shape)
    start, end = at_s - _QUARTER_SD * rise, at_s + _QUARTER_SD * fall
    canvas.oscillations.append((start, end, hz))
    return start, end


def _clustered(canvas: Canvas, per_min: float, again: float, apart_s: float) -> Iterator[float]:
    """Random times, each followed by another with the chance `again`."""
    for at in canvas.times(per_min * (1 - again)):
        for _ in range(canvas.rng.geometric(1 - again)):
            yield at
            at += canvas.near(apart_s, 0.4)


def _raised(canvas: Canvas, drive: float, strength: float) -> float:
    return min(canvas.near(drive, 0.3) * strength**0.3, 2.5)


def _sharp_wave(canvas: Canvas, at_s: float, height: float, sd_s: float) -> None:
    sd_s = canvas.near(sd_s, 0.35)
    _deflection(canvas, at_s, height, sd_s, canvas.near(1, 0.3), 0)
    rebound = -height * canvas.rng.uniform(0, 0.7)
    canvas.bump(canvas.waves, at_s + canvas.near(0.11, 0.25), rebound, 0.04, 0.07)


def _deflection(
    canvas: Canvas, at_s: float, height: float, sd_s: float, lopsided: float, pointed: float
) -> None:
    rise, fall = sd_s * lopsided, sd_s / lopsided
    # Blending the two sides smoothly keeps a corner out of the peak, unless it is to be pointed.
    rounding = canvas.between(0.0005, 0.003)

    def shape(t: Array) -> Array:
        smooth = np.exp(-0.5 * (t / (rise + (fall - rise) * (1 + np.tanh(t / sd_s)) / 2)) ** 2)
        cusp = np.exp((rounding - np.hypot(t, rounding)) / (2 * sd_s)) * bell(t, 2 * rise, 2 * fall)
        return np.asarray(height * ((1 - pointed) * smooth + pointed * cusp))

    canvas.draw(canvas.waves, at_s, (-9 * rise, 9 * fall), shape)
