"""The sections on each unit's quality, and its firing in ripples and at the run's decisions."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import compress

import numpy as np

from rtripple.arrays import Array
from rtripple.study.analysis.clusters import locked_clusters
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.locking import lags_within
from rtripple.study.analysis.statistics import (
    LEVEL,
    OverChance,
    fdr,
    known_mean,
    ratio,
    standard_error,
)
from rtripple.study.analysis.units import firing
from rtripple.study.analysis.units.trains import periods_of, pieces_of
from rtripple.study.report import charts
from rtripple.study.report.neurons.findings import UnitCurves, curve_table, findings, tested_curves
from rtripple.study.report.neurons.population import Neurons, side_of
from rtripple.study.report.page import PageTable, Part, Picture, Text, clock, number
from rtripple.study.signal import spans

_RANKED_CHANNELS, _LOCKED_CHANNELS = 64, 4
_RASTERS, _RASTER_ROWS, _RASTER_S = 4, 150, 0.5
_LEAST_EVENTS = 5
_DECIDING_S = 0.03
_PHASE_ERROR_S = 0.001
_UNIT_COLUMNS = {
    "unit": "Unit",
    "wire": "Wire",
    "region": "Region",
    "hemisphere": "Side",
    "kind": "Kind",
    "spikes": "Spikes",
    "under_3_ms_percent": "Intervals under 3 ms (%)",
    "snr": "SNR",
    "fano": "Fano factor",
    "rate_hz": "Rate (/s)",
    "ripple_gain": "Ripple gain",
    "p": "p",
    "p_fdr": "p, FDR",
}
_CLOCKS = {
    "stated": "Their clock's offset was stated.",
    "same recording": "They share the run's recording, and so its clock.",
    "assumed": "They are taken to share the run's clock. If a second amplifier recorded them, "
    "give its markers with --unit-markers.",
}


def units(neurons: Neurons) -> Iterator[Part]:
    yield Text(
        f"{len(neurons.units):,} units from {neurons.sorting.format}, over "
        f"{clock(spans.total(neurons.observed))} of searched time."
    )
    yield from _clock(neurons)
    yield from (Text(note, "warning") for note in neurons.notes)
    rows = []
    for unit in neurons.units:
        observed = neurons.observed_of(unit)
        counts = spans.count_between(unit.times_s, *pieces_of(observed).T)
        fano = float(ratio(known_mean((counts - known_mean(counts)) ** 2), known_mean(counts)))
        quality = len(unit.times_s), 100 * firing.refractory_share(unit.times_s), unit.snr, fano
        gain = firing.ripple_gain(unit.times_s, neurons.ripples.spans, observed)
        rows.append((unit.id, unit.wire, unit.region, unit.hemisphere, unit.kind, *quality, *gain))
    gains, corrected = np.array([row[-2] for row in rows]), fdr([row[-1] for row in rows])
    more, less = (int(np.sum((corrected < LEVEL) & side)) for side in (gains > 1, gains < 1))
    yield Text(
        f"In ripples, {more} fire more and {less} fire less, at a false discovery rate of 5%."
    )
    yield PageTable(
        _UNIT_COLUMNS, [(*row, q) for row, q in zip(rows, corrected, strict=True)], "units"
    )
    yield Text(
        "The gain is the rate inside ripples over that outside, on all the analysed channels. The "
        "next table gives it for each channel alone and all units together, to help choose a "
        "contact.",
        "note",
    )
    by_channel = []
    for name, peaks in neurons.ripple_channels(_RANKED_CHANNELS).items():
        own = neurons.ripples_on(name).spans
        by_channel.append(
            (name, len(peaks), *firing.ripple_gain(neurons.pooled, own, neurons.observed)[1:])
        )
    columns = {"channel": "Channel", "ripples": "Ripples", "ripple_gain": "Ripple gain", "p": "p"}
    yield PageTable(
        columns, sorted(by_channel, key=lambda row: -np.nan_to_num(row[2])), "unit-channels"
    )


def _clock(neurons: Neurons) -> Iterator[Part]:
    fit, basis = neurons.clock, neurons.clock_basis
    drift_ppm, errors_ms = 1e6 * (fit.slope - 1), (1000 * fit.rms_error_s, 1000 * fit.worst_error_s)
    if basis == "markers":
        yield Text(
            f"Their clock was aligned on {fit.matched:,} markers: an offset of {fit.offset_s:.4f} "
            f"s and a drift of {drift_ppm:.1f} ppm. That leaves an error of {number(errors_ms[0])} "
            f"ms (RMS), and {number(errors_ms[1])} ms at worst."
        )
    else:
        yield Text(_CLOCKS[basis], "note")
    if fit.rms_error_s > _PHASE_ERROR_S:
        yield Text("An error of that size blurs the phase of spikes in macro ripples.", "warning")
    columns = ("basis", "offset_s", "drift_ppm", "markers", "rms_error_ms", "worst_error_ms")
    row = (basis, fit.offset_s, drift_ppm, fit.matched, *errors_ms)
    yield PageTable(dict.fromkeys(columns, ""), [row], "unit-clock", shown=0)


def in_ripples(neurons: Neurons) -> Iterator[Part]:
    ripples, observed = neurons.need_ripples(), neurons.observed
    every = _locked(neurons, ripples.peaks_s)
    yield _rasters(neurons, every)
    curves = _curves(neurons, every.z)
    titles = "Time from ripple (s)", "Rate (z)"
    yield from tested_curves(curves, every.time_s, titles, "unit-firing", locked_clusters)
    pooled = firing.ripple_gain(neurons.pooled, ripples.spans, observed)
    found = {
        "gain of all units in ripples": OverChance(pooled.gain, 1, pooled.p, len(ripples.spans))
    }
    by_channel = {}
    for name in neurons.ripple_channels(_LOCKED_CHANNELS):
        own, _, sizes = neurons.ripples_on(name)
        by_channel[name] = {
            "r of ripple size and share of units firing": firing.size_against_firing(
                sizes, own, neurons.trains, observed
            ),
            "burstiness: spikes within 25 ms of a spike": firing.burstiness(
                [neurons.pooled], own, observed
            ),
        }
    yield findings(found, "unit-firing-tests", by_channel)
    yield Text("Chance is the same with the ripples shifted by 0.5 to 20 s.", "note")


def _locked(
    neurons: Neurons, events_s: Array, reach_s: float = 3.0, **how: float
) -> firing.LockedFiring:
    return firing.locked_firing(
        neurons.trains, events_s, neurons.observed, reach_s, neurons.scales, **how
    )


def _curves(neurons: Neurons, overall: Array) -> dict[str, UnitCurves]:
    """Of all units; and by region, hemisphere and the trial's outcome, where those are known."""
    every_peak, every_unit = neurons.ripples.peaks_s, np.ones(len(neurons.units), bool)
    periods = periods_of(every_peak)

    def of(chosen: Array, peaks: Array, z: Array) -> UnitCurves:
        trains = list(compress(neurons.trains, chosen))
        scales = list(compress(neurons.scales, chosen))
        rise = firing.population_rise(trains, peaks, neurons.observed, periods, scales)
        return UnitCurves(z[chosen], rise)

    curves = {"firing: all units": of(every_unit, every_peak, overall)}
    regions = np.array([unit.region for unit in neurons.units])
    for name in (name for name in dict.fromkeys(regions) if name and len(set(regions)) > 1):
        curves[f"firing: {name}"] = of(regions == name, every_peak, overall)
    sides = np.array([unit.hemisphere for unit in neurons.units])
    by_side: dict[str, list[UnitCurves]] = defaultdict(list)
    for name, peaks in neurons.ripple_channels(_LOCKED_CHANNELS).items():
        if side_of(name) and any(sides):
            z, is_same = _locked(neurons, peaks).z, sides == side_of(name)
            for title, chosen in ("same", is_same), ("other", ~is_same & (sides != "")):
                if chosen.any():
                    by_side[f"firing: {title} hemisphere"].append(of(chosen, peaks, z))
    for title, own in by_side.items():
        by_unit, by_period = zip(*own, strict=True)
        curves[title] = UnitCurves(np.vstack(by_unit), known_mean(by_period))
    for name, outcome in list(neurons.study.outcomes.items())[:1]:
        trials = np.column_stack(outcome[:2])
        halves = [
            every_peak[spans.contains(spans.union(trials[half]), every_peak)]
            for half in outcome.halves
        ]
        if min(map(len, halves)) >= _LEAST_EVENTS:
            high, low = (of(every_unit, peaks, _locked(neurons, peaks).z) for peaks in halves)
            curves[f"firing: high less low {name}"] = UnitCurves(*map(np.subtract, high, low))
    return curves


