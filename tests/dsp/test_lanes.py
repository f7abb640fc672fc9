import numba
import numpy as np

from rtripple.dsp.lanes import LANES, greater, load, store, zeros


@numba.njit
def mixed(rows, weight, out):
    for c in range(0, rows.shape[1], LANES):
        a, b = load(rows, (0, c)), load(rows, (1, c))
        total = zeros()
        total += weight * a - a * b
        store(out, c, greater(total, a + b))


def test_each_lane_is_exactly_float32_arithmetic():
    random = np.random.default_rng(0)
    size = (2, 50 * LANES)
    a, b = rows = (random.normal(size=size) * 10 ** random.uniform(-6, 6, size)).astype(np.float32)
    out, weight = np.full(len(a) + 1, 7, np.float32), np.float32(0.3)
    mixed(rows, weight, out)
    assert np.array_equal(out, [*np.maximum(weight * a - a * b, a + b), 7])
