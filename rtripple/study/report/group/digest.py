"""What a group report needs of one run. It is worked out in any process that can read the run."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from rtripple.arrays import Array
from rtripple.errors import RtrippleError
from rtripple.runlog.folder import open_run
from rtripple.study import analysis
from rtripple.study.analysis.behaviour import (
    LEAST_TRIALS,
    PhaseTrials,
    rate_and_performance,
    rate_model,
)
from rtripple.study.analysis.beyond_floor import less_floor
from rtripple.study.analysis.delta import delta_vectors
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.locking import BASELINE_S, PRE_RECALL_S
from rtripple.study.analysis.recalls import INTRUSION, LATER
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.arms import Arms
from rtripple.study.analysis.run.contrasts import contrasts
from rtripple.study.analysis.run.options import ReportOptions
from rtripple.study.analysis.run.trigger_locked import TriggerLocked
from rtripple.study.analysis.statistics import ratio
from rtripple.study.analysis.units.run.tables import tables_for_group
from rtripple.study.report import audit, broadband, elsewhere, recall, task
from rtripple.study.report.elsewhere import SPIKE_MARGIN_S
from rtripple.study.report.group.roster import Entry
from rtripple.study.signal import spans

Rows = Iterator[dict[str, Any]]
_ByPhase = dict[str, PhaseTrials]
_RECALL_WINDOWS = {"base": BASELINE_S, "pre": PRE_RECALL_S, "post": (0.2, 0.7)}


def digest(entry: Entry, options: ReportOptions) -> dict[str, Any]:
    """Tidy tables by name. Each row begins with its patient, run and condition."""
    own = {"patient": entry.patient, "run": entry.name, "condition": entry.condition}
    tables = {}
    try:
        with ExitStack() as files:
            study = AnalysedRun(open_run(entry.folder), replace(options, **entry.files), files)
            for name, make in _TABLES.items():
                with suppress(LackingError):
                    tables[name] = pd.DataFrame([own | row for row in make(study, entry.regions)])
            if study.options.units:
                for name, table in tables_for_group(study, entry.regions).items():
                    tables[name] = pd.DataFrame(own, table.index).join(table)
    except RtrippleError as error:
        raise RtrippleError(f"{entry.name}: {error}") from error
    return tables


def _run(study: AnalysedRun, _: dict[str, str]) -> Rows:
    yield {
        "detector": study.method or study.config.detector.kind,
        "minutes": study.end_s / 60,
        "channels": len(study.channels),
        "ripples": len(study.ripples),
        "triggers": len(study.of_kind("trigger")),
        "shams": len(study.of_kind("sham")),
        "seed": str(study.config.trigger.seed or 0),
        "reviewed_events": len(study.marks),
        "signal": "stored" if study.has_signal else "missing",
    }


def _audit(study: AnalysedRun, _: dict[str, str]) -> Rows:
    figures = [] if study.method else list(audit.verdicts_of(study).figures())
    yield from (figure._asdict() for figure in figures if figure.decisions == figures[0].decisions)


def _stimulation(study: AnalysedRun, _: dict[str, str]) -> Rows:
    arms = Arms(study)
    locked = TriggerLocked(study, arms) if study.has_signal else None
    for measure, kind, unit, result in contrasts(study, arms, locked):
        yield {"measure": measure, "kind": kind, "unit": unit} | result._asdict()


def _attributes(study: AnalysedRun, regions: dict[str, str], during: Array) -> Rows:
    for name, watched in study.watched_on.items():
        own = study.ripples[study.ripples["channel"] == name]
        found = analysis.ripple_attributes(own, spans.overlap(watched, during))
        yield {
            "channel": name,
            "region": regions[name],
            "ripples": found.ripples,
            "searched_s": found.seconds,
            "per_min": 60 * found.rate_hz,
            "duration_ms": found.duration_ms,
            "amplitude_uv": found.amplitude_uv,
            "frequency_hz": found.frequency_hz,
            "floor_per_min": study.task_floor.noise.on([name]).per_min(during),
            "per_min_less_floor": less_floor(
                *(side.per_min(during) for side in study.peak_floor.on([name]))
            ),
        }


def _channels(study: AnalysedRun, regions: dict[str, str]) -> Rows:
    yield from _attributes(study, regions, spans.as_spans([0, study.end_s + 1]))


def _artifacts(study: AnalysedRun, channel: str) -> Array | None:
    """Kunz's: within a second of an interictal spike. None if the channel was not examined."""
    if not study.has_signal or channel not in study.hindsight.spikes:
        return None
    return spans.union(study.hindsight.spikes[channel] + np.array([-1, 1]) * SPIKE_MARGIN_S)


def _phases(study: AnalysedRun, regions: dict[str, str]) -> Rows:
    for phase, during in task.phases_of(study).items():
        for row in _attributes(study, regions, during):
            artifacts, share = _artifacts(study, row["channel"]), np.nan
            if artifacts is not None:
                share = spans.total(spans.overlap(artifacts, during)) / (spans.total(during) or 1)
            yield {"phase": phase} | row | {"artifact_percent": 100 * share}