def _rasters(neurons: Neurons, locked: firing.LockedFiring) -> Picture:
    near = np.abs(locked.time_s) <= _RASTER_S
    heights = np.nan_to_num(
        known_mean(locked.z[:, np.abs(locked.time_s) < 0.05], axis=1), nan=-np.inf
    )
    order = np.argsort(-heights)
    shown = order[np.unique(np.linspace(0, len(order) - 1, _RASTERS).astype(int))]
    peaks = neurons.ripples.peaks_s[:: -(-len(neurons.ripples.peaks_s) // _RASTER_ROWS)]
    figure, axes = charts.panels(_RASTERS + 1, 2.7, width_ratios=(*[1] * _RASTERS, 1.3))
    for panel, unit in zip(axes, shown, strict=False):
        train = neurons.trains[unit]
        row, lags = lags_within(train[spans.contains(neurons.observed, train)], peaks, _RASTER_S)
        charts.ticks(panel, lags, row + 1, charts.INK, height=1.5)
        title = f"Unit {charts.label(neurons.units[unit].id, 14)}"
        panel.set(
            title=title,
            xlim=(-_RASTER_S, _RASTER_S),
            ylim=(len(peaks) + 1, 0),
            xlabel="Time from peak (s)",
        )
    charts.hide(axes[len(shown) : _RASTERS])
    axes[0].set_ylabel("Ripple")
    z = locked.z[order][:, near]
    drawn = charts.heat_map(
        axes[-1], locked.time_s[near], np.arange(len(z)) + 1, z, charts.colour_limit([z])
    )
    axes[-1].set(title="Every unit", xlabel="Time from peak (s)", ylim=(len(z) + 0.5, 0.5))
    figure.colorbar(drawn, pad=0.02, label="z")
    return charts.picture(figure, "Units from the most to the least active at the ripple's peak.")


def at_decisions(neurons: Neurons) -> Iterator[Part]:
    study, curves, found = neurons.study, {}, {}
    kinds = {
        "triggers": (study.of_kind("trigger"), charts.ORANGE),
        "shams": (study.of_kind("sham"), charts.GREEN),
        "detections": (study.detected, charts.BLUE),
        "rejected events": (study.rejected, charts.GREY),
    }
    figure, (axes,) = charts.panels(1, 2.6)
    for name, (rows, colour) in kinds.items():
        times = np.sort(rows["decided"].to_numpy(float))
        times = times[spans.contains(neurons.observed, times)]
        if len(times) >= _LEAST_EVENTS:
            locked = _locked(neurons, times, 1.0, smoothing_sd_s=0.01)
            curves[f"firing at {name}"] = z = locked.z
            charts.band(
                axes,
                locked.time_s,
                known_mean(z),
                standard_error(z),
                colour,
                f"{name} ({len(times):,})",
            )
            gain = firing.ripple_gain(
                neurons.pooled, times[:, None] + np.array([-_DECIDING_S, 0]), neurons.observed
            )
            found[f"gain just before {name}"] = OverChance(gain.gain, 1, gain.p, len(times))
    if not found:
        raise LackingError(f"It needs {_LEAST_EVENTS} decisions while the units were recorded.")
    axes.axvline(0, color=charts.GREY, linewidth=0.8)
    axes.set(xlabel="Time from the decision (s)", ylabel="Rate (z)", xlim=(-1, 1))
    axes.legend(loc="upper left")
    yield charts.picture(
        figure, "Mean and standard error over units. Blanking is left out, after shams too."
    )
    yield findings(found, "unit-decision-tests")
    yield Text("The gain is that of all units in the 30 ms before the decision.", "note")
    yield curve_table(curves, locked.time_s, "Time from the decision (s)", "unit-decisions")
