"""Sections that relate ripples to other channels, the delta band and high-frequency power."""

from collections.abc import Iterator

import numpy as np
from pandas import DataFrame

from rtripple.study.analysis import correlogram, jitter
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.phase_amplitude import AMPLITUDE_HZ, PHASE_HZ
from rtripple.study.analysis.power import FREQUENCIES_HZ, TIMES_S
from rtripple.study.analysis.run import rhythms
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.task import trial_times
from rtripple.study.analysis.statistics import (
    LEVEL,
)
from rtripple.study.report import charts
from rtripple.study.report.page import (
    Part,
    Picture,
    Text,
    clock,
    table_of,
)

_DRAWN_PAIRS = 3
_DRAWN_CHANNELS = 4


def coupling(run: AnalysedRun) -> Iterator[Part]:
    tests, correlograms = rhythms.coupling_tests(run), rhythms.correlograms(run)
    scope, coupled = "", len(rhythms.coupled_channels(run))
    if coupled < len(run.channels):
        scope = f", among the {coupled} channels with most ripples"
    yield Text(
        f"{np.sum(tests['p_holm'] < LEVEL)} of {len(tests)} pairs have more ripples within 50 ms "
        f"of each other than chance gives (corrected p < {LEVEL}){scope}. Channels that share a "
        "contact are not compared."
    )
    yield from _beyond_floor(tests)
    yield _correlograms(correlograms)
    headings = {"peak_lag_ms": "Peak lag (ms)", "p_holm": "p, corrected for pairs"}
    yield table_of(tests, "coupling", headings, shown=10)
    yield Text(f"{_chance(run, correlogram.WINDOW_S)} Holm's correction is over the pairs.", "note")
    yield table_of(correlograms, "correlograms", shown=0)


def _beyond_floor(tests: DataFrame) -> Iterator[Text]:
    found = tests["p_beyond_floor_holm"][tests["p_holm"] < LEVEL].dropna()
    if lost := np.sum(found >= LEVEL):
        yield Text(
            f"For {lost} of these, it does not hold beyond the noise, so it may be broadband high "
            "gamma.",
            "warning",
        )


def _chance(run: AnalysedRun, window_s: float) -> str:
    kept = "bursts and changes of state"
    if trial_times(run):
        kept = "bursts, changes of state and what follows the task's markers"
    return f"For chance, the ripples are moved within {window_s:g} s, which keeps {kept}."


def _correlograms(bins: DataFrame) -> Picture:
    pairs = bins.groupby(["first", "second"], sort=False)
    together_ms = 1000 * correlogram.SYNCHRONY_S
    figure, axes = charts.panels(_DRAWN_PAIRS, 2.3)
    for panel, (pair, own) in zip(axes, pairs, strict=False):
        panel.axvspan(-together_ms, together_ms, color=charts.SHADE)
        charts.correlogram(panel, own["count"], own["predictor"])
        panel.locator_params(axis="y", integer=True)
        title = " \N{RIGHTWARDS ARROW} ".join(charts.label(name, 16) for name in pair)
        panel.set(title=title, xlabel="Lag (ms)", ylim=(0, max(1.1 * own["count"].max(), 5)))
    charts.hide(axes[len(pairs) :])
    axes[0].set_ylabel("Pairs of ripples")
    return charts.picture(
        figure,
        "The strongest pairs. At a positive lag the second channel follows. Orange: by chance. "
        "Synchrony is the ratio of the two in the shaded band, so 1 is chance. A noisy reference "
        "that both share couples them at zero lag.",
    )


