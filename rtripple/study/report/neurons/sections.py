"""The sections that `--units` adds."""

from collections.abc import Callable, Iterator

from rtripple.study.report.neurons import firing, memory, phases, sequences
from rtripple.study.report.neurons.population import Neurons
from rtripple.study.report.page import Part

UNIT_SECTIONS: dict[str, Callable[[Neurons], Iterator[Part]]] = {
    "Units": firing.units,
    "Firing in ripples": firing.in_ripples,
    "Firing at triggers": firing.at_decisions,
    "Object and place cells": memory.cells,
    "Coactivity": memory.coactive_pairs,
    "Phase locking": phases.locking,
    "Micro and macro ripples": phases.scales,
    "Bimodality": phases.bimodality,
    "Bursts": sequences.bursts,
    "Replay": sequences.replay,
}
UNIT_TABLE_NAMES = (
    *("units", "unit-channels", "unit-clock", "unit-firing", "unit-firing-clusters"),
    *(
        "unit-firing-tests",
        "unit-decisions",
        "unit-decision-tests",
        "unit-cells",
        "unit-cell-tests",
    ),
    *("unit-coactivity", "unit-coactivity-clusters", "unit-phases", "unit-phase-tests", "unit-ppc"),
    *("unit-ppc-clusters", "unit-micro-tests", "unit-bursts", "unit-burst-tests", "unit-replay"),
    *("unit-replay-tests", "unit-replay-courses", "unit-replay-clusters", "unit-bimodality-tests"),
)
