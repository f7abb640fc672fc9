"""Every table on a run's units, without a page."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

from pandas import DataFrame, concat

from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.units.run import bursts, firing, pairs, phases, replay, tuning, wires
from rtripple.study.analysis.units.run.neurons import Neurons

# By the name of its file in a report. Each function's docstring names its columns.
TABLES: dict[str, Callable[[Neurons], DataFrame]] = {
    "units": firing.unit_table,
    "unit-channels": firing.channel_gains,
    "unit-clock": firing.clock_table,
    "unit-firing": lambda neurons: firing.around_ripples(neurons).means(),
    "unit-firing-clusters": lambda neurons: firing.around_ripples(neurons).tests(),
    "unit-firing-tests": firing.ripple_tests,
    "unit-decisions": lambda neurons: firing.around_decisions(neurons).means(),
    "unit-decision-tests": firing.decision_tests,
    "unit-cells": tuning.cell_table,
    "unit-cell-tests": tuning.cell_tests,
    "unit-coactivity": pairs.coactivity_maps,
    "unit-coactivity-clusters": pairs.coactivity_tests,
    "unit-phases": phases.unit_phases,
    "unit-phase-tests": phases.phase_tests,
    "unit-ppc": lambda neurons: phases.ppc_spectra(neurons).means(),
    "unit-ppc-clusters": lambda neurons: phases.ppc_spectra(neurons).tests(),
    "unit-micro-tests": wires.micro_tests,
    "unit-bimodality-tests": wires.bimodality_tests,
    "unit-bursts": lambda neurons: bursts.bursts_of(neurons).to_frame(),
    "unit-burst-tests": bursts.burst_tests,
    "unit-replay": replay.replay_by_trial,
    "unit-replay-tests": replay.replay_tests,
    "unit-replay-courses": lambda neurons: replay.around_ripples(neurons).means(),
    "unit-replay-clusters": replay.course_tests,
}
# What a group pools. The tables of one kind have the same columns.
_KINDS = {
    "units": ["units"],
    "unit-phases": ["unit-phases"],
    "unit tests": [name for name in TABLES if name.endswith("-tests")],
    "unit curves": ["unit-firing", "unit-decisions", "unit-ppc", "unit-replay-courses"],
    "unit maps": ["unit-coactivity"],
}


def unit_tables(neurons: Neurons, names: Iterable[str] = TABLES) -> dict[str, DataFrame]:
    """Those of the named `TABLES` for which the run has data."""
    tables = {}
    for name in names:
        with suppress(LackingError):
            tables[name] = TABLES[name](neurons)
    return {name: table for name, table in tables.items() if len(table)}


def tables_for_group(study: AnalysedRun, regions: Mapping[str, str]) -> dict[str, DataFrame]:
    """A run's tables by kind. One with a `channel` also gets its region, as `ripples_in`."""
    neurons, found = Neurons(study), {}
    for kind, names in _KINDS.items():
        if tables := unit_tables(neurons, names):
            found[kind] = table = concat(tables.values(), ignore_index=True)
            if "channel" in table:
                table["ripples_in"] = [regions.get(channel, "") for channel in table["channel"]]
    return found
