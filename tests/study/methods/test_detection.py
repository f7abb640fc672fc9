import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from rtripple import Config, RtrippleError
from rtripple.recordings import ArrayRecording
from rtripple.study.methods import METHODS, detect_ripples
from rtripple.study.methods.papers import PAPERS
from rtripple.study.signal import loading, long_trace, spans
from rtripple.study.signal.spans import overlapping
from rtripple.study.signal.wavelet import Wavelets
from support import rtripple, shared, table
from support.methods import RATE, burst, detect, events_at, noise, outcomes

RIPPLES = noise() + burst(10, 120, 18, 95) + burst(40, 120, 18, 95)


@pytest.mark.parametrize("rate", [500, 512, 1024, 2048, 24414.0625, 32000])
@pytest.mark.parametrize("method", ["vaz", "kunz", "sakon", "chen"])
def test_any_rate_and_a_large_offset(method, rate):
    x = signal.resample(RIPPLES[:16_000], round(16 * rate)) + 50_000
    (event,) = events_at(detect(x, method, rate=rate), 10)
    assert event.kind == "ripple"
    assert (event.onset + event.length / 2) / rate == pytest.approx(10, abs=0.015)
    assert event.details["frequency_hz"] == pytest.approx(95, abs=7)
    assert event.details["amplitude_uv"] == pytest.approx(20, abs=8)


@pytest.mark.parametrize("method", PAPERS)
def test_the_size_of_the_pieces_changes_nothing(method, monkeypatch):
    x = signal.resample(np.column_stack([RIPPLES, noise(1)])[:30_000], 30 * 1024)
    whole = detect(x, method, 60, rate=1024)
    monkeypatch.setattr(long_trace, "PIECE_SAMPLES", 10_000)  # a seam falls in the first ripple
    monkeypatch.setattr(loading, "BLOCK_VALUES", 5000)
    monkeypatch.setattr(loading, "_MOST_FILES", 1)
    pieces = detect(x, method, 60, rate=1024)
    for a, b in zip(whole.channels, pieces.channels, strict=True):
        np.testing.assert_allclose(a.spans, b.spans, atol=2)
        assert list(a.broken) == list(b.broken)


def test_memory_does_not_grow_with_the_recording(monkeypatch):
    monkeypatch.setattr(long_trace, "PIECE_SAMPLES", 2**14)
    monkeypatch.setattr(long_trace, "_IN_MEMORY_BYTES", 2**10)
    monkeypatch.setattr(loading, "BLOCK_VALUES", 2**14)
    x = noise(count=2_000_000).astype(np.float32)
    tracemalloc.start()
    found = detect(x, "vaz")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert found.channels[0].ripple_count > 100
    assert peak < x.nbytes / 2


@pytest.mark.parametrize("method", PAPERS)
def test_times_stay_right_across_gaps(method):
    x = RIPPLES + burst(20, 120, 18) + 5000 * (np.arange(len(RIPPLES)) >= 20_000)
    segments = [(0, 20_000), (3_620_000, 10), (3_630_000, 39_990)]
    found = detect(x, method, 60, segments=segments)
    assert outcomes(found, 10, 3649.99) == ["ripple", "ripple"]
    assert "ripple" not in outcomes(found, 19.99, 3620, 3630.01)
    gaps = [(e.onset, e.length) for e in found.events() if e.kind == "gap"]
    assert gaps == [(20_000, 3_600_000), (3_620_010, 9990)]


@pytest.mark.parametrize("method", METHODS)
def test_faulty_channels_are_flagged_and_harm_no_other(method):
    x = np.column_stack([RIPPLES, np.full(60_000, 7.0), np.full(60_000, np.nan), noise(2)])
    x[20_000:25_000, 0], x[30_000, 0], x[45_000:50_000, 0] = np.nan, np.inf, 3200
    found = detect(x, method, "auto")
    flags = [{"flat", "non-finite"} & set(channel.flags) for channel in found.channels]
    assert flags == [{"flat", "non-finite"}, {"flat"}, {"non-finite"}, set()]
    searched = found.channels[0].searched
    assert not overlapping(np.array([[20_000, 25_000], [45_000, 50_000]]), searched).any()
    assert 45 < found.channels[0].seconds == pytest.approx(np.diff(searched).sum() / 1000)
    assert method == "sakon-high" or outcomes(found, 10, 40) == ["ripple", "ripple"]


