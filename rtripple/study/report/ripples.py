"""Sections about what the ripples are like."""

from collections.abc import Iterator
from itertools import chain, islice, zip_longest
from typing import Any

import numpy as np

from rtripple.arrays import Array
from rtripple.study.analysis import mean_ripple, ripple_attributes
from rtripple.study.analysis.attributes import intervals, uninterrupted
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.shape import SNIPPET_REACH_S
from rtripple.study.events import middles
from rtripple.study.report import charts
from rtripple.study.report.gallery import REACH_S, Cell, sheet
from rtripple.study.report.page import PageTable, Part, Text, number
from rtripple.study.signal import spans

_MOST_AVERAGED = 150
_PAPERS = (
    ("Kunz 2022", "8.2", "", "45", "92.6", ""),
    ("Sakon & Kahana 2021", "15-30", "", "mostly 20-40", "near 90", ""),
    ("Chen 2021", "1.4-2.2", "0.42", "", "", ""),
    ("Tong 2021 (cortex)", "21", "", "", "", ""),
)


def attributes(run: AnalysedRun) -> Iterator[Part]:
    run.need_ripples()
    ripples, whole = run.ripples, uninterrupted(run.ripples)
    figure, axes = charts.panels(4, 2.1)
    charts.histogram(axes[0], 1000 * whole["duration"], "Duration (ms)")
    charts.histogram(axes[1], whole["frequency_hz"], "Peak frequency (Hz)")
    charts.histogram(axes[2], whole["amplitude_uv"], "Amplitude (µV)")
    charts.histogram(axes[3], intervals(ripples, run.running), "Interval (s)")
    axes[0].set_ylabel("Ripples")
    for panel, published in (axes[0], 45), (axes[1], 92.6):
        if panel.patches:
            panel.axvline(published, color=charts.ORANGE, linestyle="--", linewidth=1)
    yield charts.picture(figure, "Black: this run's median. Dashed: Kunz 2022, in humans.")

    own = ripple_attributes(ripples, run.running, len(run.channels))
    rate = run.per_min(run.channels)
    floors = list(run.floor_per_min.values())
    floor = np.mean(floors) if floors else None
    columns = {
        "source": "Source",
        "per_min": "Per channel and minute",
        "noise_floor_per_min": "Noise floor",
        "duration_ms": "Duration (ms)",
        "frequency_hz": "Frequency (Hz)",
        "amplitude_uv": "Amplitude (µV)",
    }
    row = ("This run", rate, floor, own.duration_ms, own.frequency_hz, own.amplitude_uv)
    yield PageTable(columns, [row, *_PAPERS], "attributes")
    yield Text(
        "The papers studied humans, all but Tong in the hippocampus. Their detectors,"
        " thresholds and regions differ, and each defines duration its own "
        "way, so expect the same order of size and no more.",
        "note",
    )
    if len(whole) < len(ripples):
        yield Text("Interrupted ripples count in rates, and not in the other attributes.", "note")
    yield Text(f"Verdicts on ripples, once each was over: {_tally(ripples['verdict'])}.")


