"""A run's units as the sections see them: on its clock, with the ripples beside them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.stats import median_abs_deviation

from rtripple.arrays import Array
from rtripple.errors import RtrippleError
from rtripple.extras import require
from rtripple.recordings import Marker, open_recording
from rtripple.recordings.markers import read_markers
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.units.firing import rate_scale
from rtripple.study.events import middles
from rtripple.study.signal import spans
from rtripple.study.spikes import Sorting, Unit, align_clocks, read_units
from rtripple.study.spikes.clocks import Clock
from rtripple.study.spikes.containers import read_nev
from rtripple.study.spikes.plain import described

_Result = TypeVar("_Result")
_LEAST_RIPPLES, _OUTLIER_SD = 10, 3
_EDGE_SPIKES = 10  # a silence in which this many spikes were due means that the recording was off
_SIDE = re.compile(r"(?:POL |EEG )?([LR])[A-Za-z]", re.IGNORECASE)


class Ripples(NamedTuple):
    """Ripples, joined where they overlap, with the peak and size of the largest."""

    spans: Array
    peaks_s: Array
    sizes_uv: Array


class Neurons:
    """`observed` is when the run was searched and the units were recorded; `notes` are warnings."""

    def __init__(
        self, study: AnalysedRun, progress: Callable[[float], None] = lambda _: None
    ) -> None:
        options, self.study = study.options, study
        assert options.units is not None
        require("pynapple", "units", "The analysis of units")
        self.sorting = sorting = read_units(options.units, progress)
        self.notes = list(sorting.notes)
        self.results: dict[object, Any] = {}
        units = described(sorting.units, options.unit_info) if options.unit_info else sorting.units
        self.clock, self.clock_basis = self._clock(sorting, options.units)
        self.units = [self._on_run(unit) for unit in units]
        self.trains = [unit.times_s for unit in self.units]
        first, last = _extent(self.trains)
        margin_s = _EDGE_SPIKES * (last - first) / sum(map(len, self.trains))
        recorded = [unit.observed for unit in self.units if unit.observed is not None]
        whole = (
            spans.union(np.vstack(recorded))
            if len(recorded) == len(units)
            else [first - margin_s, last + margin_s]
        )
        self.observed = spans.overlap(study.watched, whole)
        if not len(self.observed):
            raise RtrippleError(
                f"The spikes lie from {first:g} to {last:g} s of the run, and none of that time "
                "was searched for ripples. Check the units' clock."
            )

    def observed_of(self, unit: Unit) -> Array:
        return (
            self.observed if unit.observed is None else spans.overlap(self.observed, unit.observed)
        )

    @cached_property
    def scales(self) -> list[tuple[float, float]]:
        return [rate_scale(train, self.observed) for train in self.trains]

    @cached_property
    def pooled(self) -> Array:
        return np.sort(np.concatenate(self.trains))

    @cached_property
    def ripples(self) -> Ripples:
        return self._joined(self.study.ripples)

    def ripples_on(self, channel: str) -> Ripples:
        return self._joined(self.study.ripples[self.study.ripples["channel"] == channel])

    def _joined(self, rows: Any) -> Ripples:
        rows = rows[spans.contains(self.observed, middles(rows))]
        rows = rows.sort_values("amplitude_uv", na_position="first")
        joined = spans.union(_spans_of(rows))
        places = np.searchsorted(joined[:, 0], rows["onset"], "right") - 1
        peaks, sizes = np.full((2, len(joined)), np.nan)
        peaks[places] = middles(rows)  # the largest comes last
        sizes[places] = rows["amplitude_uv"].where(rows["verdict"] != "interrupted")
        return Ripples(joined, peaks, _without_outliers(sizes))

    def need_ripples(self) -> Ripples:
        if len(self.ripples.spans) < _LEAST_RIPPLES:
            raise LackingError(f"It needs {_LEAST_RIPPLES} ripples while the units were recorded.")
        return self.ripples

    def ripple_channels(self, most: int) -> dict[str, Array]:
        """The peaks on each of the busiest channels that has enough."""
        peaks = {name: self.study.peaks[name] for name in self.study.busiest(most)}
        seen = {name: times[spans.contains(self.observed, times)] for name, times in peaks.items()}
        return {name: times for name, times in seen.items() if len(times) >= _LEAST_RIPPLES}

    def _on_run(self, unit: Unit) -> Unit:
        observed = None if unit.observed is None else self.clock.on_run(unit.observed)
        side = side_of(unit.hemisphere + "x") or side_of(unit.wire)
        return replace(
            unit, times_s=self.clock.on_run(unit.times_s), observed=observed, hemisphere=side
        )

    def _clock(self, sorting: Sorting, path: Path) -> tuple[Clock, str]:
        """The units' clock, and in a word how it is known."""
        study, options = self.study, self.study.options
        if options.units_offset_s is not None:
            return Clock(options.units_offset_s), "stated"
        if options.unit_markers:
            return align_clocks(_markers_in(options.unit_markers), study.markers), "markers"
        source = study.source
        start_s = source.clock_start_s if source else 0.0
        if (
            source
            and source.path
            and source.path.resolve().with_suffix("") == path.resolve().with_suffix("")
        ):
            return Clock(-start_s * sorting.on_file_clock), "same recording"
        if sorting.markers and study.markers:
            try:
                return align_clocks(sorting.markers, study.markers), "markers"
            except RtrippleError as error:
                raise RtrippleError(
                    f"{error} If the two share a clock, add --units-offset-s 0."
                ) from error
        trains = [unit.times_s for unit in sorting.units]
        for offset_s in 0.0, -start_s:
            if _fits(trains, offset_s, study.end_s):
                return Clock(offset_s), "assumed"
        raise RtrippleError(_misfit(trains, study.end_s, path))


