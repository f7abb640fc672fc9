"""How a run's spikes lock to the phase of its signals, after Tong et al. (2021)."""

from collections import defaultdict
from itertools import product
from typing import NamedTuple

import numpy as np
from pandas import DataFrame

from rtripple.arrays import Array
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.once import once
from rtripple.study.analysis.statistics import OverChance
from rtripple.study.analysis.units import phase, spike_locking
from rtripple.study.analysis.units.chance import LEAST_TRIALS, PIECE_S, in_one_order, moved
from rtripple.study.analysis.units.run.findings import Curve, Curves, corrected, findings
from rtripple.study.analysis.units.run.neurons import Neurons
from rtripple.study.analysis.units.run.signals import RAW, Signal, macro_signals, micro_signals
from rtripple.study.analysis.units.run.task_parts import Parts, parts_of
from rtripple.study.analysis.units.trains import PERIODS
from rtripple.study.signal import spans

_SLOW_HZ = (2, 10)  # the paper's low band
_MOST_SPECTRA = 40  # units; each is shuffled 100 times at 60 frequencies
_MOST_SPIKES = 5000  # of each unit, to bound the memory of those shuffles
_SHORTEST_PIECE_S = 0.5  # one cycle of the lowest frequency
_SHUFFLED_TOGETHER = 20  # successive pieces, which are mostly of one state
_STEP_S = 0.05  # to which the parts of a split are timed


class _Where(NamedTuple):
    """`part` is empty for all of the signal."""

    signal: str
    channel: str
    band: str
    part: str


def signals_of(neurons: Neurons) -> dict[tuple[str, str], Signal]:
    """By name and macro channel, which is empty for the wires."""
    signals = {(name, ""): signal for name, signal in micro_signals(neurons).items()}
    signals |= {("macro", name): signal for name, signal in macro_signals(neurons).items()}
    if not signals:
        raise LackingError("It needs the run's stored signal, or the microwires' with --micro.")
    return signals


def unit_phases(neurons: Neurons) -> DataFrame:
    """A row for each `unit`, `signal`, macro `channel` and `band` that has enough `spikes`.

    `ppc` is their consistency, and `chance` its level. `phase_deg` and `p` are of what lies beyond
    chance, and `p_fdr` is over all rows.
    """
    rows = [
        (unit, *where[:3], own.counts.sum(), own.phase_deg, own.ppc, own.p, own.chance)
        for where, units in _spikes_by_band(neurons).items()
        for unit, own in units.items()
        if not where.part
    ]
    columns = ["unit", "signal", "channel", "band", *phase.Locking._fields, "chance"]
    return corrected(DataFrame(rows, columns=columns))


def phase_tests(neurons: Neurons) -> DataFrame:
    """`findings` on the units' mean PPC, and on a phase that they share."""
    found: dict[str, dict[str, OverChance]] = defaultdict(dict)
    for (name, channel, band, part), by_unit in _spikes_by_band(neurons).items():
        units, title = list(by_unit.values()), f"{name}: {band}"
        if part:
            found[channel][f"PPC with {title}, {part}"] = spike_locking.mean_locking(units)
        else:
            found[channel][f"PPC with {title}"] = spike_locking.mean_locking(units)
            found[channel][f"shared PPC with {title}"] = spike_locking.shared_locking(units)
    return findings({}, found)


@once
def ppc_spectra(neurons: Neurons) -> Curves:
    """The PPC as z, and its differences between conditions; on the cleaned wires, if any."""
    neurons.need_ripples()
    signals = signals_of(neurons).items()
    name, signal = next((name, signal) for (name, _), signal in signals if name != RAW)
    ripples = neurons.ripples.spans - signal.start_s
    contrasts = {"in less outside ripples": (ripples, spans.without(signal.usable, ripples))}
    contrasts |= _parts(neurons, signal).contrasts
    conditions = {f"{title} {n}": both[n] for title, both in contrasts.items() for n in (0, 1)}

    (pieces, alike), spectra, curves = _pieces(signal.usable, signal.task_s(neurons)), [], {}
    stride = int(np.ceil(sum(map(len, signal.units)) / _MOST_SPECTRA))
    for trace, units in zip(signal.traces, signal.units, strict=True):
        if units and len(pieces) >= LEAST_TRIALS:
            trains = [signal.times(neurons.trains[u])[:_MOST_SPIKES] for u in units[::stride]]
            own = phase.ppc_spectrum(trace, signal.rate, trains, pieces, conditions, alike=alike)
            spectra.append(own)
    if spectra:
        by_piece = np.sum([found.by_trial for found in spectra], axis=0)
        periods = np.array_split(by_piece, min(PERIODS, len(pieces)))
        by_period = np.array([period.sum(axis=0) for period in periods])
        curves[f"PPC (z), {name}"] = Curve(np.vstack([own.z for own in spectra]), 0, by_period)
        for title in contrasts:
            by_wire = [s.by_condition[f"{title} 0"] - s.by_condition[f"{title} 1"] for s in spectra]
            curves[f"PPC {title}"] = Curve(np.vstack(by_wire), sides=2)
    known = {title: own for title, own in curves.items() if np.isfinite(own.rows).any()}
    return Curves("Frequency (Hz)", phase.FREQUENCIES_HZ, known)