def shape(run: AnalysedRun) -> Iterator[Part]:
    run.need_ripples()
    snippets = [s for _, s in islice(_snippets(run, run.ripples, SNIPPET_REACH_S), _MOST_AVERAGED)]
    if not snippets:
        raise LackingError("No ripple has 0.75 s of stored signal on either side.")
    mean = mean_ripple(np.array(snippets), run.traces.rate, run.band_hz)
    time_ms, hz = 1000 * mean.time_s, mean.frequency_hz
    figure, (wave, image, spectrum) = charts.panels(3, 2.7, width_ratios=(3, 3, 2))
    wave.plot(time_ms, mean.raw_uv, color=charts.INK, linewidth=1, label="as recorded")
    wave.plot(time_ms, mean.band_uv, color=charts.BLUE, linewidth=1, label="ripple band")
    wave.set(title="Waveform", xlabel="Time from trough (ms)", ylabel="µV")
    wave.legend(loc="best", handlelength=1, borderaxespad=0.1)
    extent = (time_ms[0], time_ms[-1], hz[0], hz[-1])
    drawn = image.imshow(mean.spectrogram_db, "magma", origin="lower", extent=extent, aspect="auto")
    image.set(title="Spectrogram (dB)", xlabel="Time from trough (ms)", ylabel="Frequency (Hz)")
    figure.colorbar(drawn, pad=0.02)
    spectrum.axvspan(*run.band_hz, color=charts.SHADE)
    spectrum.plot(hz, mean.spectrum_db, color=charts.BLUE)
    spectrum.set(title="Spectrum", xlabel="Frequency (Hz)", ylabel="dB above the surround")
    yield charts.picture(
        figure,
        f"Mean of {len(snippets):,} of the {len(run.ripples):,} ripples; its spectrum peaks at "
        f"{hz[mean.spectrum_db.argmax()]:.0f} Hz. Ripples make an island in the spectrogram; "
        "spikes and artifacts make a column."
        + " Ripples near a trigger are left out if there are others."
        * bool(len(run.stimulated)),
    )
    waveform = {"time_s": "", "raw_uv": "", "band_uv": ""}
    yield PageTable(waveform, np.column_stack(mean[:3]).tolist(), "mean-waveform", shown=0)
    power = np.column_stack([hz, mean.spectrum_db]).tolist()
    yield PageTable({"frequency_hz": "", "power_db": ""}, power, "mean-spectrum", shown=0)
    step = max(len(time_ms) // 80, 1)
    rows = np.column_stack([mean.time_s, mean.spectrogram_db.T])[::step].tolist()
    columns = dict.fromkeys(["time_s", *(f"db_at_{f:.1f}_hz" for f in hz)], "")
    yield PageTable(columns, rows, "mean-spectrogram", shown=0)


def gallery(run: AnalysedRun) -> Iterator[Part]:
    if run.ripples.empty and run.rejected.empty:
        raise LackingError("Nothing was detected or rejected.")
    yield Text(
        "A random sample, 300 ms of each: as recorded, and in the ripple band. Each trace has its "
        "own scale, with its range in µV beside it. Shaded: the event. Upright line: the decision.",
        "note",
    )
    yield Text("Accepted", "heading")
    yield sheet(run, _cells(run, run.ripples), charts.BLUE)
    yield Text("Rejected", "heading")
    if not run.rejected.empty:
        yield Text(f"By reason: {_tally(run.rejected['reason'])}.")
    reasons = run.rejected.groupby("reason", dropna=False)
    in_turn = zip_longest(*(_cells(run, rows) for _, rows in reasons))
    yield sheet(run, filter(None, chain.from_iterable(in_turn)), charts.ORANGE)


def _cells(run: AnalysedRun, events: Any) -> Iterator[Cell]:
    for event, trace in _snippets(run, events, REACH_S):
        span = event.onset, event.onset + np.nan_to_num(event.duration)
        middle_s = event.peak if np.isfinite(event.peak) else sum(span) / 2
        what = event.reason or f"{number(event.frequency_hz)} Hz, {event.verdict or 'no verdict'}"
        yield Cell(event.channel, middle_s, span, event.decided, what, trace)


def _snippets(run: AnalysedRun, events: Any, reach_s: float) -> Iterator[tuple[Any, Array]]:
    """Events in a seeded random order, each with its signal, passing over those without.

    Those near a trigger come only if there is no other, since its artifact would dwarf them.
    """
    calm = spans.without([-np.inf, np.inf], run.stimulated)
    is_calm = spans.contains(calm, middles(events), reach_s, reach_s)
    events = events[is_calm] if is_calm.any() else events
    sample = events.sample(min(len(events), 4 * _MOST_AVERAGED), random_state=0)
    for event, middle_s in zip(sample.itertuples(), middles(sample), strict=True):
        if (trace := run.traces.around(event.channel, middle_s, reach_s)) is not None:
            yield event, trace


def _tally(words: Any) -> str:
    return ", ".join(f"{word} {n:,}" for word, n in words.fillna("none").value_counts().items())
