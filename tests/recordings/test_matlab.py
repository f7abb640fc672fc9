"""Structs and cell arrays, in both of MATLAB's formats."""

import numpy as np
import pytest
from scipy.io import savemat

from rtripple import RtrippleError
from rtripple.recordings import open_recording
from support.library_formats import matlab_73
from support.recordings import NAMES, RATE, counts, whole

X = counts(3).astype(float)
TRIALS = {"trial": [X[:2000].T, X[2000:].T], "fsample": RATE, "label": NAMES}


def matlab_5(path, variables):
    def celled(value):
        if isinstance(value, dict):
            return {key: celled(inner) for key, inner in value.items()}
        if not isinstance(value, list):
            return value
        cells = np.empty(len(value), object)
        for i, cell in enumerate(value):
            cells[i] = cell
        return cells

    savemat(path, celled(variables))
    return path


@pytest.fixture(params=[matlab_5, matlab_73])
def read(request, tmp_path):
    return lambda **variables: open_recording(request.param(tmp_path / "a.mat", variables))


def test_fieldtrip_trials_lie_where_they_were_cut_from(read):
    with read(data=TRIALS | {"sampleinfo": np.array([[501, 2500], [3501, 7500]])}) as recording:
        assert (recording.channels, recording.segments) == (NAMES, [(0, 2000), (3000, 4000)])
        np.testing.assert_array_equal(whole(recording), X)
    with read(data=TRIALS) as recording:
        assert recording.segments == [(0, 2000), (2000, 4000)]


def test_a_struct_gives_its_labels_and_types(read):
    about = {"label": NAMES, "chantype": ["seeg", "seeg", "ecg"]}
    with read(rec={"data": X, "fs": RATE, "hdr": about}) as recording:
        assert (recording.channels, recording.auxiliary) == (NAMES, ["RA1"])
        np.testing.assert_array_equal(whole(recording), X)


def test_a_cell_with_a_vector_for_each_label(read):
    with read(lfp=list(X.T), labels=NAMES, fs=RATE) as recording:
        np.testing.assert_array_equal(whole(recording), X)


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"data": TRIALS | {"sampleinfo": np.array([[1, 2000], [1001, 5000]])}}, "overlap"),
        ({"data": np.zeros((3, 50, 4)), "weights": X}, "data in .* shape"),
        ({"sweeps": list(X.T), "onsets": X[:200, 0]}, "could be channels or trials"),
        ({"spike_times": np.arange(500.0), "window": np.array([1.0, 2.0])}, "no array"),
    ],
)
def test_no_other_array_stands_in_for_a_signal_that_cannot_be_read(read, variables, words):
    with pytest.raises(RtrippleError, match=words):
        read(fs=RATE, **variables)
