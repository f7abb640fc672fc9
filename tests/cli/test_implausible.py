"""Input that can be read, and yet is unlikely to be what was meant."""

import signal
import subprocess

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

import support.recordings as files
from rtripple import Baseline, Config, RtrippleError, load_config
from rtripple.detect.model import Model
from rtripple.recordings import ArrayRecording, open_recording
from rtripple.recordings.markers import markers_for, read_markers
from rtripple.recordings.remarks import remarks_on
from rtripple_sim.validation.reference import Reference
from support import needs_posix, rtripple, shared, table, wait_for
from support.live import RATE, Rig, background, ending, logged, process, reasons

NOISE = background(20, np.random.default_rng(0))


def filtered(corners, kind, order=4):
    return sosfiltfilt(butter(order, corners, kind, fs=RATE, output="sos"), NOISE, axis=0)


def remarks(recording):
    return " ".join(remarks_on(recording, Config()))


@pytest.mark.parametrize(
    ("samples", "rate", "words"),
    [
        (filtered(35, "lowpass"), RATE, "filtered away"),
        (np.round(filtered(70, "lowpass"), 1), RATE, "filtered away"),
        (filtered(300, "highpass"), RATE, "filtered away"),
        (filtered((80, 140), "bandpass"), RATE, "already band-passed"),
        (filtered(80, "highpass", 2), RATE, "already band-passed"),
        (NOISE[::4], 500, "The rate is 500 Hz"),
    ],
)
def test_a_signal_that_cannot_show_ripples_as_they_are(samples, rate, words):
    assert words in remarks(ArrayRecording(samples, rate))


@pytest.mark.parametrize(
    "name", ["quiet", "ripples", "spikes", "muscle", "beta", "seizure", "stimulation"]
)
def test_real_recordings_draw_no_such_remark(name):
    with open_recording(shared(f"recordings/human-{name}.edf")) as recording:
        assert remarks(recording) == ""


def test_a_stated_filter_is_believed(tmp_path):
    path = files.edf(tmp_path, files.counts(), filters="HP:0.5Hz LP:120Hz N:50Hz")
    assert "low-pass filter at 120 Hz is stated for LH1, LH2, RA1" in remarks(open_recording(path))


def test_a_live_run_warns_of_a_band_passed_stream(tmp_path):
    with Rig(tmp_path) as rig:
        rig.start().feed(filtered((80, 140), "bandpass")[: 5 * RATE].astype("f4"))
        assert "already band-passed" in rig.await_event("warning", "stream").value


@pytest.mark.parametrize(
    ("times", "words"),
    [
        ([1, 19.9], None),
        ([], "has no rows"),
        ([1, 25], "1 of the markers in m.csv, out of 2, lie outside"),
        ([12_345, 17_200], "would fit if they were milliseconds"),
        ([24_690, 34_400], "would fit if they were samples"),
        ([1.7e9, 1.7e9 + 9], "another clock"),
        ([0.05, 0.1, 0.15, 0.2, 0.3], "as if they were in minutes"),
    ],
)
def test_markers_outside_the_recording_or_in_another_unit(times, words, tmp_path):
    (tmp_path / "m.csv").write_text("onset,value\n" + "".join(f"{time},a\n" for time in times))
    recording = ArrayRecording(NOISE, RATE)
    assert len(markers_for(recording, tmp_path / "m.csv")) == len(times)
    assert [words in warning for warning in recording.warnings] == [True] * bool(words)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("", "has no rows"),
        ("12000,0.05\n", "milliseconds"),
        ("12,50\n", "name the column duration_ms"),
    ],
)
def test_labels_likewise(rows, words, tmp_path):
    (tmp_path / "l.csv").write_text("onset,duration\n" + rows)
    reference = Reference.parse(str(tmp_path / "l.csv"), tmp_path)
    assert words in " ".join(reference.labels(ArrayRecording(NOISE[:, 0], RATE), Config()).notes)


def test_an_interrupted_replay_says_what_it_left(tmp_path):
    needs_posix()
    np.save(tmp_path / "a.npy", np.tile(NOISE, (100, 1)))
    out = tmp_path / "run"
    words = ("replay", tmp_path / "a.npy", "--rate", RATE, "--out", out, "--chunk", 1)
    with process(*words, stdout=subprocess.PIPE) as replay:
        wait_for((out / "model.json").exists)
        replay.send_signal(signal.SIGINT)
        status, said = ending(replay)
    reached_s = logged(out, "end")[0].sample / RATE
    assert status == 130 and f"interrupted after {reached_s:.1f} of 2000.0 s. {out} holds" in said
    assert reasons(out, "end") == ["stopped"] and table(out, "calibrated")


@pytest.mark.parametrize(
    ("read", "text", "words"),
    [
        (read_markers, "onset\n" + "1\n" * 3_000_000, "the limit for a table is 1,000,000 rows"),
        (read_markers, "onset" + ",a" * 20_000 + "\n1\n", "over 10,000 columns"),
        (read_markers, ",".join(["onset", *map(str, range(5000))]) + "\n1" * 5000, "cells"),
        (load_config, "a = " + "[" * 5000 + "]" * 5000, "nested over the limit of 32"),
        (load_config, "a = " + "{a = " * 5000, "nested over the limit of 32"),
        (load_config, "a." * 50_000 + "a = 1", "nested over the limit of 32"),
        (load_config, "#" * 2**21, "larger than the limit of 1 MB"),
        (load_config, "version = " + "1" * 5000, "not valid TOML"),
        (Model.load, " " * 2**24, "larger than the limit of 8 MB"),
        (Model.load, "[" * 100_000, "nested over the limit"),
        (Baseline.load, "[" * 100_000, "nested over the limit"),
    ],
    ids=lambda value: None if callable(value) else value[:12],
)
def test_what_is_too_large_or_too_deep_is_refused(read, text, words, tmp_path):
    (tmp_path / "file").write_text(text)
    with pytest.raises(RtrippleError, match=words):
        read(tmp_path / "file")


def test_brackets_in_text_are_no_nesting_but_those_of_a_setting_are(tmp_path):
    (tmp_path / "c.toml").write_text(f"# {'[' * 99}\nmontage.bad = ['{'[' * 99}']\n")
    assert load_config(tmp_path / "c.toml").montage.bad == ("[" * 99,)
    done = rtripple("replay", "a.edf", "--set", "montage.bad=" + "[" * 5000, ok=False)
    assert "nested over the limit" in done.stderr