def _trials_by_phase(study: AnalysedRun) -> Iterator[tuple[str, str, _ByPhase, _ByPhase]]:
    """For each outcome and channel: as counted, and less the floor.

    Rates are a minute, and artifacts in percent of the time.
    """
    phases = task.phases_of(study) or {"whole trial": spans.as_spans([0, study.end_s])}
    for (name, outcome), channel in product(study.outcomes.items(), study.channels):
        starts, ends, values, _ = outcome
        artifacts, by_phase, beyond = _artifacts(study, channel), {}, {}
        for phase, during in phases.items():
            share = np.full(len(starts), np.nan)
            if artifacts is not None:
                spoilt = spans.covered(spans.overlap(artifacts, during), starts, ends)
                share = ratio(spoilt, spans.covered(during, starts, ends))
            rates, peaked, floors = (
                60 * side.on([channel]).during(during).hz_between(channel, starts, ends)
                for side in (study.counted, *study.peak_floor)
            )
            by_phase[phase] = PhaseTrials(rates, 100 * share, values)
            beyond[phase] = by_phase[phase]._replace(rate=less_floor(peaked, floors))
        yield name, channel, by_phase, beyond


def _performance(study: AnalysedRun, regions: dict[str, str]) -> Rows:
    for outcome, channel, by_phase, beyond in _trials_by_phase(study):
        for phase, own in by_phase.items():
            if (count := int(own.usable.sum())) >= LEAST_TRIALS:
                where = {"channel": channel, "region": regions[channel], "phase": phase}
                row = where | {"outcome": outcome, "trials": count, "r": rate_and_performance(own)}
                has_floor = beyond[phase].usable.sum() >= LEAST_TRIALS
                yield row | {
                    "r_less_floor": rate_and_performance(beyond[phase]) if has_floor else np.nan
                }


def _rate_model(study: AnalysedRun, regions: dict[str, str]) -> Rows:
    for outcome, channel, by_phase, beyond in _trials_by_phase(study):
        where = {"channel": channel, "region": regions[channel], "outcome": outcome}
        rest = rate_model(beyond)
        for term, value in rate_model(by_phase).items():
            yield where | {"term": term, "value": value, "value_less_floor": rest.get(term, np.nan)}


def _recalls(study: AnalysedRun, regions: dict[str, str]) -> Rows:
    usable = recall.usable_recalls(study)
    times = np.array([one.time_s for one in usable])
    recalled = Counter(one.list_number for one in task.recalls_of(study) if one.kind != INTRUSION)
    for name in study.channels if usable else ():
        rates = {
            prefix + window: side.hz_between(name, times + start, times + end)
            for prefix, side in (("", study.counted), ("floor_", study.task_floor.noise))
            for window, (start, end) in _RECALL_WINDOWS.items()
        }
        for window, (start, end) in _RECALL_WINDOWS.items():
            peaked = (
                side.hz_between(name, times + start, times + end) for side in study.peak_floor
            )
            rates[f"less_floor_{window}"] = less_floor(*peaked)
        for index, one in enumerate(usable):
            yield {
                "channel": name,
                "region": regions[name],
                "onset": one.time_s,
                "kind": one.kind,
                "list": one.list_number,
                "recalled_in_list": recalled[one.list_number],
            } | {f"{window}_hz": values[index] for window, values in rates.items()}


def _psths(study: AnalysedRun, regions: dict[str, str]) -> Rows:
    """Each row holds a whole curve."""
    groups = {group.name: group.times for group in task.trial_groups(study)}
    later = np.array([one.time_s for one in recall.usable_recalls(study) if one.kind == LATER])
    if len(later) >= task.LEAST_TRIALS:
        groups.pop("recall", None)
        groups = {f"recall, {LATER}": later} | groups
    by_region = defaultdict(list)
    for name in study.channels:
        by_region[regions[name]].append(name)
    for marker, times in groups.items():
        for region, names in by_region.items():
            sides = (
                study.counted.on(names),
                study.task_floor.noise.on(names),
                *study.peak_floor.on(names),
            )
            curves = [side.locked(times, study.options.psth_s) for side in sides]
            every, noise, peaked, peaked_noise = (
                curve.rate_hz - side.per_min() / 60
                for curve, side in zip(curves, sides, strict=True)
            )
            yield {
                "marker": marker,
                "region": region,
                "x": curves[0].time_s,
                "y": every,
                "floor": noise,
                "y_less_floor": less_floor(peaked, peaked_noise),
            }


def _power(study: AnalysedRun, regions: dict[str, str]) -> Rows:
    """Each row holds a whole map."""
    for (source, other), found in elsewhere.locked_power(study).items():
        yield {"ripples_in": regions[source], "power_in": regions[other], "y": found.z}


def _broadband(study: AnalysedRun, regions: dict[str, str]) -> Rows:
    for (channel, of), found in broadband.correlations(study, broadband.trial_power(study)).items():
        yield {"channel": channel, "region": regions[channel], "of": of} | found._asdict()


def _delta(study: AnalysedRun, regions: dict[str, str]) -> Rows:
    """Each row holds the mean phases of all its shuffles."""
    study.need_ripples()
    names, start_s, rate, samples = study.excerpt
    for name, trace in zip(names, samples.T, strict=True):
        # Runs with as many ripples must not be shuffled alike.
        seed = zlib.crc32(study.peaks[name].tobytes())
        vectors, shuffled = delta_vectors(trace, rate, study.peaks[name] - start_s, seed=seed)
        if len(vectors):
            yield {
                "channel": name,
                "region": regions[name],
                "ripples": len(vectors),
                "mean_deg": np.angle(vectors.mean(), deg=True),
                "shuffled": np.angle(shuffled),
            }


_TABLES: dict[str, Callable[[AnalysedRun, dict[str, str]], Rows]] = {
    "runs": _run,
    "audit": _audit,
    "stimulation": _stimulation,
    "channels": _channels,
    "phases": _phases,
    "performance": _performance,
    "recalls": _recalls,
    "psths": _psths,
    "power": _power,
    "rate model": _rate_model,
    "broadband": _broadband,
    "delta": _delta,
}
