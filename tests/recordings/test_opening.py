import numpy as np
import pytest

import support.recordings as files
from rtripple import Event, RtrippleError
from rtripple.recordings import open_recording
from rtripple.runlog.offline import OfflineLog
from rtripple.runlog.records import header_line
from support.recordings import NAMES, RATE, counts, marks, opened, whole

SAMPLES = np.random.default_rng(0).normal(size=(1000, 3)).astype(np.float32)
SAMPLES[5] = np.nan, np.inf, -0.0
EVENTS = [
    Event("gap", 300, onset=300, length=200),
    Event("marker", 700, onset=600, value="=cue\t1"),
    Event("gap", 800, onset=800, length=0),
]


def _run(folder, events, **more):
    header = header_line(
        origin="live", rate=RATE, channels=NAMES, detection_channels=NAMES, config={}, **more
    )
    with OfflineLog(folder, header, RATE) as log:
        log.write(events)
    return folder


def _live_run(folder, events, size=None):
    _run(folder, events)
    (folder / "signal.vhdr").touch()
    (folder / "signal.eeg").write_bytes(SAMPLES.tobytes()[:size])
    return folder


def test_a_live_run_reads_bit_for_bit_with_its_gaps_and_markers(tmp_path):
    recording = opened(_live_run(tmp_path, [*EVENTS, Event("end", 1200)]))
    assert whole(recording).tobytes() == SAMPLES.tobytes()
    assert recording.segments == [(0, 300), (500, 300), (800, 400)]
    assert (recording.channels, marks(recording)) == (NAMES, [(0.3, "=cue\t1")])


def test_a_killed_run_is_read_as_far_as_its_samples_go(tmp_path):
    recording = open_recording(_live_run(tmp_path, EVENTS, size=12 * 450 + 5))
    assert recording.segments == [(0, 300), (500, 150)]
    assert "cut short" in recording.warnings[0]


def test_a_replay_leads_to_its_recording_while_that_is_there(tmp_path):
    path = files.npy(tmp_path, counts())
    folder = _run(tmp_path / "out", [], recording=str(path))
    assert (opened(folder).path, opened(folder).rate) == (path, RATE)
    path.unlink()
    with pytest.raises(RtrippleError, match="is no longer there"):
        open_recording(folder)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("patient1.edg", "Did you mean 'patient1.edf'"),
        ("notes.txt", "no known format"),
        ("lone.eeg", "lone.vhdr"),
        ("empty", "holds no recording"),
        (".", "several recordings"),
    ],
)
def test_a_wrong_path_is_explained(tmp_path, name, message):
    for file in ("patient1.edf", "notes.txt", "lone.eeg"):
        (tmp_path / file).write_text("text")
    (tmp_path / "empty").mkdir()
    with pytest.raises(RtrippleError, match=message):
        open_recording(tmp_path / name)
