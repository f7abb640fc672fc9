"""One figure of a run: its rate, its ripples channel by channel, and some of them in the signal."""

import math
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.signal import butter, sosfiltfilt

from rtripple.study.result import tables
from rtripple.study.result.contents import Contents
from rtripple.study.result.timeline import TimelineSignal
from rtripple.study.signal.spans import covered, without
from rtripple.text import printable

_RIPPLE_COLOUR = "#0072b2"
_UNSEARCHED_COLOUR = "#e3e6ea"
_MARK_COLOURS = {"marker": "#009e73", "trigger": "#d55e00", "sham": "#cc79a7"}
_RATE_BINS = 40
_LEAST_BIN_S = 10.0  # a shorter bin holds too few ripples for a rate
_MOST_NAMES = 40  # that fit beside the raster
_EXAMPLE_PERCENTILES = (10, 35, 65, 90)  # of amplitude, so that the examples are not only the best
_EXAMPLE_REACH_S = 0.2


def overview(contents: Contents) -> Figure:
    ripples = tables.ripples(contents)
    measured = ripples.dropna(subset="amplitude_uv").sort_values("amplitude_uv")
    has_examples = contents.source is not None and len(measured) > 0
    raster_in = 0.8 + 0.14 * min(len(contents.channels), _MOST_NAMES)
    heights_in = [1.4, raster_in, 2.6] if has_examples else [1.4, raster_in]
    figure = pyplot.figure(figsize=(10, sum(heights_in) + 1.2), layout="constrained")
    grid = figure.add_gridspec(len(heights_in), 1, height_ratios=heights_in)
    rate = figure.add_subplot(grid[0])
    _draw_rate(rate, contents, ripples)
    _draw_raster(figure.add_subplot(grid[1], sharex=rate), contents, ripples)
    if has_examples:
        signal, band_hz = TimelineSignal(contents), contents.run.config.detector.band_hz
        ranks = sorted({len(measured) * share // 100 for share in _EXAMPLE_PERCENTILES})
        cells = grid[2].subgridspec(2, len(_EXAMPLE_PERCENTILES), height_ratios=[3, 2])
        for place, ripple in enumerate(measured.iloc[ranks].itertuples()):
            wide = figure.add_subplot(cells[0, place])
            narrow = figure.add_subplot(cells[1, place], sharex=wide)
            _draw_example(wide, narrow, signal, ripple, band_hz)
            if place == 0:
                wide.set_ylabel("Signal\n(µV)")
                narrow.set_ylabel(f"{band_hz[0]:g}-{band_hz[1]:g} Hz\n(µV)")
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _draw_rate(axes: Axes, contents: Contents, ripples: Any) -> None:
    end_s = contents.end_s or 1.0
    edges = np.linspace(0, end_s, int(np.clip(end_s // _LEAST_BIN_S, 1, _RATE_BINS)) + 1)
    counts, _ = np.histogram(ripples["peak"], edges)
    searched = [covered(spans, edges[:-1], edges[1:]) for spans in contents.searched.values()]
    seconds = np.sum(searched, axis=0)
    # A bin that was hardly searched would show one ripple as a towering rate.
    seconds[np.max(searched, axis=0) < edges[1] / 4] = np.nan
    axes.stairs(60 * counts / seconds, edges, baseline=None, color=_RIPPLE_COLOUR, linewidth=1.5)
    axes.set(xlim=(0, end_s), ylabel="Ripples a minute\non a channel")
    axes.set_ylim(0, max(axes.get_ylim()[1], 1))
    axes.set_title(f"Ripples: {len(ripples)}", loc="left")
    axes.tick_params(labelbottom=False)


def _draw_raster(axes: Axes, contents: Contents, ripples: Any) -> None:
    for row, spans in enumerate(contents.searched.values()):
        holes = [(start, end - start) for start, end in without([0, contents.end_s], spans)]
        axes.broken_barh(holes, (row - 0.5, 1), color=_UNSEARCHED_COLOUR, linewidth=0)
    rows = ripples["channel"].map({name: row for row, name in enumerate(contents.channels)})
    rows = rows.to_numpy(float)
    axes.vlines(ripples["peak"], rows - 0.4, rows + 0.4, color=_RIPPLE_COLOUR, linewidth=0.8)
    keys: list[Any] = [Patch(color=_UNSEARCHED_COLOUR, label="not searched")]
    spacing = max(1, len(contents.channels) / _MOST_NAMES)
    top = -0.5
    for kind, colour in _MARK_COLOURS.items():
        if len(times := contents.of_kind(kind)["onset"]):
            heights = np.full(len(times), top - spacing / 2)
            keys += axes.plot(times, heights, "|", color=colour, label=kind)
            top -= spacing
    named = range(0, len(contents.channels), math.ceil(spacing))
    names = [printable(contents.channels[row]) for row in named]
    axes.set_yticks(named, names, parse_math=False, fontsize="small")
    axes.set(ylim=(len(contents.channels) - 0.5, top), xlabel="Time (s)")
    axes.legend(
        handles=keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=len(keys), frameon=False
    )


def _draw_example(
    wide: Axes, narrow: Axes, signal: TimelineSignal, ripple: Any, band_hz: tuple[float, float]
) -> None:
    peak, reach = round(ripple.peak * signal.rate), round(_EXAMPLE_REACH_S * signal.rate)
    trace = signal.read(peak - reach, peak + reach)[:, signal.channels.index(ripple.channel)]
    is_known = np.isfinite(trace)
    if is_known.any():
        trace -= np.median(trace[is_known])
    time_ms = 1000 * np.arange(-reach, reach) / signal.rate
    wide.plot(time_ms, trace, color="black", linewidth=0.7)
    if band_hz[1] < signal.rate / 2:
        band = butter(2, band_hz, "bandpass", fs=signal.rate, output="sos")
        passed = sosfiltfilt(band, np.where(is_known, trace, 0))
        narrow.plot(time_ms, np.where(is_known, passed, np.nan), color=_RIPPLE_COLOUR, lw=0.8)
    start_ms = 1000 * (ripple.onset - ripple.peak)
    for axes in wide, narrow:
        axes.axvspan(start_ms, start_ms + 1000 * ripple.duration, color=_RIPPLE_COLOUR, alpha=0.1)
    title = f"{printable(ripple.channel)} at {ripple.peak:.1f} s\n{ripple.verdict}"
    wide.set_title(title, loc="left", fontsize="small", parse_math=False)
    wide.tick_params(labelbottom=False)
    narrow.set_xlabel("From the peak (ms)")
