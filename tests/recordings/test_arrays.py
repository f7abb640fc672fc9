import numpy as np
import pytest
from scipy.io import savemat

from rtripple import RtrippleError
from rtripple.recordings import ArrayRecording, open_recording
from support.recordings import RATE, counts, opened, whole

X = counts()


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("transposed", [False, True])
def test_either_layout_reads_and_a_transposed_shape_is_named(tmp_path, order, transposed):
    np.save(tmp_path / "a.npy", np.asarray(X.T if transposed else X, order=order))
    recording = open_recording(tmp_path / "a.npy", rate=RATE)
    np.testing.assert_array_equal(recording.read(7, 3000), X[7:3000])
    assert ("(3, 4000)" in " ".join(recording.warnings)) == transposed
    assert not recording.unit_stated


def test_one_dimension_is_one_channel(tmp_path):
    np.save(tmp_path / "a.npy", X[:, 0])
    savemat(tmp_path / "a.mat", {"x": X[:, 0], "t": np.arange(len(X)) / RATE})
    for name in ("a.npy", "a.mat"):
        np.testing.assert_array_equal(whole(opened(tmp_path / name, rate=RATE)), X[:, :1])


def test_a_matlab_struct_gives_its_rate_and_labels(tmp_path):
    labels = np.array(["A1", "A2", "A3"], dtype=object)
    savemat(tmp_path / "a.mat", {"rec": {"trial": X.T, "fsample": RATE, "label": labels}})
    recording = open_recording(tmp_path / "a.mat")
    assert (recording.rate, recording.channels) == (RATE, list(labels))
    np.testing.assert_array_equal(whole(recording), X)


@pytest.mark.parametrize(
    ("arrays", "rate", "message"),
    [
        ({"x": X}, None, "--rate 2000"),
        ({"x": X}, -1, "positive"),
        ({"x": X, "fs": RATE}, 1000, "states 2000 Hz, not 1000 Hz"),
        ({"x": X, "y": X}, RATE, "several arrays.*x, y"),
        ({"x": np.zeros((4, 5, 6))}, RATE, r"shape \(4, 5, 6\)"),
        ({"x": np.array([{}, {}])}, RATE, "no array"),
    ],
)
def test_what_is_missing_or_ambiguous_is_named(tmp_path, arrays, rate, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(RtrippleError, match=message):
        open_recording(tmp_path / "a.npz", rate=rate)


def test_an_array_in_memory_yields_blocks_that_never_span_a_gap():
    recording = ArrayRecording(
        X, RATE, markers=[(2, "b"), (1, "a")], segments=[(0, 1500), (2000, 2500)]
    )
    assert [(at, len(block)) for at, block in recording.blocks(2000)] == [
        (0, 1500),
        (2000, 2000),
        (4000, 500),
    ]
    assert recording.markers == [(1, "a"), (2, "b")] and recording.duration_s == 2.25


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (X.T, {"channels": "abc"}, r"shape \(3, 4000\)"),
        (X[None], {}, r"shape \(1, 4000, 3\)"),
        (X, {"segments": [(0, 3000), (2000, 1000)]}, "not overlap"),
    ],
)
def test_a_wrong_array_in_memory_is_named(samples, options, message):
    with pytest.raises(RtrippleError, match=message):
        ArrayRecording(samples, RATE, **options)
