"""Lifelike channels as training examples.

Their labels are those of `consensus`, but for its errors, which only a simulation can know. It
takes filtered muscle noise and the ringing of a sharp deflection for ripples, and those count as
none. It also finds faint ripples where there is only noise, and half of those count as none.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal

from rtripple.arrays import Array
from rtripple.config import Config, with_settings
from rtripple.recordings import ArrayRecording
from rtripple.study.methods.consensus import Consensus
from rtripple.study.signal.loading import LoadedChannel
from rtripple.study.signal.long_trace import LongTrace
from rtripple.study.signal.spans import merge, overlapping
from rtripple_sim.synthetic.background import mains
from rtripple_sim.synthetic.lifelike.artifacts import add_muscle, add_pops
from rtripple_sim.synthetic.lifelike.background import Background
from rtripple_sim.synthetic.lifelike.canvas import Canvas
from rtripple_sim.synthetic.lifelike.channel import lifelike_channel
from rtripple_sim.synthetic.scenario import Scenario
from rtripple_sim.training import examples
from rtripple_sim.training.examples import Examples, OfflineVerdicts
from rtripple_sim.training.moments import FeatureCollector

# In Hz; the commoner ones stand more than once.
_RATES = (500, 512, 1000, 1000, 1000, 1024, 1024, 1024, 2000, 2048)
_ARTIFACT_AFTERMATH_S = 0.06  # the filters still ring for this long
_ARTIFACT_CHANNELS = 16  # of a minute each
_RINGING_OVER_ACTIVITY = 2  # in energy


class Lesson(NamedTuple):
    """One simulated channel, a config to run it with, and its labels."""

    recording: ArrayRecording
    config: Config
    canvas: Canvas
    hindsight: OfflineVerdicts

    def examples(self) -> Examples:
        """Return each look at a candidate, with the classes that it may be in."""
        pieces = list(FeatureCollector(self.config, self.recording).moments())
        times = np.concatenate([piece.times for piece in pieces])
        allowed = self.hindsight.causes(times)
        for detail, cause in (("muscle", examples.SPECTRAL), ("pop", examples.TRANSIENT)):
            found = [e for e in self.canvas.truth if e.detail == detail]
            spans = np.array(
                [(e.onset_s, e.end_s if detail == "muscle" else e.onset_s) for e in found]
            )
            inside = examples.within(times, spans.reshape(-1, 2), 0, _ARTIFACT_AFTERMATH_S)
            allowed[inside] = examples.ONLY[cause]
        features = np.concatenate([piece.features for piece in pieces]).astype(np.float16)
        return Examples(features, examples.with_ripples(allowed, times, self.hindsight.ripples))


def lesson(seed: int) -> Lesson:
    """Return a random channel. Rate, band, length, hum, threshold and calibration vary too."""
    rng = np.random.default_rng(seed)
    rate, band_hz = float(rng.choice(_RATES)), Config().detector.band_hz
    if rng.random() < 0.25:
        low = rng.uniform(60, 125)
        band_hz = (low, min(low * rng.uniform(1.4, 2.4), 250, 0.44 * rate))
    mains_hz = int(rng.choice([50, 60])) if rng.random() < 0.3 else None
    scenario = Scenario(
        rate=rate,
        duration_s=rng.uniform(120, 300),
        mains_hz=mains_hz or 50,
        mains_uv=rng.uniform(1, 20) if mains_hz else 0,
    )
    canvas = lifelike_channel("LH1", rate, scenario.samples, band_hz, scenario.background_uv, rng)
    samples = canvas.signal + mains(scenario, rng)
    settings = {
        "detector.band_hz": band_hz,
        "detector.threshold_sd": rng.uniform(4.5, 5.7),
        "detector.calibration_s": float(rng.choice([3, 10, 30], p=(0.12, 0.12, 0.76))),
    }
    recording = ArrayRecording(samples[:, None].astype(np.float32), rate, [canvas.name])
    config = with_settings(Config(), settings)
    return Lesson(recording, config, canvas, _hindsight(canvas, samples, mains_hz))


def artifact_examples() -> Examples:
    """Return looks at muscle and pops on quiet channels: no ripples by any definition."""
    parts = []
    for seed in range(_ARTIFACT_CHANNELS):
        canvas = Canvas("LH1", 1000, 60_000, Config().detector.band_hz, np.random.default_rng(seed))
        background = Background(canvas, Scenario.background_uv)
        add_muscle(canvas, background)
        add_pops(canvas, background)
        background.add()
        recording = ArrayRecording(canvas.signal[:, None].astype(np.float32), canvas.rate, ["LH1"])
        config = with_settings(Config(), {"detector.calibration_s": 10})
        verdicts = _hindsight(canvas, canvas.signal, None)
        found = Lesson(recording, config, canvas, verdicts).examples()
        is_artifact = found.allowed[:, [examples.SPECTRAL, examples.TRANSIENT]].any(axis=1)
        parts.append(Examples(found.features[is_artifact], found.allowed[is_artifact]))
    return Examples.join(parts)


def _hindsight(canvas: Canvas, samples: Array, mains_hz: int | None) -> OfflineVerdicts:
    trace = LongTrace(canvas.rate)
    trace.append(samples)
    found = Consensus(canvas.band_hz).search(LoadedChannel(canvas.name, trace, None, []), mains_hz)
    hindsight = OfflineVerdicts.of(found.spans, found.broken, found.spikes, canvas.rate)
    reasons = hindsight.reasons
    sos = signal.butter(4, canvas.band_hz, "band", fs=canvas.rate, output="sos")
    parts = signal.sosfiltfilt(sos, [canvas.activity, canvas.interference, canvas.waves])
    energy = np.pad(np.cumsum(parts**2, axis=1), ((0, 0), (1, 0)))
    activity, interference, waves = np.diff(energy[:, found.spans])[:, :, 0]
    reasons[(reasons == "") & (interference > activity)] = "spectral"
    reasons[(reasons == "") & (waves > _RINGING_OVER_ACTIVITY * activity)] = "transient"
    low, high = canvas.band_hz
    in_band = [
        (start, end) for start, end, hz in canvas.oscillations if 0.9 * low < hz < 1.1 * high
    ]
    is_planted = overlapping(hindsight.spans, merge(np.reshape(in_band, (-1, 2)), 0))
    assert found.clear is not None
    reasons[np.flatnonzero((reasons == "") & ~is_planted & ~found.clear)[::2]] = "too-short"
    return hindsight
