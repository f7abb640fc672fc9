"""The sections that relate spikes to the signal itself, after Tong et al. (2021)."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rtripple.arrays import Array
from rtripple.config import Config
from rtripple.recordings import ArrayRecording
from rtripple.study.analysis import coupling
from rtripple.study.analysis.bimodality import envelope_bimodality, rate_bimodality
from rtripple.study.analysis.clusters import cluster_test
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.run.task import trial_times
from rtripple.study.analysis.statistics import LEVEL, OverChance, fdr, known_mean
from rtripple.study.analysis.units import firing, phase
from rtripple.study.analysis.units.trains import PERIODS, pieces_of
from rtripple.study.methods import detect_ripples
from rtripple.study.report import charts
from rtripple.study.report.neurons.excerpt import Signal, macro_signal, micro_path, micro_signal
from rtripple.study.report.neurons.findings import UnitCurves, findings, tested_curves
from rtripple.study.report.neurons.population import Neurons, once
from rtripple.study.report.page import PageTable, Part, Picture, Text, clock
from rtripple.study.signal import spans

_MACRO, _MICRO, _CLEANED = "macro", "own wire", "own wire, spikes cut out"
_SLOW_HZ = (2, 10)
_MOST_SPECTRA, _MOST_SPIKES = 40, 5000
_PHASE_COLUMNS = ("unit", "signal", "channel", "band", "spikes", "phase_deg", "ppc", "p")
_MACRO_CHANNELS = 2


@once
def _micro(neurons: Neurons) -> dict[str, Signal]:
    if (path := micro_path(neurons)) is None:
        return {}
    micro = micro_signal(neurons, path)
    return {_MICRO: micro, _CLEANED: micro._replace(traces=micro.without_spikes)}


@once
def _macro(neurons: Neurons) -> dict[str, Signal]:
    names = neurons.ripple_channels(_MACRO_CHANNELS) if neurons.study.has_signal else ()
    return {name: macro_signal(neurons, name) for name in names}


def _spikes(neurons: Neurons, signal: Signal, unit: int, during: Array | None = None) -> Array:
    times = neurons.trains[unit] - signal.start_s
    stretches = (
        signal.usable if during is None else spans.overlap(signal.usable, during - signal.start_s)
    )
    return np.asarray(times[spans.contains(stretches, times)])


def locking(neurons: Neurons) -> Iterator[Part]:
    neurons.need_ripples()
    micro, macro = _micro(neurons), _macro(neurons)
    signals = {(name, ""): s for name, s in micro.items()} | {
        (_MACRO, c): s for c, s in macro.items()
    }
    if not signals:
        raise LackingError("It needs the run's stored signal, or the microwires' with --micro.")
    rows, found = [], defaultdict[str, dict[str, OverChance]](dict)
    for (name, channel), signal in signals.items():
        for band, (ids, times, angles) in _unit_phases(neurons, signal, channel).items():
            each = list(map(phase.phase_locking, angles))
            rows += [(i, name, channel, band, *one) for i, one in zip(ids, each, strict=True)]
            ppc, p = float(np.mean([one.ppc for one in each])), phase.shared_phase(times, angles).p
            found[channel][f"PPC with {name}: {band}"] = OverChance(ppc, 0, p, len(each))
    if not rows:
        raise LackingError(
            f"No unit has {phase.LEAST_SPIKES} spikes in the signal that is analysed."
        )
    table = pd.DataFrame(rows, columns=_PHASE_COLUMNS)
    table["p_fdr"] = fdr(table["p"])
    lengths = (
        f"{clock(spans.total(s.usable))} of {c or 'the wires'}"
        for (n, c), s in signals.items()
        if n != _CLEANED
    )
    yield Text(f"This uses {', '.join(lengths)}. In the ripple band, only spikes in ripples count.")
    yield _preferred_phases(table[table["band"] == "ripple"])
    yield findings({}, "unit-phase-tests", found)
    yield Text(
        "PPC is the pairwise phase consistency, averaged over units. Its p is Rayleigh's, for the "
        "units sharing a phase from one period of the run to the next. A spike leaks into its own "
        "wire's ripple band, and so makes locking where there is none: trust what remains with "
        "the spikes cut out.",
        "note",
    )
    yield PageTable(
        dict.fromkeys(table.columns, ""), table.to_numpy().tolist(), "unit-phases", shown=0
    )
    name, signal = (_CLEANED, micro[_CLEANED]) if micro else (_MACRO, next(iter(macro.values())))
    if curves := _spectra(neurons, signal, name):
        titles, test = ("Frequency (Hz)", "z, or PPC"), partial(cluster_test, tail=1)
        yield from tested_curves(curves, phase.FREQUENCIES_HZ, titles, "unit-ppc", test)


def _unit_phases(neurons: Neurons, signal: Signal, channel: str) -> dict[str, list[Any]]:
    """For each band: the ids of the units with enough spikes, their times and their phases."""
    ripples = neurons.ripples_on(channel) if channel else neurons.ripples
    found = defaultdict(list)
    for band, hz, during in (
        ("ripple", neurons.study.band_hz, ripples.spans),
        ("2-10 Hz", _SLOW_HZ, None),
    ):
        for trace, units in zip(signal.traces, signal.units, strict=True):
            analytic = phase.analytic_band(trace, signal.rate, hz)
            for unit in units:
                times = _spikes(neurons, signal, unit, during)
                if len(times) >= phase.LEAST_SPIKES:
                    angles = phase.phases_at(analytic, signal.rate, times)
                    found[band].append((neurons.units[unit].id, times, angles))
    return {band: list(zip(*own, strict=True)) for band, own in found.items()}


def _preferred_phases(table: Any) -> Picture:
    groups = list(table.groupby(["signal", "channel"], sort=False))
    figure, axes = charts.panels(2 + _MACRO_CHANNELS, 2.0, sharey=True)
    for panel, ((name, channel), own) in zip(axes, groups, strict=False):
        for colour, chosen in (charts.GREY, own), (charts.BLUE, own[own["p_fdr"] < LEVEL]):
            panel.stairs(
                *np.histogram(chosen["phase_deg"] % 360, 12, (0, 360)), fill=True, color=colour
            )
        panel.set(
            title=charts.label(channel or name, 26),
            xlabel="Ripple phase (°)",
            xticks=range(0, 361, 90),
        )
    charts.hide(axes[len(groups) :])
    axes[0].set_ylabel("Units")
    return charts.picture(figure, "Each unit's preferred phase; 180° is the trough. Blue: locked.")


def _spectra(neurons: Neurons, signal: Signal, name: str) -> dict[str, UnitCurves]:
    ripples = neurons.ripples.spans - signal.start_s
    pairs = {"in less outside ripples": (ripples, spans.without(signal.usable, ripples))}
    for title, outcome in list(neurons.study.outcomes.items())[:1]:
        trials = np.column_stack(outcome[:2]) - signal.start_s
        high, low = (spans.union(trials[half]) for half in outcome.halves)
        pairs[f"high less low {title}"] = high, low
    conditions = {f"{side}{title}": pair[side] for title, pair in pairs.items() for side in (0, 1)}
    pieces, spectra = pieces_of(signal.usable, 2.0), []
    share = _MOST_SPECTRA / max(sum(map(len, signal.units)), 1)
    for trace, units in zip(signal.traces, signal.units, strict=True):
        if units and len(pieces) > 2:
            trains = [
                _spikes(neurons, signal, u)[:_MOST_SPIKES]
                for u in units[:: int(np.ceil(1 / share))]
            ]
            spectra.append(phase.ppc_spectrum(trace, signal.rate, trains, pieces, conditions))
    if not spectra:
        return {}
    by_piece = np.sum([found.by_trial for found in spectra], axis=0)
    by_period = [part.sum(axis=0) for part in np.array_split(by_piece, min(PERIODS, len(pieces)))]
    by_unit = np.vstack([found.z for found in spectra])
    curves = {f"PPC (z), {name}": UnitCurves(by_unit, np.array(by_period))}
    for title in pairs:
        differences = [s.by_condition[f"0{title}"] - s.by_condition[f"1{title}"] for s in spectra]
        curves[f"PPC {title}"] = UnitCurves(np.vstack(differences))
    return {title: own for title, own in curves.items() if np.isfinite(own.by_unit).any()}


def scales(neurons: Neurons) -> Iterator[Part]:
    if not _micro(neurons):
        raise LackingError("It needs the microwires' signal, with --micro.")
    raw, micro = _micro(neurons).values()
    # Both of Tong's controls for leaking spikes: those cut out, and the wires that have none.
    found = {
        f"r of rate and envelope: {name}": _against_envelope(neurons, signal, traces)
        for name, signal, has_units in (
            (_MICRO, raw, True),
            (_CLEANED, micro, True),
            ("wires without units", raw, False),
        )
        if (
            traces := [
                t for t, u in zip(signal.traces, signal.units, strict=True) if bool(u) == has_units
            ]
        )
    }
    wires = _micro_ripples(micro)
    own = [
        firing.size_against_firing(
            sizes, events, [_spikes(neurons, micro, u) for u in units], micro.usable, share=False
        )
        for (events, sizes), units in zip(wires, micro.units, strict=True)
        if units
    ]
    found["r of micro ripple size and rate on its wire"] = _over_wires(own)
    peaks = [events.mean(axis=1) for events, _ in wires]
    trials = [times - micro.start_s for times in trial_times(neurons.study)]
    analytic = np.array(
        [phase.analytic_band(t, micro.rate, neurons.study.band_hz) for t in micro.traces]
    )
    figure, axes = charts.panels(_MACRO_CHANNELS, 2.2, sharey=True)
    by_channel: dict[str, dict[str, OverChance]] = {}
    for panel, channel in zip(axes, neurons.ripple_channels(_MACRO_CHANNELS), strict=False):
        windows, times, sizes = neurons.ripples_on(channel)
        windows, times = windows - micro.start_s, times - micro.start_s
        inside = spans.contains(micro.usable, times, 0.05, 0.05)
        couplings = [coupling(times, wire, micro.usable, trials) for wire in peaks]
        by_channel[channel] = results = {
            "micro-macro synchrony": _over_wires(
                [OverChance(c.synchrony, 1, c.p, 1) for c in couplings]
            ),
            "r of macro ripple size and share of wires with one": firing.size_against_firing(
                sizes[inside], windows[inside], peaks, micro.usable
            ),
            "r of macro ripple size and the wires' alignment": phase.wire_alignment(
                analytic, micro.rate, windows[inside], sizes[inside]
            ),
        }
        if macro := _macro(neurons).get(channel):
            results["r of rate and envelope: macro"] = _against_envelope(
                neurons, macro, macro.traces
            )
        counts, predictor = np.nansum([c[1:3] for c in couplings], axis=0)
        charts.correlogram(panel, counts, predictor)
        panel.set(title=charts.label(channel), xlabel="Micro ripple, from the macro peak (ms)")
    charts.hide(axes[len(by_channel) :])
    axes[0].set_ylabel("Pairs, over the wires")
    yield charts.picture(
        figure, "Micro ripples are those of tong-relaxed, with the spikes cut out. Orange: chance."
    )
    yield findings(found, "unit-micro-tests", by_channel)
    yield Text(
        "Over several wires, the value is their mean, and p the least after correction.", "note"
    )


def bimodality(neurons: Neurons) -> Iterator[Part]:
    def of_envelope(signal: Signal) -> OverChance:
        bands = (phase.analytic_band(t, signal.rate, neurons.study.band_hz) for t in signal.traces)
        return _over_wires([envelope_bimodality(abs(b), signal.rate, signal.usable) for b in bands])

    start_s = neurons.observed[0, 0]
    observed = spans.overlap(neurons.observed, [start_s, start_s + neurons.study.options.micro_s])
    found = {"dip (z) of the units' rate": rate_bimodality(neurons.trains, observed)}
    if micro := _micro(neurons).get(_CLEANED):
        found["dip (z) of the envelope: micro"] = of_envelope(micro)
    by_channel = {
        name: {"dip (z) of the envelope: macro": of_envelope(signal)}
        for name, signal in _macro(neurons).items()
    }
    yield findings(found, "unit-bimodality-tests", by_channel)
    yield Text(
        "Hartigan's dip is large where values fall into two modes, such as rest and bouts. Its z "
        "is among uniform samples, so one peaked mode gives less than 0. For the rate, chance is "
        "that of the units' trains shifted apart.",
        "note",
    )


def _against_envelope(neurons: Neurons, signal: Signal, traces: list[Array]) -> OverChance:
    envelope = sum(
        np.abs(phase.analytic_band(t, signal.rate, neurons.study.band_hz)) for t in traces
    )
    return firing.rate_against_envelope(
        neurons.pooled - signal.start_s, np.asarray(envelope), signal.rate, signal.usable
    )


def _micro_ripples(micro: Signal) -> list[tuple[Array, Array]]:
    """Each wire's spans and amplitudes."""
    times = np.arange(len(micro.traces[0])) / micro.rate
    samples = np.where(spans.contains(micro.usable, times), micro.traces, np.nan).T
    found = detect_ripples(ArrayRecording(samples, micro.rate), "tong-relaxed", Config()).channels
    return [
        (wire.spans[wire.is_ripple] / micro.rate, wire.measures[wire.is_ripple, 0])
        for wire in found
    ]


def _over_wires(results: list[OverChance]) -> OverChance:
    value, chance, _, _ = known_mean(np.reshape(results, (-1, 4)))
    corrected = fdr([result.p for result in results])
    least = float(np.fmin.reduce(corrected, initial=np.nan))
    return OverChance(value, chance, least, len(results))
