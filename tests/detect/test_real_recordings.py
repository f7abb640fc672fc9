import json
import shlex
import subprocess
import sys

import numpy as np
from scipy import ndimage, signal

from rtripple import Config, open_recording
from rtripple_sim.replay import replay_events
from support import RTRIPPLE, shared
from support.engine import RESONATOR


def envelope(trace, band, order):
    sos = signal.butter(order, band, "band", fs=1024, output="sos")
    size = np.abs(signal.hilbert(signal.sosfiltfilt(sos, trace)))
    return size / np.median(size)


def test_native_ripples_away_from_spikes_survive_the_gates():
    with open_recording(shared("recordings/human-ripples.edf")) as recording:
        found = [
            e for e in replay_events(recording, Config(detector=RESONATOR)) if e.kind == "ripple"
        ]
        traces = recording.read(0, recording.stored_samples).T.astype(float)
    detected = []
    for name, trace in zip(recording.channels, traces, strict=True):
        trace = signal.filtfilt(*signal.iirnotch(50, 25, 1024), trace)
        band, below = envelope(trace, (80, 140), 4), envelope(trace, (25, 60), 2)
        decided = np.array([e.sample for e in found if e.channel == name])
        for (span,) in ndimage.find_objects(ndimage.label(band > 4)[0]):
            large = span.start > 31 * 1024 and span.stop - span.start > 40 and band[span].max() > 8
            if large and below[span.start - 150 : span.stop + 150].max() < 8:
                detected.append(np.any((decided >= span.start - 100) & (decided <= span.stop + 50)))
    print(f"{sum(detected)} of {len(detected)} detected")
    assert len(detected) > 200
    assert np.mean(detected) > 0.7


def scored(script, *settings):
    replay = shlex.join([*RTRIPPLE, "replay", *settings]) + " {recording} --out {out}"
    return json.loads(
        subprocess.check_output([sys.executable, "-B", shared(script), replay, "--json"])
    )


def test_the_resonator_detector_keeps_its_lead_on_added_ripples():
    recipes = scored("yardstick.py", "--set", "detector.kind=resonator")
    clean, clinical, spikes = recipes.pop("detector").values()
    assert 0.5 <= clean["false/min"] <= 1.2
    assert clean["hit %"] >= 3 + max(r["clean"]["hit %"] for r in recipes.values())
    assert clean["median ms"] <= 0.88 * min(r["clean"]["median ms"] for r in recipes.values())
    assert clinical["artifacts fired %"] <= 2
    assert clinical["hit %"] >= 88
    assert spikes["artifacts fired %"] <= 10
    assert spikes["hit %"] >= 80


def test_the_default_detector_on_added_ripples_and_artifacts():
    clean, clinical, _ = scored("yardstick.py")["detector"].values()
    assert clean["hit %"] >= 90 and clean["median ms"] <= 27 and clean["false/min"] <= 1.2
    assert clinical["artifacts fired %"] <= 2


def test_the_default_detector_on_the_recordings_own_ripples():
    found = scored("native.py")["detector"]
    for name, f1, spikes in (("ripples", 68, 25), ("spikes", 48, 4)):
        scores = found[f"human-{name}"]
        assert scores["F1 %"] >= f1 and scores["spikes fired %"] <= spikes, name
    assert found["human-ripples"]["median ms"] <= 30
    assert found["human-quiet"]["false/min"] <= 1
    assert found["human-beta"]["false/min"] <= 2
    # Short of its aim of 33 ms, and it must get no worse.
    assert found["human-spikes"]["median ms"] <= 37
    # Most labels of this recording are muscle, so fewer decisions are better.
    assert found["human-muscle"]["decisions/min"] <= 6


def test_without_the_broadband_gate_the_decisions_are_those_of_rules_2():
    """They include the muscle that the labels of `native.py` call ripples."""
    with open_recording(shared("recordings/human-muscle.edf")) as recording:
        gated, ungated, released = (
            [e for e in replay_events(recording, config) if e.kind in ("ripple", "rejected")]
            for config in (Config(), Config(gates={"broadband": False}), Config(rules=2))
        )
    assert ungated == released != gated


def test_the_default_detector_in_noise_that_swells():
    command = shlex.join([*RTRIPPLE, "replay"]) + " {recording} --out {out}"
    table = subprocess.check_output([sys.executable, "-B", shared("broadband.py"), command])
    rest, raised = (
        [float(word) for word in line.split()[1:]]
        for line in table.splitlines()
        if line.startswith(b"detector")
    )
    assert raised[0] <= 3 and raised[1] >= 88
    assert rest[0] <= 1 and rest[1] >= 94 and rest[2] <= 27
