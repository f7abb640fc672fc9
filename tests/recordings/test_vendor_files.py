"""Files as vendors' software wrote them, held to other readers."""

import gc

import edfio
import mne
import numpy as np
import pytest
import pyxdf
from neo.rawio import BlackrockRawIO, NeuralynxRawIO

from rtripple import RtrippleError
from rtripple.recordings import open_recording
from support import shared
from support.recordings import marks, opened, whole

pytestmark = pytest.mark.filterwarnings("ignore:::neo", "ignore:::mne", "ignore:::edfio")
NIHON = "formats/nihon-kohden/MB0400FU"


def _by_neo(reader):
    reader.parse_header()
    parts = [
        reader.get_analogsignal_chunk(0, i, stream_index=0) for i in range(reader.segment_count(0))
    ]
    values = reader.rescale_signal_raw_to_float(np.vstack(parts), "float64", stream_index=0)
    return values * {"uV": 1, "mV": 1000}[reader.header["signal_channels"]["units"][0]]


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize(
    ("name", "width", "segments"),
    [
        ("macro", 6, [(0, 120_000)]),
        ("test_BRSMPGRP_raw", 128, [(0, 100), (150, 150)]),
        ("test_NEURALCD_raw", 128, [(0, 100)]),
    ],
)
def test_blackrock_equals_neo(name, width, segments):
    path = shared(f"formats/blackrock/{name}.ns3")
    recording = opened(path)
    assert (recording.rate, len(recording.channels), recording.segments) == (2000, width, segments)
    np.testing.assert_allclose(whole(recording), _by_neo(BlackrockRawIO(str(path))), rtol=1e-6)
    gc.collect()  # neo leaves its file open


def test_the_blackrock_nev_has_one_digital_event(tmp_path):
    for name in ("macro.ns3", "events.nev"):
        (tmp_path / name).with_stem("a").symlink_to(shared(f"formats/blackrock/{name}"))
    assert opened(tmp_path / "a.ns3").markers == [(510_606 / 30_000, "32655")]


def test_nihon_kohden_equals_the_vendors_export():
    ours, export = opened(shared(f"{NIHON}.EEG")), opened(shared(f"{NIHON}.EDF"))
    assert (ours.rate, len(ours.channels), ours.duration_s) == (200, 25, 29)
    assert all(a in b for a, b in zip(ours.channels, export.channels, strict=True))
    assert ours.auxiliary == ["$A2", "$A1"]
    np.testing.assert_allclose(whole(ours), whole(export), rtol=1e-4, atol=0.01)
    assert marks(ours) == [(0, "REC START ALLE EEG"), (1.14, "A1+A2 OFF")]
    assert marks(export) == [(0, "Segment: REC START ALLE EEG"), (1.14, "A1+A2 OFF")]


@pytest.mark.parametrize(
    "name",
    [
        *("duplicate_channel_labels.edf", "edfPlusD.edf", "test_bdf_stim_channel.bdf"),
        *("test_reduced.edf", "test_utf8_annotations.edf"),
    ],
)
def test_edf_equals_edfio(name):
    path = shared(f"formats/edf/{name}")
    recording = open_recording(path)
    theirs = (edfio.read_bdf if name.endswith("bdf") else edfio.read_edf)(path)
    signals = [s for s in theirs.signals if s.sampling_frequency == recording.rate]
    assert len(set(recording.channels)) == len(signals)
    expected = np.column_stack([signal.data for signal in signals])
    np.testing.assert_allclose(whole(recording), expected, rtol=1e-6, atol=1e-3)
    notes = [(round(note.onset, 4), note.text) for note in theirs.annotations]
    assert marks(recording) == notes or name.endswith("bdf")


def test_the_discontinuous_edf_has_its_records_where_they_were_taken():
    recording = opened(shared("formats/edf/edfPlusD.edf"))
    assert [at / 200 for at, _ in recording.blocks(200)] == [0, 2, 4, 5, 6, 7, 8, 9, 12, 15, 19]


@pytest.mark.parametrize(
    ("name", "cause"),
    [("edf/SC4001EC-Hypnogram.edf", "only annotations"), ("blackrock/events.nev", "no signal")],
)
def test_a_file_without_a_signal_is_refused_with_the_cause(name, cause):
    with pytest.raises(RtrippleError, match=cause):
        open_recording(shared(f"formats/{name}"))


@pytest.mark.parametrize("name", ["test", "test_units"])
def test_brainvision_equals_mne(name):
    recording = opened(shared(f"formats/brainvision/{name}.vhdr"))
    raw = mne.io.read_raw_brainvision(shared("formats/brainvision/test.vhdr"), verbose="error")
    assert (recording.rate, recording.channels, recording.duration_s) == (1000, raw.ch_names, 7.9)
    np.testing.assert_allclose(whole(recording)[:, :26], raw.get_data()[:26].T * 1e6, rtol=1e-6)
    assert recording.auxiliary == raw.ch_names[26:]
    np.testing.assert_allclose([m.time_s for m in recording.markers], raw.annotations.onset[-13:])


def test_bids():
    recording = opened(shared("formats/bids"))
    assert (recording.rate, len(recording.channels), recording.duration_s) == (2000, 50, 5)
    assert (recording.mains_hz, recording.bad, recording.auxiliary) == (50, [], [])
    assert marks(recording)[:2] == [(0.0015, "fr_PHR1-2"), (0.0015, "ripple_AHR3-4")]
    raw = mne.io.read_raw_brainvision(recording.path, verbose="error")
    np.testing.assert_allclose(whole(recording), raw.get_data().T * 1e6, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "stream", "markers"), [("minimal", 0, 9), ("empty_streams", 1, 1)]
)
def test_xdf_equals_pyxdf(name, stream, markers):
    path = shared(f"formats/xdf/{name}.xdf")
    with open_recording(path) as recording:
        np.testing.assert_array_equal(
            whole(recording), pyxdf.load_xdf(path)[0][stream]["time_series"]
        )
        assert (len(recording.segments), len(recording.markers)) == (1, markers)


@pytest.mark.parametrize(("name", "gaps"), [("LAHC1", 0), ("LAHC2", 0), ("LAHC1_3_gaps", 3)])
def test_neuralynx_equals_neo(name, gaps):
    path = shared(f"formats/neuralynx/{name}.ncs")
    recording = opened(path)
    assert (recording.rate, len(recording.segments)) == (2000, gaps + 1)
    assert recording.duration_s == 11_691 / 2000
    theirs = NeuralynxRawIO(path.parent, include_filenames=[path.name], gap_tolerance_ms=0.2)
    np.testing.assert_allclose(whole(recording), _by_neo(theirs), rtol=1e-6)


def test_a_neuralynx_folder_leaves_out_the_channel_that_does_not_line_up():
    recording = open_recording(shared("formats/neuralynx"))
    assert recording.channels == ["LAHC1", "LAHC2"] and "3_gaps" in recording.warnings[0]
