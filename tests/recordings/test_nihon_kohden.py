from datetime import datetime

import numpy as np
import pytest
from eeg2edf.nihon_kohden import nk

import support.recordings as files
from rtripple import RtrippleError
from rtripple.recordings import open_recording
from support.recordings import RATE, counts, marks, microvolts, opened, whole

X = counts(15)
BLOCKS = [(0, 5 * RATE), (5, 5 * RATE), (40, 5 * RATE)]


@pytest.mark.parametrize("extended", [False, True], ids=["1100", "1200A"])
def test_every_block_is_read_as_a_second_reader_finds_them(tmp_path, extended):
    path = files.nihon_kohden(tmp_path, X, BLOCKS, extended)
    recording = opened(path)
    assert recording.segments == [(0, 10 * RATE), (40 * RATE, 5 * RATE)]
    np.testing.assert_array_equal(whole(recording), microvolts(X))
    theirs = nk.read_blocks(str(path))
    assert recording.channels == theirs[0]["ch_names"]
    assert recording.stored_samples == sum(block["n_samples"] for block in theirs)


def test_a_1200a_is_never_one_channel_of_one_second(tmp_path):
    path = files.nihon_kohden_1200(tmp_path, X)
    path.write_bytes(path.read_bytes()[: 0x17FE + 0x27 + 10 + 4 * RATE])
    with pytest.raises(RtrippleError, match="extended blocks"):
        open_recording(path)


def test_blocks_that_a_cut_has_taken_are_passed_over(tmp_path):
    path = files.cut(files.nihon_kohden(tmp_path, X, BLOCKS), 8 * 6 * RATE)
    recording = open_recording(path)
    assert 9 <= recording.duration_s < 10 and "cut short" in recording.warnings[0]


def test_a_marker_keeps_its_milliseconds_and_its_long_text(tmp_path):
    text = "a text that is longer than twenty"
    files.nihon_log(tmp_path, [(12.345, 12, text)])
    assert marks(opened(files.nihon_kohden(tmp_path, X))) == [(12.345, text)]


@pytest.mark.parametrize("log_start", [files.START, datetime(2001, 1, 1)], ids=["kept", "moved"])
def test_a_marker_after_a_pause_is_placed_with_or_without_its_date(tmp_path, log_start):
    files.nihon_log(tmp_path, [(42.5, 12, "cue")], log_start)
    recording = open_recording(files.nihon_kohden(tmp_path, X, BLOCKS))
    assert marks(recording) == [(42.5, "cue")]
    assert len(recording.warnings) == (log_start != files.START)


def test_without_its_names_the_file_still_opens(tmp_path):
    path = files.nihon_kohden(tmp_path, X)
    (tmp_path / "a.21E").unlink()
    recording = open_recording(path)
    assert recording.channels == ["ch1", "ch2", "ch3"] and "21E" in recording.warnings[0]
