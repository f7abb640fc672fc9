import sys

import numpy as np
import pytest

from rtripple import Config, RtrippleError
from rtripple.recordings import ArrayRecording
from rtripple.study.methods import detect_ripples
from rtripple.study.signal import long_trace
from rtripple.study.signal.spans import overlapping
from support import shared
from support.methods import RATE, burst, detect, events_at, noise, outcomes

SIGNAL = (
    noise()
    + burst(10, 120, 40)
    + burst(20, 120, 40)
    + burst(20.05, 60, 200, hz=35)
    + burst(30, 120, 25, hz=110)
    + burst(30, 120, 80, hz=220)
    + burst(40, 120, 40, hz=200)
)


def test_each_rule():
    detection = detect(SIGNAL, "consensus")
    assert outcomes(detection, 10, 20, 30, 40) == ["ripple", "spike", "spectral", None]
    assert events_at(detection, 10)[0].value == "clear"
    ripples = [event for event in detection.events() if event.kind == "ripple"]
    assert sum(event.value == "clear" for event in ripples) == 1
    assert min(event.length for event in ripples) >= 25


def test_it_takes_the_configs_band():
    config = Config(detector={"band_hz": (170, 240)})
    detection = detect_ripples(ArrayRecording(SIGNAL, RATE), "consensus", config)
    assert outcomes(detection, 10, 40) == [None, "ripple"]
    with pytest.raises(RtrippleError, match="needs a rate of at least"):
        detect_ripples(ArrayRecording(SIGNAL, 500), "consensus", config)


def test_small_pieces_give_the_same_ripples(monkeypatch):
    (whole,) = detect(SIGNAL, "consensus").channels
    monkeypatch.setattr(long_trace, "PIECE_SAMPLES", 10_000)
    (pieces,) = detect(SIGNAL, "consensus").channels
    np.testing.assert_allclose(pieces.spans, whole.spans, atol=1)
    assert (pieces.is_ripple == whole.is_ripple).mean() > 0.95


@pytest.mark.parametrize("name", ["human-ripples", "human-spikes"])
def test_it_agrees_with_the_reference_definition(name, monkeypatch):
    monkeypatch.syspath_prepend(shared("native.py").parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    import native

    path = shared(f"recordings/{name}.edf")
    signals, rate = native.Y.read_edf(path)
    for x, found in zip(signals, detect_ripples(path, "consensus").channels, strict=True):
        theirs, ours = native.label(x, rate).ripples, found.spans[found.is_ripple] / rate
        assert 2 * overlapping(ours, theirs).sum() / (len(ours) + len(theirs)) > 0.95
