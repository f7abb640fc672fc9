"""The section on power in other channels around ripples."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

from rtripple.arrays import Array
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.power import LockedPower, ripple_locked_power
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.report import charts
from rtripple.study.report.page import PageTable, Part
from rtripple.study.signal import spans
from rtripple.study.signal.spans import true_runs

_RIPPLE_CHANNELS, _OTHER_CHANNELS, _DRAWN = 4, 16, 3
_LEAST_RIPPLES = 10
SPIKE_MARGIN_S = 1.0
_SPIKE_IQR = 4


def locked_power(run: AnalysedRun) -> dict[tuple[str, str], LockedPower]:
    """By ripple channel and other channel. Those that share a contact make no pair."""
    run.need_ripples()
    _, start_s, rate, samples = run.excerpt
    every, sources = run.header["detection_channels"], run.busiest(_RIPPLE_CHANNELS)
    others = every[:: -(-len(every) // _OTHER_CHANNELS)]
    traces = run.traces.read(others, start_s, len(samples))
    results: dict[tuple[str, str], LockedPower] = {}
    for other, trace in zip(others, () if traces is None else traces.T, strict=False):
        own = run.traces.contacts_of(other)
        names = [name for name in sources if not own & run.traces.contacts_of(name)]
        if not names or not np.isfinite(trace).all() or not np.ptp(trace):
            continue
        holes = np.vstack([run.artifacts - start_s, _spikes(trace, rate)])
        usable = spans.without([0, len(trace) / rate], holes)
        found = ripple_locked_power(trace, rate, [run.peaks[n] - start_s for n in names], usable)
        results |= {
            (n, other): r for n, r in zip(names, found, strict=True) if r.ripples >= _LEAST_RIPPLES
        }
    if not results:
        raise LackingError(
            f"It needs {_LEAST_RIPPLES} ripples on one channel, and another channel that shares no "
            "contact with it and is free of spikes at those times."
        )
    return results


def section(run: AnalysedRun) -> Iterator[Part]:
    results = locked_power(run)
    strongest = sorted(results, key=lambda pair: -_size(results[pair]))[:_DRAWN]
    figure, axes = charts.panels(_DRAWN, 2.5, sharey=True)
    limit = charts.colour_limit([results[pair].z for pair in strongest])
    for panel, pair in zip(axes, strongest, strict=False):
        drawn = charts.spectrogram(panel, *results[pair][:3], limit)
        title = "{1}, at {2} ripples of {0}".format(
            *(charts.label(n, 12) for n in pair), results[pair].ripples
        )
        panel.set(title=title, xlabel="Time from ripple (s)")
    charts.hide(axes[len(strongest) :])
    axes[0].set_ylabel("Frequency (Hz)")
    figure.colorbar(drawn, ax=axes, pad=0.01, label="z")
    yield charts.picture(
        figure,
        f"The strongest of {len(results)} pairs. Being chosen so, they show some pattern even by "
        "chance; a group report tests them. A shared reference also carries ripples across.",
    )
    rows = [
        (*pair, found.ripples, hz, z)
        for pair, found in results.items()
        for hz, z in zip(found.frequency_hz, found.z[:, len(found.time_s) // 2], strict=True)
    ]
    columns = ("ripple_channel", "other_channel", "ripples", "frequency_hz", "z_at_peak")
    yield PageTable(dict.fromkeys(columns, ""), rows, "power-elsewhere", shown=0)


def _size(found: LockedPower) -> float:
    return float(np.nansum(found.z**2) * found.ripples)


def _spikes(trace: Array, rate: float) -> Array:
    """Within a second of where the signal or its slope lies 4 IQR from its median, as in Kunz."""
    beyond = np.zeros(len(trace), bool)
    for sign in trace - uniform_filter1d(trace, round(2 * rate)), np.gradient(trace):
        low, median, high = np.percentile(sign, [25, 50, 75])
        beyond |= np.abs(sign - median) > _SPIKE_IQR * (high - low)
    return np.asarray(true_runs(beyond) / rate + [-SPIKE_MARGIN_S, SPIKE_MARGIN_S])
