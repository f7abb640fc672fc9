"""How a run's spikes lock to the phase of its signals, after Tong et al. (2021)."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from pandas import DataFrame

from rtripple.arrays import Array
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.once import once
from rtripple.study.analysis.statistics import OverChance
from rtripple.study.analysis.units import phase
from rtripple.study.analysis.units.run.findings import Curve, Curves, corrected, findings
from rtripple.study.analysis.units.run.neurons import Neurons
from rtripple.study.analysis.units.run.signals import RAW, Signal, macro_signals, micro_signals
from rtripple.study.analysis.units.trains import PERIODS, pieces_of
from rtripple.study.signal import spans

_SLOW_HZ = (2, 10)  # the paper's low band
_PIECE_S = 2.0  # stands in for a trial, and holds four cycles of the lowest frequency
_MOST_SPECTRA = 40  # units; each is shuffled 100 times at 60 frequencies
_MOST_SPIKES = 5000  # of each unit, to bound the memory of those shuffles


class _Spikes(NamedTuple):
    unit: str
    times_s: Array
    phases: Array


def signals_of(neurons: Neurons) -> dict[tuple[str, str], Signal]:
    """By name and macro channel, which is empty for the wires."""
    signals = {(name, ""): signal for name, signal in micro_signals(neurons).items()}
    signals |= {("macro", name): signal for name, signal in macro_signals(neurons).items()}
    if not signals:
        raise LackingError("It needs the run's stored signal, or the microwires' with --micro.")
    return signals


def unit_phases(neurons: Neurons) -> DataFrame:
    """A row for each `unit`, `signal`, macro `channel` and `band` that has enough `spikes`.

    `phase_deg`, `ppc` and `p` are those of `phase_locking`, and `p_fdr` is over all rows.
    """
    rows = [
        (spikes.unit, *where, *phase.phase_locking(spikes.phases))
        for where, units in _spikes_by_band(neurons).items()
        for spikes in units
    ]
    columns = ["unit", "signal", "channel", "band", *phase.Locking._fields]
    return corrected(DataFrame(rows, columns=columns))


def phase_tests(neurons: Neurons) -> DataFrame:
    """`findings` on the units' mean PPC, with the p of their `shared_phase`."""
    found: dict[str, dict[str, OverChance]] = defaultdict(dict)
    for (name, channel, band), units in _spikes_by_band(neurons).items():
        _, times, phases = zip(*units, strict=True)
        ppc = float(np.mean([phase.phase_locking(own).ppc for own in phases]))
        p = phase.shared_phase(times, phases).p
        found[channel][f"PPC with {name}: {band}"] = OverChance(ppc, 0, p, len(units))
    return findings({}, found)


@once
def ppc_spectra(neurons: Neurons) -> Curves:
    """The PPC as z, and its differences between conditions; on the cleaned wires, if any."""
    _spikes_by_band(neurons)  # what lacks for the phases lacks here too
    signals = signals_of(neurons).items()
    name, signal = next((name, signal) for (name, _), signal in signals if name != RAW)
    ripples = neurons.ripples.spans - signal.start_s
    conditions = {"in": ripples, "outside": spans.without(signal.usable, ripples)}
    contrasts = {"PPC in less outside ripples": ("in", "outside")}
    for title, outcome in list(neurons.study.outcomes.items())[:1]:
        trials = np.column_stack([outcome.starts_s, outcome.ends_s]) - signal.start_s
        conditions["high"], conditions["low"] = (spans.union(trials[h]) for h in outcome.halves)
        contrasts[f"PPC high less low {title}"] = ("high", "low")

    pieces, spectra, curves = pieces_of(signal.usable, _PIECE_S), [], {}
    stride = int(np.ceil(sum(map(len, signal.units)) / _MOST_SPECTRA))
    for trace, units in zip(signal.traces, signal.units, strict=True):
        if units and len(pieces) > 2:
            trains = [signal.times(neurons.trains[u])[:_MOST_SPIKES] for u in units[::stride]]
            spectra.append(phase.ppc_spectrum(trace, signal.rate, trains, pieces, conditions))
    if spectra:
        by_piece = np.sum([found.by_trial for found in spectra], axis=0)
        periods = np.array_split(by_piece, min(PERIODS, len(pieces)))
        by_period = np.array([period.sum(axis=0) for period in periods])
        curves[f"PPC (z), {name}"] = Curve(np.vstack([found.z for found in spectra]), by_period)
        for title, (first, second) in contrasts.items():
            by_wire = [found.by_condition[first] - found.by_condition[second] for found in spectra]
            curves[title] = Curve(np.vstack(by_wire))
    known = {title: own for title, own in curves.items() if np.isfinite(own.rows).any()}
    return Curves("Frequency (Hz)", phase.FREQUENCIES_HZ, known)


@once
def _spikes_by_band(neurons: Neurons) -> dict[tuple[str, str, str], list[_Spikes]]:
    """By signal, macro channel and band. In the ripple band, only spikes in ripples count."""
    neurons.need_ripples()
    found = defaultdict(list)
    for (name, channel), signal in signals_of(neurons).items():
        ripples = neurons.ripples_on(channel) if channel else neurons.ripples
        bands = ("ripple", neurons.study.band_hz, ripples.spans), ("2-10 Hz", _SLOW_HZ, None)
        for band, band_hz, during in bands:
            for trace, units in zip(signal.traces, signal.units, strict=True):
                analytic = phase.analytic_band(trace, signal.rate, band_hz)
                for unit in (neurons.units[u] for u in units):
                    times = signal.times(unit.times_s, during)
                    if len(times) >= phase.LEAST_SPIKES:
                        phases = phase.phases_at(analytic, signal.rate, times)
                        found[name, channel, band].append(_Spikes(unit.id, times, phases))
    if not found:
        raise LackingError(
            f"No unit has {phase.LEAST_SPIKES} spikes in the signal that is analysed."
        )
    return found
