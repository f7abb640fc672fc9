"""Works out how the units' clock relates to the run's."""

from pathlib import Path

from rtripple.errors import RtrippleError
from rtripple.recordings import Marker, open_recording
from rtripple.recordings.markers import read_markers
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.signal import spans
from rtripple.study.spikes import Sorting, align_clocks
from rtripple.study.spikes.clocks import Clock
from rtripple.study.spikes.containers import read_nev

_LEAST_INSIDE = 0.8  # of the spikes; an amplifier may start early and stop late
_LEAST_SPANNED = 0.1  # of the run; times in minutes would span less
_TICKS_PER_S = {
    "milliseconds": 1e3,
    "samples at 30 kHz": 3e4,
    "microseconds": 1e6,
    "minutes": 1 / 60,
}


def clock_of(study: AnalysedRun, sorting: Sorting, path: Path) -> tuple[Clock, str]:
    """The units' clock, and how it is known: stated, markers, same recording or assumed."""
    options, source = study.options, study.source
    if options.units_offset_s is not None:
        return Clock(options.units_offset_s), "stated"
    if options.unit_markers:
        return align_clocks(_markers_in(options.unit_markers), study.markers), "markers"
    start_s = source.clock_start_s if source else 0.0
    recorded_in = source.path.resolve().with_suffix("") if source and source.path else None
    if recorded_in == path.resolve().with_suffix(""):
        return Clock(-start_s if sorting.on_file_clock else 0.0), "same recording"
    if sorting.markers and study.markers:
        try:
            return align_clocks(sorting.markers, study.markers), "markers"
        except RtrippleError as error:
            advice = "If the two share a clock, add --units-offset-s 0."
            raise RtrippleError(f"{error} {advice}") from error
    return _assumed(sorting, path, start_s, study.end_s), "assumed"


def _assumed(sorting: Sorting, path: Path, start_s: float, end_s: float) -> Clock:
    """The run's own clock, or else that of its recording, if the spikes fit it."""
    trains = [unit.times_s for unit in sorting.units]
    first, last = min(train[0] for train in trains), max(train[-1] for train in trains)
    spanned = (last - first) / end_s if end_s else 0.0
    for offset_s in 0.0, -start_s:
        inside = sum(int(spans.count_between(train + offset_s, 0, end_s)) for train in trains)
        if inside > _LEAST_INSIDE * sum(map(len, trains)) and spanned > _LEAST_SPANNED:
            return Clock(offset_s)
    fitting = [name for name, per_s in _TICKS_PER_S.items() if 0.5 < spanned / per_s < 1.2]
    hint = f" They would if they were in {' or '.join(fitting)}." if fitting else ""
    raise RtrippleError(
        f"The spikes of {path} lie from {first:g} to {last:g} s, and do not fit a run of {end_s:g} "
        f"s.{hint} Give them in seconds. If they are on another clock, align it with "
        "--unit-markers or --units-offset-s, which may be 0."
    )


def _markers_in(path: Path) -> list[Marker]:
    if path.suffix.lower() in (".tsv", ".csv", ".txt"):
        return read_markers(path)
    if path.suffix.lower() == ".nev":
        return read_nev(path).markers
    with open_recording(path) as recording:
        return recording.markers
