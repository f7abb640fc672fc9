"""Each unit's quality, and its firing in ripples and at the run's decisions."""

from collections import defaultdict
from itertools import compress

import numpy as np
from pandas import DataFrame

from rtripple.arrays import Array
from rtripple.study.analysis.clusters import locked_clusters
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.once import once
from rtripple.study.analysis.statistics import OverChance, known_mean
from rtripple.study.analysis.units import firing
from rtripple.study.analysis.units.run.findings import Curve, Curves, corrected, findings
from rtripple.study.analysis.units.run.neurons import Neurons, side_of
from rtripple.study.analysis.units.trains import periods_of
from rtripple.study.signal import spans

_RANKED_CHANNELS = 64  # each costs one gain
_LOCKED_CHANNELS = 4  # each costs a pass over every unit
_LEAST_EVENTS = 5  # fewer give no mean around them
_DECIDING_S = 0.03  # about as much of a ripple as precedes its decision
_DECISION_REACH_S = 1.0  # shows the blanking, and the firing after it
_DECISION_SD_S = 0.01  # short enough to show what came before the decision


def unit_table(neurons: Neurons) -> DataFrame:
    """A row for each `unit`, with its `wire`, `region`, `hemisphere` and `kind`.

    Its quality is in `spikes`, `under_3_ms_percent`, `snr` and `fano`. Its firing is in `rate_hz`
    and `ripple_gain`, whose test gives `p` and `p_fdr`.
    """
    rows = []
    for unit in neurons.units:
        observed = neurons.observed_of(unit)
        gain = firing.ripple_gain(unit.times_s, neurons.ripples.spans, observed)
        about = {name: getattr(unit, name) for name in ("wire", "region", "hemisphere", "kind")}
        measures = {
            "spikes": len(unit.times_s),
            "under_3_ms_percent": 100 * firing.refractory_share(unit.times_s),
            "snr": unit.snr,
            "fano": firing.fano_factor(unit.times_s, observed),
            "rate_hz": gain.rate_hz,
            "ripple_gain": gain.gain,
            "p": gain.p,
        }
        rows.append({"unit": unit.id} | about | measures)
    return corrected(DataFrame(rows))


def channel_gains(neurons: Neurons) -> DataFrame:
    """Each `channel`'s `ripples`, and the `ripple_gain` and `p` of all units in them; ranked."""
    rows = []
    for name, peaks in neurons.ripple_channels(_RANKED_CHANNELS).items():
        gain = _pooled_gain(neurons, neurons.ripples_on(name).spans)
        rows.append((name, len(peaks), gain.value, gain.p))
    table = DataFrame(rows, columns=["channel", "ripples", "ripple_gain", "p"])
    return table.sort_values("ripple_gain", ascending=False, kind="stable", ignore_index=True)


def clock_table(neurons: Neurons) -> DataFrame:
    """One row: how the units' clock is known, its offset and drift, and the errors of a fit."""
    row = {
        "basis": neurons.clock_basis,
        "offset_s": neurons.clock.offset_s,
        "drift_ppm": 1e6 * (neurons.clock.slope - 1),
        "markers": neurons.clock.matched,
        "rms_error_ms": 1000 * neurons.clock.rms_error_s,
        "worst_error_ms": 1000 * neurons.clock.worst_error_s,
    }
    return DataFrame([row])


def ripple_tests(neurons: Neurons) -> DataFrame:
    """`findings` on the gain of all units, and on each channel's ripple sizes and burstiness."""
    overall = {"gain of all units in ripples": _pooled_gain(neurons, neurons.need_ripples().spans)}
    by_channel = {}
    for name in neurons.ripple_channels(_LOCKED_CHANNELS):
        ripples, _, sizes = neurons.ripples_on(name)
        with_size = firing.size_against_firing(sizes, ripples, neurons.trains, neurons.observed)
        burstiness = firing.burstiness([neurons.pooled], ripples, neurons.observed)
        by_channel[name] = {
            "r of ripple size and share of units firing": with_size,
            "burstiness: spikes within 25 ms of a spike": burstiness,
        }
    return findings(overall, by_channel)


