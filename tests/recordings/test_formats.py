"""What must hold in every format."""

import contextlib
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import support.recordings as files
from rtripple import RtrippleError, load_config
from rtripple.recordings import ArrayRecording, open_recording
from rtripple_sim.replay import replay_events
from rtripple_sim.synthetic import Scenario, simulate
from support.recordings import RATE, counts, microvolts, opened, whole

X = counts(3)
FILES = [write for write in files.WRITERS if write is not files.mne_raw]


@pytest.mark.parametrize("write", files.WRITERS)
def test_any_stretch_of_any_channels_reads_in_microvolts(write, tmp_path):
    with opened(write(tmp_path, X), rate=RATE) as recording:
        assert (recording.rate, recording.segments) == (RATE, [(0, len(X))])
        unnamed = write in (files.npy, files.matlab, files.matlab_hdf5)
        assert recording.channels == (["ch1", "ch2", "ch3"] if unnamed else files.NAMES)

        ends = st.integers(0, len(X) + 9)

        @given(ends, ends, st.none() | st.lists(st.integers(0, 2), min_size=1, max_size=4))
        def holds(start, stop, picks):
            block = recording.read(start, stop, picks)
            assert block.dtype == np.float32 and block.flags.c_contiguous and block.flags.writeable
            expected = microvolts(X)[start:stop, picks or slice(None)]
            np.testing.assert_allclose(block, expected, rtol=2e-7)

        holds()


@pytest.mark.parametrize(
    "write", [files.edf, files.nsx, files.nihon_kohden_1200, files.brainvision]
)
def test_more_than_255_channels(write, tmp_path):
    x = counts(1, width=300)
    recording = opened(write(tmp_path, x))
    assert recording.channels == files.names_for(x)
    np.testing.assert_array_equal(whole(recording), microvolts(x))


def _samples_file(path):
    if path.is_dir():
        return path / "LH2.ncs"
    return path.with_suffix(".eeg") if path.suffix == ".vhdr" else path


@pytest.mark.parametrize("write", [*files.PARSED_HERE, files.xdf])
def test_a_file_cut_short_is_read_as_far_as_it_goes(write, tmp_path, capsys):
    path = write(tmp_path, X)
    files.cut(_samples_file(path), 1001)
    with open_recording(path, rate=RATE) as recording:
        assert 2 * RATE <= recording.stored_samples < len(X)
        assert "cut short" in " ".join(recording.warnings)
        np.testing.assert_array_equal(whole(recording), microvolts(X)[: recording.stored_samples])
    assert capsys.readouterr().err == ""


def _told(recording):
    public = {name: value for name, value in vars(recording).items() if name[0] != "_"}
    return pickle.dumps(public).decode("latin-1")


@pytest.mark.parametrize("write", FILES)
def test_no_damage_gives_a_traceback_or_lets_out_the_patient(write, tmp_path):
    path = write(tmp_path, X[:RATE])
    victim = path / "LH1.ncs" if path.is_dir() else path
    intact = victim.read_bytes()
    damages = [intact, b"", b"not a recording", intact[:100], intact[:700], intact[:7000]]
    damages += [intact[:8] + bytes(shift) + intact[8:] for shift in (1, 80, 160, 210)]
    outcomes = []
    for damaged in damages:
        victim.write_bytes(damaged)
        try:
            with open_recording(path, rate=RATE) as recording:
                outcomes.append(_told(recording))
                whole(recording)
        except RtrippleError as error:
            outcomes.append(str(error))
    assert "recordings.base" in outcomes[0]
    for secret in ("Zebulon", "Quixote", "1961"):
        assert secret not in " ".join(outcomes).replace(str(tmp_path), "")


@pytest.mark.parametrize("write", files.PARSED_HERE)
def test_random_damage_to_a_header_is_read_or_refused(write, tmp_path):
    path = write(tmp_path, X[:RATE])
    victim = path / "LH1.ncs" if path.is_dir() else path
    intact = victim.read_bytes()

    @given(st.integers(0, min(1300, len(intact) - 1)), st.binary(min_size=1, max_size=4))
    def holds(at, noise):
        victim.write_bytes(intact[:at] + noise + intact[at + len(noise) :])
        with contextlib.suppress(RtrippleError), open_recording(path) as recording:
            assert whole(recording).shape == (recording.stored_samples, len(recording.channels))

    holds()


_PEAKS = """
import sys
from rtripple.recordings import open_recording
for path in sys.argv[1:]:
    open("/proc/self/clear_refs", "w").write("5")
    with open_recording(path, rate=2000) as recording:
        for _ in recording.blocks(4000):
            pass
    print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_memory_is_flat_in_a_recording_ten_times_longer(tmp_path):
    writers = [*files.PARSED_HERE, files.xdf, files.nwb, files.matlab_hdf5]
    long = counts(40, width=128)  # 20 MB as counts
    paths = []
    for write in writers:
        for x in (long[: len(long) // 10], long):
            folder = tmp_path / f"{write.__name__}-{len(x)}"
            folder.mkdir()
            paths.append(write(folder, x))
    done = subprocess.run([sys.executable, "-c", _PEAKS, *paths], capture_output=True, check=True)
    peaks_mb = np.array(done.stdout.split(), float).reshape(-1, 2) / 1024
    growth = dict(zip((w.__name__ for w in writers), np.diff(peaks_mb)[:, 0], strict=True))
    assert max(growth.values()) < 8, growth


def _detections(recording):
    config = load_config(settings=["detector.calibration_s=5"])
    return [
        (event.kind, event.sample, recording.channels.index(event.channel))
        for event in replay_events(recording, config)
        if event.kind in ("ripple", "rejected")
    ]


def test_one_signal_gives_the_same_detections_in_every_format(tmp_path):
    signal = simulate(Scenario(duration_s=20, channels=3, lead_in_s=6, ripples_per_min=60)).signal
    x = np.round(signal / files.GAIN).clip(-32000, 32000).astype(np.int16)
    expected = _detections(ArrayRecording(microvolts(x), RATE))
    assert sum(kind == "ripple" for kind, *_ in expected) >= 10
    for write in files.WRITERS:
        (folder := tmp_path / write.__name__).mkdir()
        with opened(write(folder, x), rate=RATE) as recording:
            assert _detections(recording) == expected, write.__name__
