"""A bounded stretch of the macro and micro signals, on the run's clock."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import resample_poly

from rtripple.arrays import Array
from rtripple.channels.names import matching
from rtripple.errors import RtrippleError, listing
from rtripple.recordings import Recording, open_recording
from rtripple.study.analysis.units.phase import without_spikes
from rtripple.study.report.neurons.population import Neurons
from rtripple.study.signal import spans
from rtripple.study.signal.wavelet import bridged
from rtripple.study.spikes import Unit

_WORKING_HZ, _MOST_WIRES = 1000, 16
_BLOCK_S, _PADDING_S = 10, 0.1
_SETTLING_S = 0.1


class Signal(NamedTuple):
    """Traces that begin at `start_s` of the run. All other times here count from there.

    `units` has each trace's units, and `usable` leaves out blanking and the ends.
    """

    start_s: float
    rate: float
    names: list[str]
    traces: list[Array]
    without_spikes: list[Array]
    units: list[list[int]]
    usable: Array


def macro_signal(neurons: Neurons, channel: str) -> Signal:
    traces, length_s = neurons.study.traces, neurons.study.options.micro_s
    start_s = neurons.observed[0, 0]
    trace = traces.stretch([channel], start_s, min(start_s + length_s, neurons.observed[-1, 1]))[
        :, 0
    ]
    times = start_s + np.arange(len(trace)) / traces.rate
    trace = bridged(np.where(spans.contains(neurons.study.artifacts, times), np.nan, trace))
    usable = _usable(neurons, start_s, len(trace) / traces.rate)
    return Signal(
        start_s, traces.rate, [channel], [trace], [trace], [list(range(len(neurons.units)))], usable
    )


def micro_path(neurons: Neurons) -> Path | None:
    options = neurons.study.options
    return options.micro or (
        options.units if neurons.sorting.format == "threshold crossings" else None
    )


def micro_signal(neurons: Neurons, path: Path) -> Signal:
    """The wires with most units, and up to a quarter that have none."""
    with open_recording(path) as recording:
        columns = [_column(unit, recording) for unit in neurons.units]
        if all(column is None for column in columns):
            raise RtrippleError(
                f"No unit's wire is among the channels of {path}: {listing(recording.channels)}. "
                "Name each unit's wire with --unit-info."
            )
        good = [
            c
            for c, name in enumerate(recording.channels)
            if name not in (*recording.bad, *recording.auxiliary)
        ]
        silent = [c for c in good if c not in columns][: _MOST_WIRES // 4]
        busy = sorted({c for c in columns if c is not None}, key=lambda c: -columns.count(c))
        picks = busy[: _MOST_WIRES - len(silent)] + silent
        units = [[u for u, column in enumerate(columns) if column == pick] for pick in picks]
        first_spike_s = min(unit.times_s[0] for unit in neurons.sorting.units)
        is_on_file_clock = neurons.sorting.on_file_clock or first_spike_s > recording.duration_s
        zero_s = float(neurons.clock.on_run(recording.clock_start_s * is_on_file_clock))
        rate, step = (
            recording.rate / neurons.clock.slope,
            max(int(recording.rate // _WORKING_HZ), 1),
        )
        first, stored, count = _place(recording, (neurons.observed[0, 0] - zero_s) * rate)
        count = min(count, round(neurons.study.options.micro_s * rate))
        start_s = zero_s + first / rate
        usable = _usable(neurons, start_s, count / rate)
        if spans.total(usable) < 5:
            raise RtrippleError(f"{path} shares under 5 s with the run. Is it on the units' clock?")
        spikes = [
            np.sort(np.concatenate([[], *(neurons.trains[u] for u in own)])) - start_s
            for own in units
        ]
        blocks = _decimated(recording, picks, stored, count, step, [own * rate for own in spikes])
        raw, cleaned = np.concatenate(list(blocks), axis=2)
    names = [recording.channels[pick] for pick in picks]
    return Signal(start_s, rate / step, names, list(raw), list(cleaned), units, usable)


def _column(unit: Unit, recording: Recording) -> int | None:
    named = (
        [] if unit.wire.isdecimal() or not unit.wire else matching(unit.wire, recording.channels)
    )
    if len(named) == 1 or len(recording.channels) == 1:
        return named[0] if named else 0
    return (
        unit.column if unit.column is not None and unit.column < len(recording.channels) else None
    )


def _place(recording: Recording, wanted: float) -> tuple[int, int, int]:
    """The longest unbroken stretch from there on: its start, first stored sample and length."""
    offers, stored = [], 0
    for start, length in recording.segments:
        skipped = int(np.clip(wanted - start, 0, length))
        offers.append((start + skipped, stored + skipped, length - skipped))
        stored += length
    return max(offers, key=lambda offer: offer[2])


def _decimated(
    recording: Recording, picks: list[int], stored: int, count: int, step: int, spikes: list[Array]
) -> Iterator[Array]:
    """Yield (as recorded and without spikes, wires, samples). `spikes` are in samples."""
    size, padding = (step * round(s * recording.rate / step) for s in (_BLOCK_S, _PADDING_S))
    for offset in range(0, count, size):
        low, high = max(offset - padding, 0), min(offset + size + padding, count)
        raw = np.array(
            [bridged(trace) for trace in recording.read(stored + low, stored + high, picks).T]
        )
        cleaned = [
            without_spikes(
                trace, recording.rate, (own[(own > low) & (own < high)] - low) / recording.rate
            )
            for trace, own in zip(raw, spikes, strict=True)
        ]
        both = resample_poly(np.array([raw, cleaned], np.float32), 1, step, axis=2, padtype="edge")
        yield both[:, :, (offset - low) // step :][:, :, : size // step]


def _usable(neurons: Neurons, start_s: float, length_s: float) -> Array:
    near = neurons.study.artifacts + np.array([-_SETTLING_S, _SETTLING_S])
    return spans.overlap(
        spans.without(neurons.observed, near) - start_s, [_SETTLING_S, length_s - _SETTLING_S]
    )
