"""Every table on a run's units, without a page."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import chain

from pandas import DataFrame, concat

from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.units.run import (
    bursts,
    firing,
    pairs,
    phases,
    replay,
    rest,
    tuning,
    wires,
)
from rtripple.study.analysis.units.run.neurons import Neurons
from rtripple.study.signal import spans

# By the name of its file in a report. Each function's docstring names its columns.
TABLES: dict[str, Callable[[Neurons], DataFrame]] = {
    "units": firing.unit_table,
    "unit-channels": firing.channel_gains,
    "unit-clock": firing.clock_table,
    "unit-firing": lambda neurons: firing.around_ripples(neurons).means(),
    "unit-firing-clusters": lambda neurons: firing.around_ripples(neurons).with_papers_tests(),
    "unit-firing-tests": firing.ripple_tests,
    "unit-decisions": lambda neurons: firing.around_decisions(neurons).means(),
    "unit-decision-tests": firing.decision_tests,
    "unit-cells": tuning.cell_table,
    "unit-cell-tests": tuning.cell_tests,
    "unit-coactivity": pairs.coactivity_maps,
    "unit-coactivity-clusters": pairs.with_papers_tests,
    "unit-phases": phases.unit_phases,
    "unit-phase-tests": phases.phase_tests,
    "unit-ppc": lambda neurons: phases.ppc_spectra(neurons).means(),
    "unit-ppc-clusters": lambda neurons: phases.ppc_spectra(neurons).with_papers_tests(),
    "unit-micro-tests": wires.micro_tests,
    "unit-bimodality-tests": wires.bimodality_tests,
    "unit-bursts": lambda neurons: bursts.bursts_of(neurons).to_frame(),
    "unit-burst-tests": bursts.burst_tests,
    "unit-replay": replay.replay_by_trial,
    "unit-replay-tests": replay.replay_tests,
    "unit-replay-courses": lambda neurons: replay.around_ripples(neurons).means(),
    "unit-replay-clusters": replay.course_tests,
    "unit-rest-tests": rest.rest_tests,
}
# What a group pools. The tables of one kind have the same columns.
_KINDS = {
    "units": ["units"],
    "unit-phases": ["unit-phases"],
    "unit tests": [name for name in TABLES if name.endswith("-tests")],
    "unit curves": ["unit-firing", "unit-decisions", "unit-ppc", "unit-replay-courses"],
    "unit maps": ["unit-coactivity"],
}
# Only a rise counts in these, as they can lie below chance without an effect: cutting spikes out
# dents the ripple band, one mode dips less than the uniform, moved spikes may collide, and most
# small sets of units have no tuned cell at all.
_ONE_SIDED = ("unit-micro-tests", "unit-bimodality-tests", "unit-burst-tests", "unit-cell-tests")


def unit_tables(neurons: Neurons, names: Iterable[str] = TABLES) -> dict[str, DataFrame]:
    """Those of the named `TABLES` for which the run has data."""
    tables = {}
    for name in names:
        with suppress(LackingError):
            tables[name] = TABLES[name](neurons)
    return {name: table for name, table in tables.items() if len(table)}


def tables_for_group(study: AnalysedRun, regions: Mapping[str, str]) -> dict[str, DataFrame]:
    """Those of a run's tables that a group pools, `by_kind`."""
    neurons = Neurons(study)
    return by_kind(unit_tables(neurons, chain(*_KINDS.values())), neurons, regions)


def by_kind(
    tables: Mapping[str, DataFrame], neurons: Neurons, regions: Mapping[str, str]
) -> dict[str, DataFrame]:
    """Join the tables of each kind, and add the run's `unit notes`.

    Each row has the run's `observed_s`. One with a `channel` also has its region, as `ripples_in`.
    A test has 1 in `sides` if only a rise counts.
    """
    found = {"unit notes": DataFrame({"note": neurons.sorting.notes})}
    for kind, names in _KINDS.items():
        own = {name: tables[name] for name in names if name in tables}
        if kind == "unit tests":
            own = {n: rows.assign(sides=_sides(n, rows["measure"])) for n, rows in own.items()}
        if own:
            found[kind] = table = concat(own.values(), ignore_index=True)
            if "channel" in table:
                table["ripples_in"] = [regions.get(channel, "") for channel in table["channel"]]
            table["observed_s"] = spans.total(neurons.observed)
    return found


def _sides(table: str, measures: Iterable[str]) -> list[int]:
    return [1 if table in _ONE_SIDED and " less " not in name else 2 for name in measures]