def test_the_montage_comes_from_the_config():
    hum = noise(5, sd=200)
    x = np.column_stack([RIPPLES + hum, hum, hum, np.full(60_000, np.nan), noise(6)])
    recording = ArrayRecording(x, RATE, ["A1", "A2", "A3", "B7", "ECG"])
    for reference, name in (("bipolar", "A1-A2"), ("average", "A1")):
        found = detect_ripples(recording, "vaz", Config(montage={"reference": reference}))
        assert events_at(found, 10, name)[0].kind == "ripple"
        assert "ECG" not in [channel.channel for channel in found.channels]


def test_bad_input_is_named():
    with pytest.raises(RtrippleError, match="Did you mean 'kunz'"):
        detect(RIPPLES, "kuntz")
    with pytest.raises(RtrippleError, match="200 Hz"):
        detect(RIPPLES, "vaz", rate=200)
    with pytest.raises(RtrippleError, match="at least 1 s"):
        detect(RIPPLES[:300], "vaz")


def test_wavelet_amplitudes_equal_a_direct_convolution():
    samples = long_trace.LongTrace(RATE)
    samples.append(RIPPLES)
    frequencies = np.array([2, 40, 200])
    direct = []
    for hz in frequencies:
        time = np.arange(-3000, 3001) / RATE
        window = np.exp(-0.5 * (time * 2 * np.pi * hz / 7) ** 2)
        wavelet = 2 * window / window.sum() * np.exp(2j * np.pi * hz * time)
        direct.append(np.abs(signal.fftconvolve(RIPPLES, wavelet, "same"))[9961:10_041:4].mean())
    ours = Wavelets(samples, frequencies).during(9961, 10_041, power=1)
    np.testing.assert_allclose(ours, direct, rtol=0.005)


@given(st.lists(st.booleans(), max_size=40), st.lists(st.booleans(), max_size=40))
def test_spans_agree_with_masks(first, second):
    a, b = (np.array(mask + [False] * (40 - len(mask))) for mask in (first, second))
    runs_a, runs_b = spans.true_runs(a), spans.true_runs(b)
    np.testing.assert_array_equal(spans.merge(np.vstack([runs_a, runs_b])), spans.true_runs(a | b))
    assert list(spans.overlapping(runs_a, runs_b)) == [b[i:j].any() for i, j in runs_a]


def test_command_writes_a_run_folder(tmp_path):
    np.save(tmp_path / "x.npy", np.column_stack([RIPPLES, np.zeros(60_000)]))
    (tmp_path / "m.tsv").write_text("onset\tvalue\n12.5\trecall\n")
    words = ("detect", "x.npy", "--method", "vaz", "--rate", RATE, "--out", "run")
    done = rtripple(*words, "--markers", "m.tsv", cwd=tmp_path)
    assert "flat" in done.stdout
    run = tmp_path / "run"
    header = json.loads((run / "log.jsonl").read_text().splitlines()[0])
    assert (header["origin"], header["method"]) == ("detect", "vaz")
    assert header["recording"] == str(tmp_path.resolve() / "x.npy")
    (row,) = [r for r in table(run, "ripple") if 9.9 < float(r["onset"]) < 10]
    assert (row["verdict"], row["channel"]) == ("confirmed", "ch1")
    assert float(row["cycles"]) == pytest.approx(95 * float(row["duration"]), rel=0.1)
    assert [(r["onset"], r["value"]) for r in table(run, "marker")] == [("12.5", "recall")]
    assert [(r["channel"], r["reason"]) for r in table(run, "channel")] == [("ch2", "flat")]
    assert table(run)[-1]["trial_type"] == "end"
    assert "already exists" in rtripple(*words, ok=False, cwd=tmp_path).stderr


@pytest.mark.parametrize(
    ("method", "low_hz", "high_hz"),
    [("vaz", 0.15, 0.5), ("sakon", 0.25, 0.5), ("chen", 0.01, 0.06)],
)
def test_rates_on_real_signal_are_near_the_published_ones(method, low_hz, high_hz):
    hippocampus = Config(montage={"channels": "RAH1"})
    (found,) = detect_ripples(shared("recordings/human-quiet.edf"), method, hippocampus).channels
    assert low_hz < found.ripple_count / found.seconds < high_hz
