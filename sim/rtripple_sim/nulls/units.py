"""The hard nulls of the analyses of units. Each draw is a study of few and unequal patients."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from pandas import DataFrame, concat

from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.run.analysed import analysed
from rtripple.study.analysis.units import over_patients
from rtripple.study.analysis.units.run import firing, pairs, phases, tables
from rtripple.study.analysis.units.run.neurons import Neurons
from rtripple_sim.nulls.suite import Draw, HardNull, Tested
from rtripple_sim.nulls.unit_sessions import Hardships, write_session

# The pages show these without the papers' own tests, which are only in the files.
_AS_SHOWN: dict[str, Callable[[Neurons], DataFrame]] = {
    "unit-firing-clusters": lambda neurons: firing.around_ripples(neurons).tests(),
    "unit-ppc-clusters": lambda neurons: phases.ppc_spectra(neurons).tests(),
    "unit-coactivity-clusters": pairs.coactivity_tests,
}
_GAINS = ("units", "unit-channels", "unit-firing-tests", "unit-decision-tests")
_FIRING = (*_GAINS, "unit-firing", "unit-firing-clusters", "unit-decisions")
_BOUTS = ("unit-burst-tests", "unit-bimodality-tests")
_PHASES = ("unit-phases", "unit-phase-tests", "unit-micro-tests")
_SPECTRA = ("unit-ppc", "unit-ppc-clusters", "unit-bimodality-tests")
_CELLS = ("unit-cells", "unit-cell-tests")
_PAIRS = ("unit-coactivity", "unit-coactivity-clusters")
_REPLAY = ("unit-replay-tests", "unit-replay-courses", "unit-replay-clusters", "unit-rest-tests")
_NAMING = ("measure", "curve", "signal", "band", "phase", "ripples", "contrast")
_SHORTEST = 0.3  # of a session's length: an aborted run


def _study(
    names: Sequence[str], has: Hardships, seconds: int, patients: int, draw: Draw
) -> Iterator[Tested]:
    """The named tables of each patient's run, and then the group's tests of them."""
    pooled = defaultdict(list)
    for patient, share in enumerate(np.linspace(1, _SHORTEST, patients)):
        with TemporaryDirectory() as scratch:
            folder = Path(scratch, "run")
            options = write_session(folder, draw, round(share * seconds), has)
            with analysed(folder, options) as run:
                neurons, found = Neurons(run), {}
                for name in names:
                    with suppress(LackingError):
                        found[name] = (tables.TABLES | _AS_SHOWN)[name](neurons)
                        yield from _tested(name, found[name])
                for kind, rows in tables.by_kind(found, neurons, {}).items():
                    pooled[kind].append(rows.assign(patient=patient, run=patient))
    if patients > 1:
        yield from _over_patients({kind: concat(rows) for kind, rows in pooled.items()})


def _over_patients(pooled: dict[str, DataFrame]) -> Iterator[Tested]:
    curves, maps = pooled.get("unit curves"), pooled.get("unit maps")
    found = {
        "unit-clusters": over_patients.cluster_tests(
            [] if curves is None else over_patients.mean_curves(curves),
            [] if maps is None else over_patients.mean_maps(maps),
        )
    }
    if "unit tests" in pooled:
        found["unit-tests"] = over_patients.effects(pooled["units"], pooled["unit tests"])
    if "unit-phases" in pooled:
        found["unit-phase-tests"] = over_patients.preferred_phases(pooled["unit-phases"])
    for name, table in found.items():
        yield from _tested(f"group {name}", table)


def _tested(name: str, table: DataFrame) -> Iterator[Tested]:
    """Each p-value and interval. Rows of one name are different units, which fire on their own."""
    for row in table.to_dict("records") if {"p", "object_p"} & set(table) else ():
        words = [row[column] for column in _NAMING if isinstance(row.get(column), str)]
        test = f"{name}: {', '.join(words)}" if words else name
        if "p" in row:
            yield Tested(test, row["p"], row.get("low", np.nan), row.get("high", np.nan))
        else:
            yield from (Tested(f"{test}: {key}", row[key]) for key in ("object_p", "place_p"))
            # Only a unit that passed the first test takes the second.
            both = np.fmax(row["object_p"], row["object_cluster_p"])
            yield Tested(f"{test}: object_cluster_p", both)


def _null(
    name: str, names: Sequence[str], has: Hardships, seconds: int, patients: int, draws: int
) -> HardNull:
    if any(table.endswith("-tests") for table in names):
        names = list(dict.fromkeys(["units", *names]))  # a group's table of tests begins with these
    analyse = partial(_study, names, has, seconds, patients)
    return HardNull(name, analyse, draws, needs_real_trains=has.real)


_TASK = Hardships(task=True)
_WAVES = Hardships(task=True, signals=True)
_LOOP = Hardships(task=True, blanking=True, together=True)
NULLS = [
    replace(_null("one short run", _GAINS, _LOOP, 100, 1, draws=40), quick_draws=8),
    _null("states and bursts", _FIRING + _BOUTS, Hardships(), 200, 5, draws=8),
    _null("a task", _FIRING + _BOUTS, _TASK, 200, 5, draws=8),
    _null("a task and blanking", _FIRING, _LOOP, 200, 6, draws=4),
    _null("real trains", _FIRING + _BOUTS, Hardships(real=True, blanking=True), 155, 5, draws=7),
    _null("evoked waves", _PHASES, _WAVES, 150, 4, draws=14),
    _null("real trains and waves", _PHASES, Hardships(real=True, signals=True), 155, 4, draws=12),
    _null("spectra of evoked waves", _SPECTRA, _WAVES, 100, 6, draws=17),
    _null("untuned cells", _CELLS, _TASK, 400, 6, draws=9),
    _null("tuned cells", _PAIRS, replace(_TASK, tuned=True, together=True), 1200, 6, draws=12),
    _null("drifting sequences", _REPLAY, _LOOP, 600, 5, draws=30),
]
