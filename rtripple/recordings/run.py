"""The signal of a live run's folder. Its log, not its BrainVision header, is the record."""

from rtripple.errors import RtrippleError
from rtripple.recordings.base import Marker, Recording, Segment
from rtripple.recordings.binary import BinaryFile, Extent, Frames, cut_short
from rtripple.recordings.scaled import ScaledRecording, Signal
from rtripple.runlog.folder import Run
from rtripple.runlog.signal import SIGNAL_NAME


def read(run: Run) -> Recording:
    data = (run.folder / SIGNAL_NAME).with_suffix(".eeg")
    if not data.is_file():
        raise RtrippleError(f"The samples of {run.folder} are missing. Put its {data.name} back.")
    file = BinaryFile(data)
    names = run.header["channels"]
    length = file.size // (4 * len(names))
    gaps, markers, end = [], [], None
    for event in run.events():
        onset = event.sample if event.onset is None else event.onset
        if event.kind == "gap":
            gaps.append(Segment(onset, event.length or 0))
        elif event.kind == "marker":
            markers.append(Marker(onset / run.rate, event.value or ""))
        elif event.kind == "end":
            end = event.sample
    store = Frames(file, "<f4", len(names), [Extent(0, length)])
    signals = [Signal(name) for name in names]
    recording = ScaledRecording(
        (run.folder, "run"), run.rate, signals, _between(gaps, length), store
    )
    recording.markers = sorted(markers, key=lambda marker: marker.time_s)
    if end is None or length < end - sum(gap.length for gap in gaps):
        recording.warnings.append(cut_short(data, recording.duration_s))
    return recording


def _between(gaps: list[Segment], length: int) -> list[Segment]:
    """Lay `length` stored samples on the timeline, around the gaps."""
    segments: list[Segment] = []
    start = 0
    for gap in gaps:
        count = max(0, gap.start - start)
        if count >= length:
            break
        if count or not segments:
            segments.append(Segment(start, count))
        start, length = start + count + gap.length, length - count
    return [*segments, Segment(start, length)]
