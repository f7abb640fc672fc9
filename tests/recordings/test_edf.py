import numpy as np
import pytest

import support.recordings as files
from rtripple import RtrippleError
from rtripple.recordings import edf, open_recording
from support.recordings import RATE, counts, marks, microvolts, opened, whole


def test_a_discontinuous_file_has_a_gap_and_later_times_are_right(tmp_path):
    notes = [(0.5, "before"), (12.25, "after")]
    recording = opened(files.edf(tmp_path, counts(4), onsets=[0, 1, 12, 13], notes=notes))
    assert recording.segments == [(0, 2 * RATE), (12 * RATE, 2 * RATE)]
    assert marks(recording) == notes
    assert recording.duration_s == 14


def test_times_count_from_the_first_sample(tmp_path):
    path = files.edf(tmp_path, counts(), onsets=[0.25, 1.25], notes=[(1, "cue"), (99, "late")])
    recording = open_recording(path)
    assert marks(recording) == [(0.75, "cue")]
    assert recording.warnings == ["1 marker(s) outside the signal are left out."]


def test_slow_channels_are_left_out_by_name_and_nothing_is_resampled(tmp_path):
    fast, slow = counts(rate=2048)[:, 0], counts(rate=256)[:, 0]
    signals = [("Cz", "uV", slow, 256), ("LH1", "uV", fast, 2048), ("Pz", "uV", slow, 256)]
    signals.append(("DC01", "uV", counts(rate=4096)[:, 0], 4096))
    recording = open_recording(files.edf_signals(tmp_path / "a.edf", signals))
    assert (recording.rate, recording.channels) == (2048, ["LH1"])
    assert "Cz (256 Hz), Pz (256 Hz), DC01 (4096 Hz)" in recording.warnings[0]
    np.testing.assert_array_equal(whole(recording)[:, 0], microvolts(fast))


def test_units_are_converted_and_other_quantities_are_not_brain_signal(tmp_path):
    x = counts()[:, 0]
    units = {"A1": "\N{MICRO SIGN}V", "A2": "mV", "A3": "V", "A4": "", "HR": "bpm", "ECG": "uV"}
    signals = [(label, unit, x, RATE) for label, unit in units.items()]
    recording = open_recording(files.edf_signals(tmp_path / "a.edf", signals))
    np.testing.assert_allclose(
        whole(recording), np.outer(microvolts(x), [1, 1e3, 1e6, 1, 1, 1]), rtol=1e-6
    )
    assert recording.auxiliary == ["HR", "ECG"]
    assert recording.unit_stated and "A4" in recording.warnings[0]


def test_a_file_with_no_voltage_unit_says_so_and_keeps_its_channels(tmp_path):
    signals = [("A1", "a.u.", counts()[:, 0], RATE)]
    recording = opened(files.edf_signals(tmp_path / "a.edf", signals))
    assert not recording.unit_stated and recording.auxiliary == []


def test_a_file_still_being_written_has_no_record_count(tmp_path):
    path = files.edf(tmp_path, counts())
    raw = path.read_bytes()
    path.write_bytes(raw[:236] + b"-1      " + raw[244:])
    recording = open_recording(path)
    assert recording.duration_s == 2 and "still being written" in recording.warnings[0]


def test_a_huge_record_is_read_in_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(edf, "_LARGEST_WHOLE_RECORD_BYTES", 1000)
    x = counts(4)
    recording = opened(files.edf(tmp_path, x, record_s=2))
    np.testing.assert_array_equal(recording.read(3990, 8000), microvolts(x)[3990:])


def test_the_codes_on_a_bdf_status_channel_are_markers(tmp_path):
    status = np.full(2 * RATE, 1 << 20)
    status[1990:2010] += 7
    signals = [("A1", "uV", counts()[:, 0], RATE), ("Status", "Boolean", status, RATE)]
    recording = opened(files.edf_signals(tmp_path / "a.bdf", signals))
    assert marks(recording) == [(0.995, "7")] and recording.auxiliary == ["Status"]


def test_a_damaged_field_is_named(tmp_path):
    path = files.edf(tmp_path, counts())
    raw = path.read_bytes()
    path.write_bytes(raw[:244] + b"one     " + raw[252:])
    with pytest.raises(RtrippleError, match="'record duration' is not a number"):
        open_recording(path)
