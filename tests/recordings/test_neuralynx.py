import struct

import support.recordings as files
from support.recordings import RATE, counts, marks, opened


def test_a_pause_is_a_gap_and_events_are_markers(tmp_path):
    folder = files.neuralynx(tmp_path, counts(), pause_after_records=4)
    events = [(0.5, 0, b"go"), (2.5, 12, b"TTL Input on port 0"), (2.6, 0, b"TTL Input on port 0")]
    records = (struct.pack("<6xq2xH38x128s", 10**15 + int(t * 1e6), *rest) for t, *rest in events)
    (folder / "Events.nev").write_bytes(b"#### Neuralynx".ljust(16384) + b"".join(records))
    (folder / "unused.ncs").write_bytes(b"#### Neuralynx".ljust(16384))
    for path, channels in ((folder, files.NAMES), (folder / "LH2.ncs", ["LH2"])):
        recording = opened(path)
        assert recording.channels == channels
        assert recording.segments == [(0, 2048), (2048 + RATE, 2 * RATE - 2048)]
        assert marks(recording) == [(0.5, "go"), (2.5, "12")]
