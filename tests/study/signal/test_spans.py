import numpy as np
import pytest

from rtripple.study.signal import spans

LENGTH = 60


def random_spans(rng):
    starts = rng.integers(0, LENGTH - 8, rng.integers(0, 7))
    return np.column_stack([starts, starts + rng.integers(1, 8, len(starts))])


def mask_of(found):
    mask = np.zeros(LENGTH, bool)
    for start, stop in found:
        mask[start:stop] = True
    return mask


@pytest.mark.parametrize("unit", [1, 1 / 1024])
def test_spans_in_any_unit_equal_the_same_work_on_masks(unit):
    rng = np.random.default_rng(0)
    for _ in range(100):
        a, b = random_spans(rng), random_spans(rng)
        in_a, in_b, joined = mask_of(a), mask_of(b), spans.union(a * unit)
        for found, mask in (
            (joined, in_a),
            (spans.without(joined, b * unit), in_a & ~in_b),
            (spans.overlap(joined, b * unit), in_a & in_b),
            (spans.outside(spans.merge(a), LENGTH) * unit, ~in_a),
        ):
            np.testing.assert_array_equal(found, spans.true_runs(mask) * unit)
