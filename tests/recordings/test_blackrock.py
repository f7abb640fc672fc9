import struct

import numpy as np
import pytest

import support.recordings as files
from rtripple.recordings import open_recording
from support.recordings import RATE, counts, marks, microvolts, opened, whole

X = counts(4)
PAUSED = [(0, 2 * RATE), (4 * RATE, 2 * RATE)]


def _assert_paused(recording):
    assert recording.rate == RATE
    np.testing.assert_allclose(recording.segments, PAUSED, atol=1)
    np.testing.assert_array_equal(whole(recording), microvolts(X))


@pytest.mark.parametrize("length", [1, 40])
@pytest.mark.parametrize("spec", [(2, 2), (2, 3), (3, 0)])
def test_jittered_packets_with_one_pause_are_two_segments(tmp_path, spec, length):
    firsts = np.arange(0, len(X), length)
    jitter = np.random.default_rng(0).integers(-6, 7, len(firsts))  # 0.2 ms
    ticks = 9000 + 15 * firsts + jitter + 60_000 * (firsts >= 2 * RATE)
    _assert_paused(opened(files.nsx(tmp_path, X, [(tick, length) for tick in ticks], spec)))


def test_jittered_ptp_stamps_with_one_pause_are_two_segments(tmp_path):
    samples = np.arange(len(X))
    jitter = np.random.default_rng(0).integers(-200_000, 200_000, len(X))
    stamps = 10**12 + 500_000 * samples + jitter + 2 * 10**9 * (samples >= 2 * RATE)
    _assert_paused(opened(files.nsx_ptp(tmp_path, X, stamps)))


def test_nanoseconds_since_1970_keep_the_rate_and_the_sample(tmp_path):
    origin = 1_700_000_000_123_456_789
    path = files.nsx_ptp(tmp_path, X, origin + 500_000 * np.arange(len(X)))
    files.nev(tmp_path, [(origin + 500_000 * 4321, 9)], (3, 0), 10**9)
    recording = opened(path)
    assert (recording.rate, recording.segments) == (RATE, [(0, len(X))])
    assert recording.markers[0].time_s * RATE == pytest.approx(4321, abs=1e-6)


def test_markers_stay_on_their_samples_when_the_clock_drifts(tmp_path):
    x = counts(60, width=1)
    stamps = np.arange(len(x)) * 500_050  # 100 ppm: 12 samples by the end
    files.nev(tmp_path, [(stamps[119_000], 1)], (3, 0), 10**9)
    recording = opened(files.nsx_ptp(tmp_path, x, stamps))
    assert len(recording.segments) == 1
    assert round(recording.markers[0].time_s * RATE) == 119_000


def test_digital_events_and_comments_are_markers_across_a_pause(tmp_path):
    path = files.nsx(tmp_path, X, [(30_000, 2 * RATE), (150_000, 2 * RATE)])
    files.nev(tmp_path, [(45_000, 255), (60_000, "recall"), (165_000, "Übung")])
    assert marks(opened(path)) == [(0.5, "255"), (1, "recall"), (4.5, "Übung")]
    assert opened(tmp_path / "a.nev").path == path


def test_a_nev_that_steps_backward_costs_only_a_warning(tmp_path):
    path = files.nsx(tmp_path, X)
    files.nev(tmp_path, [(60_000, 1), (30_000, 2)])
    recording = open_recording(path)
    np.testing.assert_array_equal(whole(recording), microvolts(X))
    assert marks(recording) == [(1, "2"), (2, "1")]
    assert "a.nev step backward" in recording.warnings[0]


def test_a_damaged_nev_spares_the_signal(tmp_path):
    (tmp_path / "a.nev").write_bytes(b"NEURALEV")
    recording = open_recording(files.nsx(tmp_path, X))
    assert recording.duration_s == 4 and "no markers" in recording.warnings[0]


def test_a_clock_reset_is_a_gap_of_no_length(tmp_path):
    recording = open_recording(files.nsx(tmp_path, X, [(0, 2 * RATE), (0, 2 * RATE)]))
    assert recording.segments == [(0, 2 * RATE), (2 * RATE, 2 * RATE)]
    assert "steps backward" in recording.warnings[0]


def test_a_packet_whose_length_was_never_filled_in_is_read_to_the_end(tmp_path):
    path = files.nsx(tmp_path, X, [(0, 0)])
    path.write_bytes(path.read_bytes() + X.tobytes())
    recording = open_recording(path)
    np.testing.assert_array_equal(whole(recording), microvolts(X))
    assert "still being written" in recording.warnings[0]


def test_spec_2_1_takes_its_scale_from_the_nev(tmp_path):
    path = tmp_path / "a.ns3"
    path.write_bytes(struct.pack("<8s16x5I", b"NEURALSG", 15, 3, 1, 2, 129) + X.tobytes())
    assert not opened(path).unit_stated
    files.nev(tmp_path, [(30_000, 5)], (2, 1), nanovolts=[250, 1000])
    recording = opened(path)
    assert recording.channels == ["chan1", "chan2", "ainp1"] and recording.unit_stated
    np.testing.assert_array_equal(whole(recording)[:, :2], X[:, :2] * [0.25, 1])
    assert marks(recording) == [(1, "5")]
