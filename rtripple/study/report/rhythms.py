"""Sections that relate ripples to other channels and to the delta band."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from rtripple.arrays import Array
from rtripple.study import analysis
from rtripple.study.analysis.correlogram import SYNCHRONY_S, Coupling
from rtripple.study.analysis.delta import LEAST_RIPPLES, PhaseLocking
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.task import trial_times
from rtripple.study.analysis.statistics import LEVEL, holm
from rtripple.study.report import charts
from rtripple.study.report.page import PageTable, Part, Picture, Text, clock, number
from rtripple.study.signal import spans

_MOST_COUPLED_CHANNELS = 32
_DRAWN_PAIRS = 3


def coupling(run: AnalysedRun) -> Iterator[Part]:
    names = [name for name in run.busiest(_MOST_COUPLED_CHANNELS) if len(run.peaks[name])]
    if len(names) < 2:
        raise LackingError("Coupling needs ripples on two channels.")
    trials = trial_times(run)

    def both_searched(a: str, b: str) -> Array:
        return spans.without(run.running, np.vstack([run.outages[a], run.outages[b]]))

    pairs = {
        (a, b): analysis.coupling(run.peaks[a], run.peaks[b], both_searched(a, b), trials)
        for a, b in combinations(names, 2)
    }
    pairs = dict(sorted(pairs.items(), key=lambda pair: pair[1].p))
    corrected = holm([result.p for result in pairs.values()])
    scope = f", among the {len(names)} channels with most ripples" * (
        len(names) < len(run.channels)
    )
    yield Text(
        f"{np.sum(corrected < LEVEL)} of {len(pairs)} pairs have more ripples within 50 ms of "
        f"each other than chance gives (corrected p < {LEVEL}){scope}. Chance is that of "
        + ("the same moment in other trials." if trials else "shifts by 1 to 10 s.")
    )
    yield _correlograms(dict(list(pairs.items())[:_DRAWN_PAIRS]))
    columns = {
        "first": "First",
        "second": "Second",
        "synchrony": "Synchrony",
        "peak_lag_ms": "Peak lag (ms)",
        "p": "p",
        "p_holm": "p, corrected for pairs",
    }
    rows = [
        (*pair, result.synchrony, 1000 * result.lag_s, result.p, p)
        for (pair, result), p in zip(pairs.items(), corrected, strict=True)
    ]
    yield PageTable(columns, rows, "coupling", shown=10)
    bins = [
        (*pair, *row) for pair, result in pairs.items() for row in zip(*result[:3], strict=True)
    ]
    columns = dict.fromkeys(("first", "second", "lag_s", "count", "predictor"), "")
    yield PageTable(columns, bins, "correlograms", shown=0)


def _correlograms(pairs: dict[tuple[str, str], Coupling]) -> Picture:
    figure, axes = charts.panels(_DRAWN_PAIRS, 2.3)
    for panel, (pair, result) in zip(axes, pairs.items(), strict=False):
        panel.axvspan(-1000 * SYNCHRONY_S, 1000 * SYNCHRONY_S, color=charts.SHADE)
        charts.correlogram(panel, result.counts, result.predictor)
        panel.locator_params(axis="y", integer=True)
        title = " \N{RIGHTWARDS ARROW} ".join(charts.label(name, 16) for name in pair)
        panel.set(title=title, xlabel="Lag (ms)", ylim=(0, max(1.1 * result.counts.max(), 5)))
    for panel in axes[len(pairs) :]:
        panel.set_axis_off()
    axes[0].set_ylabel("Pairs of ripples")
    return charts.picture(
        figure,
        "The strongest pairs. At a positive lag the second channel follows. Orange: the shifted "
        "predictor. Synchrony is the ratio of the two in the shaded band; 1 is chance. Channels "
        "that share a contact or a reference couple at zero lag for that reason alone.",
    )


def delta(run: AnalysedRun) -> Iterator[Part]:
    run.need_ripples()
    names, start_s, rate, samples = run.excerpt
    results = {
        name: analysis.delta_phase_locking(trace, rate, run.peaks[name] - start_s)
        for name, trace in zip(names, samples.T, strict=True)
    }
    results = {name: result for name, result in results.items() if len(result.phases_deg)}
    if not results:
        raise LackingError(f"No channel has {LEAST_RIPPLES} ripples in one unbroken stretch.")
    corrected = holm([result.p for result in results.values()])
    yield Text(
        f"On {np.sum(corrected < LEVEL)} of {len(results)} channels, ripples prefer a phase of "
        f"0.5-2 Hz more than with shuffled intervals (corrected p < {LEVEL}). This uses "
        f"{clock(len(samples) / rate)} of the channels with most ripples."
    )
    yield _phase_histograms(dict(sorted(results.items(), key=lambda item: item[1].p)[:4]))
    columns = {
        "channel": "Channel",
        "ripples": "Ripples",
        "mean_deg": "Mean phase (°)",
        "strength": "Vector length",
        "rayleigh_z": "Rayleigh z",
        "p": "p",
        "p_holm": "p, corrected for channels",
    }
    rows = [
        (name, len(result.phases_deg), *result[1:], p)
        for (name, result), p in zip(results.items(), corrected, strict=True)
    ]
    yield PageTable(columns, rows, "delta-phase")
    if len(run.stimulated):
        yield Text(
            "If the run's triggers stimulated, their artifacts bias these phases.", "warning"
        )


def _phase_histograms(results: dict[str, PhaseLocking]) -> Picture:
    figure, axes = charts.panels(4, 2.0)
    for panel, (name, result) in zip(axes, results.items(), strict=False):
        panel.stairs(
            *np.histogram(result.phases_deg, 12, (-180, 180)), fill=True, color=charts.BLUE
        )
        panel.set(title=f"{charts.label(name, 14)}, p = {number(result.p)}", xlabel="Phase (°)")
        panel.set_xticks(range(-180, 181, 90))
    for panel in axes[len(results) :]:
        panel.set_axis_off()
    axes[0].set_ylabel("Ripples")
    return charts.picture(
        figure,
        "0° is the crest and ±180° the trough. A sharp wave, spike or stimulation artifact at the "
        "ripple also pulls the phase.",
    )