@once
def around_ripples(neurons: Neurons) -> Curves:
    """Rates as z: of all units first; then by region, hemisphere and outcome, where known."""
    every_peak, every_unit = neurons.need_ripples().peaks_s, np.ones(len(neurons.units), bool)
    periods, overall = periods_of(every_peak), _locked(neurons, every_peak)

    def curve(chosen: Array, peaks: Array, z: Array) -> Curve:
        trains = list(compress(neurons.trains, chosen))
        scales = list(compress(neurons.scales, chosen))
        rise = firing.population_rise(trains, peaks, neurons.observed, periods, scales)
        return Curve(z[chosen], rise)

    curves = {"firing: all units": curve(every_unit, every_peak, overall.z)}
    regions = np.array([unit.region for unit in neurons.units])
    if len(set(regions)) > 1:
        for name in filter(None, dict.fromkeys(regions)):
            curves[f"firing: {name}"] = curve(regions == name, every_peak, overall.z)

    sides = np.array([unit.hemisphere for unit in neurons.units])
    by_side: dict[str, list[Curve]] = defaultdict(list)
    for name, peaks in neurons.ripple_channels(_LOCKED_CHANNELS).items():
        if side_of(name) and any(sides):
            z, is_same = _locked(neurons, peaks).z, sides == side_of(name)
            for title, chosen in ("same", is_same), ("other", ~is_same & (sides != "")):
                if chosen.any():
                    by_side[f"firing: {title} hemisphere"].append(curve(chosen, peaks, z))
    for title, of_channels in by_side.items():
        by_unit, by_period = zip(*of_channels, strict=True)
        curves[title] = Curve(np.vstack(by_unit), known_mean(by_period))

    for name, outcome in list(neurons.study.outcomes.items())[:1]:
        trials = np.column_stack([outcome.starts_s, outcome.ends_s])
        during = (spans.union(trials[half]) for half in outcome.halves)
        halves = [every_peak[spans.contains(half, every_peak)] for half in during]
        if min(map(len, halves)) >= _LEAST_EVENTS:
            high, low = (curve(every_unit, peaks, _locked(neurons, peaks).z) for peaks in halves)
            curves[f"firing: high less low {name}"] = Curve(*map(np.subtract, high, low))
    return Curves("Time from ripple (s)", overall.time_s, curves, locked_clusters)


def decision_times(neurons: Neurons) -> dict[str, Array]:
    """The observed times of each kind of decision that has enough."""
    kinds = {
        "triggers": neurons.study.of_kind("trigger"),
        "shams": neurons.study.of_kind("sham"),
        "detections": neurons.study.detected,
        "rejected events": neurons.study.rejected,
    }
    found = {}
    for kind, rows in kinds.items():
        times = spans.as_times(rows["decided"])
        times = times[spans.contains(neurons.observed, times)]
        if len(times) >= _LEAST_EVENTS:
            found[kind] = times
    if not found:
        raise LackingError(f"It needs {_LEAST_EVENTS} decisions while the units were recorded.")
    return found


def around_decisions(neurons: Neurons) -> Curves:
    """Rates as z, for each kind of `decision_times`."""
    curves = {}
    for kind, times in decision_times(neurons).items():
        locked = _locked(neurons, times, reach_s=_DECISION_REACH_S, smoothing_sd_s=_DECISION_SD_S)
        curves[f"firing at {kind}"] = Curve(locked.z)
    return Curves("Time from the decision (s)", locked.time_s, curves)


def decision_tests(neurons: Neurons) -> DataFrame:
    """`findings` on the gain of all units in the 30 ms before each kind of decision."""
    found = {}
    for kind, times in decision_times(neurons).items():
        windows = np.column_stack([times - _DECIDING_S, times])
        found[f"gain just before {kind}"] = _pooled_gain(neurons, windows)
    return findings(found)


def _pooled_gain(neurons: Neurons, windows: Array) -> OverChance:
    found = firing.ripple_gain(neurons.pooled, windows, neurons.observed)
    return OverChance(found.gain, 1, found.p, len(windows))


def _locked(neurons: Neurons, events_s: Array, **how: float) -> firing.LockedFiring:
    trains, observed = neurons.trains, neurons.observed
    return firing.locked_firing(trains, events_s, observed, scales=neurons.scales, **how)