def once(work: Callable[[Neurons], _Result]) -> Callable[[Neurons], _Result]:
    """For what several sections need. The result lasts as long as the report."""

    def remembered(neurons: Neurons) -> _Result:
        if work not in neurons.results:
            neurons.results[work] = work(neurons)
        result: _Result = neurons.results[work]
        return result

    return remembered


def _spans_of(rows: Any) -> Array:
    onsets, durations = (np.asarray(rows[name], float) for name in ("onset", "duration"))
    return np.column_stack([onsets, onsets + np.fmax(durations, 0.001)])


def _without_outliers(sizes: Array) -> Array:
    """A few artifacts among the ripples would decide any correlation with their size."""
    logs = np.log(np.where(sizes > 0, sizes, np.nan))
    if not len(known := logs[np.isfinite(logs)]):
        return sizes
    limit = np.median(known) + _OUTLIER_SD * median_abs_deviation(known, scale="normal")
    return np.where(logs <= limit, sizes, np.nan)


def side_of(name: str) -> str:
    """`left`, `right` or "", from a name such as LH1 or RAH2."""
    found = _SIDE.match(name)
    return {"l": "left", "r": "right"}[found[1].lower()] if found else ""


def _markers_in(path: Path) -> list[Marker]:
    if path.suffix.lower() in (".tsv", ".csv", ".txt"):
        return read_markers(path)
    if path.suffix.lower() == ".nev":
        return read_nev(path).markers
    with open_recording(path) as recording:
        return recording.markers


def _extent(trains: Sequence[Array]) -> tuple[float, float]:
    return min(train[0] for train in trains), max(train[-1] for train in trains)


def _fits(trains: Sequence[Array], offset_s: float, end_s: float) -> bool:
    inside = sum(int(spans.count_between(t + offset_s, 0, end_s)) for t in trains)
    first, last = _extent(trains)
    return inside > 0.8 * sum(map(len, trains)) and last - first > 0.1 * end_s


def _misfit(trains: Sequence[Array], end_s: float, path: Path) -> str:
    first, last = _extent(trains)
    units = {"milliseconds": 1e3, "samples at 30 kHz": 3e4, "microseconds": 1e6, "minutes": 1 / 60}
    fitting = [name for name, per_s in units.items() if 0.5 < (last - first) / per_s / end_s < 1.2]
    return (
        f"The spikes of {path} lie from {first:g} to {last:g} s, and do not fit a run of {end_s:g} "
        "s."
        + f" They would if they were in {' or '.join(fitting)}."
        * bool(fitting)
        + " Give them in seconds. If they are on another clock, align it with --unit-markers or "
        "--units-offset-s, which may be 0."
    )
