"""Channels whose background swells, as training examples for the broadband gate.

The labels come from the simulation, which knows when the background was raised, and what was added
to it. Many traits are drawn from wider ranges than patients show, so that the gate leans on none.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from rtripple.arrays import Array
from rtripple.config import Config, with_settings
from rtripple.detect.broadband import RAISED_NOISE, STANDS_OUT
from rtripple.recordings import ArrayRecording
from rtripple_sim.synthetic.background import mains
from rtripple_sim.synthetic.broadband import Swell, SwellSpectrum, gain_over_time, swollen
from rtripple_sim.synthetic.lifelike import artifacts, events
from rtripple_sim.synthetic.lifelike.background import Background, add_rhythm
from rtripple_sim.synthetic.lifelike.canvas import Canvas
from rtripple_sim.synthetic.scenario import Scenario
from rtripple_sim.training.examples import Examples
from rtripple_sim.training.moments import FeatureCollector, Moments

# In Hz; the commoner ones stand more than once.
_RATES = (500, 512, 1000, 1000, 1000, 1024, 1024, 2000, 2048)
_SEARCHED_S = 60  # after calibration; many short channels teach more than a few long ones
_RAISED_GAIN = 1.2  # a smaller swell brings hardly any false decisions
_NEAR_S = 0.04  # an event counts for the moments in a span of this length around it
_BACKGROUND_S = 0.15  # the length of "its own moment"
# An event's peak in the band over the background's RMS envelope. Between these, it has no label.
_LOST_IN_NOISE = 1.0
_CLEAR_OF_NOISE = 2.7


class SwellingChannel(NamedTuple):
    """One simulated channel, a config to run it with, and the truth at each sample.

    `standing` is the size of any brief event there, over the background of that moment.
    """

    recording: ArrayRecording
    config: Config
    is_raised: Array
    standing: Array

    def examples(self) -> tuple[Moments, Examples]:
        """Each look at a candidate, and its features for the gate with their labels."""
        moments = Moments.join(FeatureCollector(self.config, self.recording).moments())
        at = np.round(moments.times * self.recording.rate).astype(int)
        is_raised, standing = self.is_raised[at], self.standing[at]
        allowed = np.empty((len(at), 2), bool)
        allowed[:, RAISED_NOISE] = is_raised & (standing < _CLEAR_OF_NOISE)
        allowed[:, STANDS_OUT] = ~is_raised | (standing > _LOST_IN_NOISE)
        return moments, Examples(moments.surroundings.astype(np.float16), allowed)


def swelling_channel(seed: int) -> SwellingChannel:
    """Rate, band, hum, filter, noise floor and calibration time vary too."""
    rng = np.random.default_rng(seed)
    rate, band_hz = float(rng.choice(_RATES)), Config().detector.band_hz
    if rng.random() < 0.35:
        low = rng.uniform(60, min(155, 0.28 * rate))
        band_hz = (low, min(low * rng.uniform(1.4, 2.6), 270, 0.44 * rate))
    calibration_s = float(rng.choice([5, 15, 30], p=(0.15, 0.45, 0.4)))
    scenario = Scenario(
        rate=rate,
        duration_s=calibration_s + _SEARCHED_S,
        mains_hz=rng.choice([50, 60]),
        mains_uv=rng.uniform(1, 20),
    )
    canvas = Canvas("LH1", rate, scenario.samples, band_hz, rng)
    background = Background(canvas, scenario.background_uv)
    # A run may be calibrated at rest or during the task.
    swells = _swells(canvas, from_s=calibration_s * canvas.maybe(0.4))
    gain = gain_over_time(swells, rate, canvas.samples)
    brief, lasting = _through_amplifier(canvas, background, _brain(canvas, background, gain))
    samples = brief + lasting + (mains(scenario, rng) if canvas.maybe(0.2) else 0)
    settings = {
        "detector.band_hz": band_hz,
        "detector.threshold_sd": rng.uniform(*((3, 4.5) if canvas.maybe(0.15) else (4.5, 5.7))),
        "detector.calibration_s": calibration_s,
    }
    return SwellingChannel(
        ArrayRecording(samples[:, None].astype(np.float32), rate, [canvas.name]),
        with_settings(Config(), settings),
        is_raised=(gain > _RAISED_GAIN) | (canvas.interference != 0),
        standing=_standing(canvas, brief, lasting),
    )


def _swells(canvas: Canvas, from_s: float) -> list[Swell]:
    """From flickers to blocks of many seconds, and from sudden to slow."""
    if canvas.maybe(0.15):
        return []
    rise, length, ramp = canvas.between(0.3, 2.5), canvas.between(0.2, 4), canvas.between(0.04, 0.5)
    swells = []
    for at in canvas.times(60 * canvas.rng.uniform(0.1, 0.6) / length):
        seconds = canvas.near(length, 0.6)
        rise_s, fall_s = (min(canvas.near(k * ramp, 0.5), seconds / 2) for k in (1, 1.5))
        swells.append(Swell(at, at + seconds, 1 + canvas.near(rise, 0.4), rise_s, fall_s))
    return [swell for swell in swells if swell.onset_s > from_s]


def _swell_spectrum(canvas: Canvas) -> SwellSpectrum:
    return SwellSpectrum(
        corner_hz=canvas.between(25, 90),
        steepness=canvas.between(2, 10),
        tilt=canvas.rng.triangular(-1.2, 0, 0.5),
        beta_fall=canvas.rng.uniform(0, 0.8) * canvas.maybe(0.6),
        top_hz=canvas.band_hz[1] * canvas.between(1.1, 3) if canvas.maybe(0.25) else math.inf,
    )


def _brain(canvas: Canvas, background: Background, gain: Array) -> Array:
    """Two rows: the brief events, and the lasting background with its swells and muscle."""
    _add_events(canvas, background)
    oscillations, canvas.activity = canvas.activity, np.zeros(canvas.samples)
    if canvas.maybe(0.6):
        background.add_steady()
    else:
        background.add()
    noise = swollen(canvas.activity, canvas.rate, gain, _swell_spectrum(canvas), canvas.band_hz)
    # The burst of firing that comes with a ripple or a spike is part of that event.
    unexcited = noise * np.exp(-np.maximum(canvas.excitability, 0))
    brief = oscillations * gain ** canvas.rng.triangular(0, 1, 1) + canvas.waves + noise - unexcited
    return np.array([brief, unexcited + canvas.interference])


def _add_events(canvas: Canvas, background: Background) -> None:
    for add, share in (
        (events.add_ripples, 0.5),
        (events.add_spikes, 0.25),
        (add_rhythm, 0.2),
        (artifacts.add_muscle, 0.1),
    ):
        if canvas.maybe(share):
            add(canvas, background)
    if canvas.maybe(0.15):
        events.add_other_bursts(canvas, background, below=canvas.maybe(0.5))
    # Lone ripples lie anywhere in the band, with no wave or other activity to give them away.
    calm_uv = background.rms_in(*canvas.band_hz)
    for at in canvas.times(canvas.between(5, 40)):
        hz, sd_s = canvas.between(*canvas.band_hz), canvas.between(0.011, 0.04)
        roughness = canvas.rng.uniform(0, 0.5) * canvas.maybe(0.5)
        events.oscillation(canvas, at, canvas.between(3.5, 14) * calm_uv, hz, sd_s, roughness)


def _through_amplifier(canvas: Canvas, background: Background, parts: Array) -> Array:
    """Its filter, and its noise that never swells, may hide all that lies above the band."""
    low, high = canvas.band_hz
    if canvas.maybe(0.7):
        corner = high * (canvas.between(1, 2) if canvas.maybe(0.3) else canvas.between(2, 7))
        corner = min(corner, canvas.rng.uniform(0.36, 0.48) * canvas.rate)
        sos = signal.butter(canvas.rng.integers(2, 13), corner, fs=canvas.rate, output="sos")
        parts = signal.sosfilt(sos, parts)
    in_band_uv = canvas.between(0.002, 0.5) * background.rms_in(low, high)
    hiss_uv = in_band_uv / math.sqrt(2 * (high - low) / canvas.rate)
    parts[1] += hiss_uv * canvas.rng.standard_normal(canvas.samples)
    return parts


def _standing(canvas: Canvas, brief: Array, lasting: Array) -> Array:
    sos = signal.butter(3, canvas.band_hz, "band", fs=canvas.rate, output="sos")
    event, noise = signal.sosfiltfilt(sos, [brief, lasting])
    peak = ndimage.maximum_filter1d(np.abs(event), round(_NEAR_S * canvas.rate))
    power = ndimage.uniform_filter1d(noise**2, round(_BACKGROUND_S * canvas.rate))
    return np.asarray(peak / np.sqrt(2 * power))
