import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtripple.recordings import Marker
from rtripple.study.analysis import rate_by_phase, task_phases
from rtripple.study.analysis.markers import is_recall, kind_of
from rtripple.study.signal import spans

STRETCHES = st.lists(st.tuples(st.integers(0, 50), st.integers(0, 10)).map(np.cumsum), max_size=8)


@given(STRETCHES, STRETCHES)
def test_spans_agree_with_counting_on_a_grid(first, second):
    grid = np.arange(60) + 0.5
    free = np.array([not any(a < t < b for a, b in [*first, *second]) for t in grid])
    left = spans.without(spans.without([0, 60], first), second)
    assert np.array_equal(spans.contains(left, grid), free)
    assert spans.elapsed(left, grid + 0.5) == pytest.approx(np.cumsum(free))


@pytest.mark.parametrize(
    ("texts", "between", "expected"),
    [
        ("ENC_START w ENC_END REC_START", None, {"ENC": [[0, 2]]}),
        ("encode word rest encode", None, {"encode": [[0, 2], [3, 9]], "rest": [[2, 3]]}),
        ("encode recall/a recall/b", None, {"encode": [[0, 1]], "recall": [[1, 9]]}),
        ("a b c d e f g h i", None, {}),
        ("12 10 11 21 10", {"task": ("1?", "21")}, {"task": [[0, 3], [4, 9]]}),
    ],
)
def test_phases_are_found(texts, between, expected):
    markers = [Marker(float(time), text) for time, text in enumerate(texts.split())]
    assert {k: v.tolist() for k, v in task_phases(markers, 9, between).items()} == expected


def test_marker_texts_are_understood():
    texts = ["recall/correct", "WORD apple", "S  1", "recall start", "/"]
    assert list(map(kind_of, texts)) == ["recall", "WORD", "S  1", "recall start", "/"]
    assert list(map(is_recall, ["REC_WORD", "Recall: cat", "recall_end"])) == [True, True, False]


def test_a_phase_counts_only_the_time_that_was_observed():
    onsets = [1.0, 2.0, 3.0, 12.0]
    measures = {"duration": 0.05, "amplitude_uv": [1, 2, 3, 9], "frequency_hz": 90, "channel": "A"}
    ripples = pd.DataFrame({"onset": onsets, "decided": onsets} | measures)
    phases = {"early": [0, 10], "late": [10, 20], "unseen": [30, 40]}
    found = rate_by_phase(ripples, phases, [[0, 5], [10, 20]], channels=2)
    assert found["early"] == pytest.approx((3, 5, 0.3, 50, 2, 90, 1))
    assert found["late"].rate_hz == 0.05 and np.isnan(found["unseen"].rate_hz)
