import numpy as np

import support.recordings as files
from support.recordings import RATE, counts, marks, microvolts, opened, whole


def test_timestamps_conversions_and_trials(tmp_path):
    x, samples = counts(), np.arange(2 * RATE)
    stamps = 30 + samples / RATE + 5 * (samples >= RATE)
    series = {"timestamps": stamps, "channel_conversion": [1.0, 2.0, 4.0], "offset": 1e-4}
    with opened(files.nwb(tmp_path, x, trials=[36.5], **series)) as recording:
        assert (recording.rate, recording.segments) == (RATE, [(0, RATE), (6 * RATE, RATE)])
        assert marks(recording) == [(6.5, "trials")]
        np.testing.assert_allclose(whole(recording), microvolts(x) * [1, 2, 4] + 100, atol=1e-3)