def _pieces(usable: Array, task_s: list[Array]) -> tuple[Array, Array]:
    """Stretches of one length that stand in for trials, and a number for those that are alike.

    Those are near each other, and begin as long after the same kind of marker.
    """
    markers, kinds = in_one_order(task_s)
    usual_s = np.median(np.diff(markers)) if len(markers) >= LEAST_TRIALS else PIECE_S
    length_s = np.clip(usual_s, _SHORTEST_PIECE_S, PIECE_S) - 0.001  # or rounding would lose some
    firsts = np.r_[0, markers]
    lasts = np.minimum(np.r_[markers, np.inf], usable.max(initial=0))
    by_place = defaultdict(list)
    for kind, first, last in zip([-1, *kinds], firsts, lasts, strict=True):
        for place, start in enumerate(np.arange(first, last - length_s, length_s)):
            if spans.contains(usable, start, 0, length_s):
                by_place[kind, place].append(start)
    groups = [own for own in by_place.values() if len(own) >= LEAST_TRIALS]
    groups.append(sorted(t for own in by_place.values() if len(own) < LEAST_TRIALS for t in own))
    parts = [p for own in groups for p in np.array_split(own, len(own) // _SHUFFLED_TOGETHER + 1)]
    starts, alike = np.concatenate(parts), np.repeat(np.arange(len(parts)), list(map(len, parts)))
    order = np.argsort(starts)
    return starts[order, None] + np.array([0, length_s]), alike[order]


def _parts(neurons: Neurons, signal: Signal) -> Parts:
    """With stretches of the signal in place of masks."""
    steps = np.arange(0, len(signal.traces[0]) / signal.rate, _STEP_S)
    levels, contrasts = parts_of(neurons.study, signal.start_s + steps)

    def during(mask: Array) -> Array:
        return spans.true_runs(mask) * _STEP_S

    return Parts(
        {name: during(mask) for name, mask in levels.items()},
        {name: (during(first), during(second)) for name, (first, second) in contrasts.items()},
    )


@once
def _spikes_by_band(neurons: Neurons) -> dict[_Where, dict[str, spike_locking.SpikePhases]]:
    """By unit. In the ripple band, only spikes in ripples count."""
    neurons.need_ripples()
    found: dict[_Where, dict[str, spike_locking.SpikePhases]] = defaultdict(dict)
    by_channel: dict[str, dict[str, Signal]] = defaultdict(dict)
    for (name, channel), signal in signals_of(neurons).items():
        by_channel[channel][name] = signal
    for channel, signals in by_channel.items():
        signal, *_ = signals.values()  # they differ only in their traces, so they share the places
        ripples = neurons.ripples_on(channel) if channel else neurons.ripples
        bands = ("ripple", neurons.study.band_hz, ripples.spans), ("2-10 Hz", _SLOW_HZ, None)
        task, parts = signal.task_s(neurons), {"": signal.usable} | _parts(neurons, signal).levels
        for (band, band_hz, during), (wire, units) in product(bands, enumerate(signal.units)):
            analytics = {
                name: phase.analytic_band(own.traces[wire], own.rate, band_hz)
                for name, own in signals.items()
                if units
            }
            for (part, stretches), unit in product(parts.items(), units):
                times = signal.times(neurons.trains[unit], during)
                if len(times := times[spans.contains(stretches, times)]) < phase.LEAST_SPIKES:
                    continue
                # A task evokes slow waves in step with it, but not the ripple band.
                places = moved(times, signal.usable, () if band == "ripple" else task)
                for name, analytic in analytics.items():
                    own = spike_locking.spike_phases(analytic, signal.rate, places)
                    found[_Where(name, channel, band, part)][neurons.units[unit].id] = own
    if not found:
        raise LackingError(
            f"No unit has {phase.LEAST_SPIKES} spikes in the signal that is analysed."
        )
    return found