def power_elsewhere(run: AnalysedRun) -> Iterator[Part]:
    pairs = list(rhythms.power_elsewhere(run).itertuples())
    strongest = sorted(pairs, key=lambda pair: -np.nansum(pair.z**2) * pair.ripples)[:_DRAWN_PAIRS]
    figure, axes = charts.panels(_DRAWN_PAIRS, 2.5, sharey=True)
    limit = charts.colour_limit([pair.z for pair in strongest])
    for panel, pair in zip(axes, strongest, strict=False):
        drawn = charts.spectrogram(panel, TIMES_S, FREQUENCIES_HZ, pair.z, limit)
        source, other = charts.label(pair.ripple_channel, 12), charts.label(pair.other_channel, 12)
        panel.set_title(f"{other}, at {pair.ripples} ripples of {source}")
        panel.set_xlabel("Time from ripple (s)")
    charts.hide(axes[len(strongest) :])
    axes[0].set_ylabel("Frequency (Hz)")
    figure.colorbar(drawn, ax=axes, pad=0.01, label="z")
    yield charts.picture(
        figure,
        f"The strongest of {len(pairs)} pairs, less the power 1 to 2 s away. Being chosen so, they "
        "show some pattern even by chance; a group report tests them. A shared reference also "
        "carries ripples across.",
    )
    rows = [
        (pair.ripple_channel, pair.other_channel, pair.ripples, hz, z)
        for pair in pairs
        for hz, z in zip(FREQUENCIES_HZ, pair.z[:, len(TIMES_S) // 2], strict=True)
    ]
    columns = ["ripple_channel", "other_channel", "ripples", "frequency_hz", "z_at_peak"]
    yield table_of(DataFrame(rows, columns=columns), "power-elsewhere", shown=0)


def high_frequency(run: AnalysedRun) -> Iterator[Part]:
    powers, tests = rhythms.trial_power(run), rhythms.high_frequency_tests(run)
    figure, axes = charts.panels(_DRAWN_CHANNELS, 2.3, sharey=True)
    for panel, (name, own) in zip(axes, powers.items(), strict=False):
        panel.plot(own.rate_hz, own.power_without, ".", color=charts.GREY, markersize=3)
        panel.plot(own.rate_hz, own.power, ".", color=charts.BLUE, markersize=3)
        panel.set(title=charts.label(name), xlabel="Ripples / s")
    charts.hide(axes[len(powers) :])
    axes[0].set_ylabel("Power at 70-200 Hz (z)")
    yield charts.picture(figure, "Blue: each trial. Grey: the same without its ripples' samples.")
    headings = {
        "r_without": "r without the ripples' samples",
        "p_without": "p",
        "p_without_holm": "p, corrected",
    }
    yield table_of(tests, "high-frequency-power", headings)
    yield Text(
        "What remains without the ripples' samples is broadband activity that goes with ripples, "
        "or that is taken for them. Both drift, so each p tests only their changes from trial to "
        "trial. Holm's correction is over this table, for each of the two measures.",
        "note",
    )


def delta(run: AnalysedRun) -> Iterator[Part]:
    """Slow waves at ripples, and their hold on fast amplitudes. Either may be lacking."""
    parts: list[Part] = []
    lacking = []
    for make in _delta_at_ripples, _phase_amplitude:
        try:
            parts += make(run)
        except LackingError as error:
            lacking.append(error)
    if not parts:
        raise lacking[0]
    yield from parts


def _delta_at_ripples(run: AnalysedRun) -> Iterator[Part]:
    tests = rhythms.delta_tests(run)
    yield Text(
        f"On {np.sum(tests['p_holm'] < LEVEL)} of {len(tests)} channels, ripples prefer a phase of "
        f"0.5-2 Hz more than by chance (corrected p < {LEVEL}). This uses "
        f"{clock(len(run.excerpt.samples) / run.excerpt.rate)} of the channels with most ripples."
    )
    yield from _beyond_floor(tests)
    figure, axes = charts.panels(_DRAWN_CHANNELS, 2.0)
    for panel, test in zip(axes, tests.sort_values("p", kind="stable").itertuples(), strict=False):
        charts.phase_histogram(panel, test.phases_deg, charts.BLUE)
        panel.set_title(charts.label(test.channel))
    charts.hide(axes[len(tests) :])
    axes[0].set_ylabel("Ripples")
    yield charts.picture(
        figure,
        "0° is the crest and ±180° the trough. A sharp wave or spike at the ripple "
        "also pulls the phase.",
    )
    headings = {"strength": "Vector length", "p_holm": "p, corrected for channels"}
    yield table_of(tests.drop(columns="phases_deg"), "delta-phase", headings)
    clear = " Ripples within 2 s of a stimulation are left out." if len(run.artifacts) else ""
    chance = _chance(run, jitter.WINDOW_S)
    yield Text(f"{chance}{clear} Holm's correction is over the channels.", "note")


def _phase_amplitude(run: AnalysedRun) -> Iterator[Part]:
    tests, maps = rhythms.phase_amplitude_tests(run), rhythms.comodulograms(run)
    strongest = tests.sort_values(["p", "coupling"], ascending=[True, False])[:_DRAWN_CHANNELS]
    excess = {name: maps[name].coupling - maps[name].chance for name in strongest["channel"]}
    figure, axes = charts.panels(_DRAWN_CHANNELS, 2.4, sharey=True)
    limit = charts.colour_limit(list(excess.values()))
    for panel, (name, own) in zip(axes, excess.items(), strict=False):
        drawn = charts.spectrogram(panel, PHASE_HZ, AMPLITUDE_HZ, own, limit)
        panel.set(title=charts.label(name), xlabel="Phase (Hz)")
    charts.hide(axes[len(excess) :])
    axes[0].set_ylabel("Amplitude (Hz)")
    figure.colorbar(drawn, ax=axes, pad=0.01, label="Coupling, less chance")
    yield Text("Phase-amplitude coupling", "heading")
    yield charts.picture(figure, "Sharp or lopsided waves also give coupling, by their harmonics.")
    headings = {"phase_hz": "Phase (Hz)", "amplitude_hz": "Amplitude (Hz)"}
    yield table_of(tests, "phase-amplitude", headings)
    yield Text(
        "Each row is a channel's strongest pair of frequencies, and its p allows for that choice. "
        "Holm's correction is over the channels.",
        "note",
    )
