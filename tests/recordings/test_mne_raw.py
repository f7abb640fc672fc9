import numpy as np

import support.recordings as files
from support.recordings import RATE, counts, marks, microvolts, opened, whole


def test_a_raw_brings_its_bad_channels_types_mains_pauses_and_annotations():
    x = counts(4)
    raw = files.mne_raw(None, x)
    raw.info["bads"], raw.info["line_freq"] = ["LH2"], 50
    raw.set_channel_types({"RA1": "ecg"})
    raw.annotations.append(raw.first_time + np.array([1, 3]), [0.5, 0], ["BAD_ACQ_SKIP", "cue"])
    recording = opened(raw)
    assert (recording.bad, recording.auxiliary, recording.mains_hz) == (["LH2"], ["RA1"], 50)
    assert recording.segments == [(0, RATE), (3000, 5000)]
    assert marks(recording) == [(3, "cue")]
    kept = np.delete(microvolts(x), slice(2000, 3000), axis=0)
    np.testing.assert_allclose(whole(recording), kept, rtol=2e-7)
