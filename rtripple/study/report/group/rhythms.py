"""The group's sections on the phase of delta, and on high-frequency power."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rtripple.arrays import Array
from rtripple.study.analysis.delta import LEAST_RIPPLES, common_phase
from rtripple.study.analysis.patients import mean_over_patients
from rtripple.study.analysis.statistics import fisher_z
from rtripple.study.report import charts
from rtripple.study.report.group.cohort import Cohort, mean_r, tested, tidy
from rtripple.study.report.page import PageTable, Part, Text

_DRAWN = 4
_DELTA_COLUMNS = {
    "region": "Region",
    "over": "Over",
    "cases": "Cases",
    "mean_deg": "Mean phase (°)",
    "rayleigh_z": "Rayleigh z",
    "rayleigh_p": "Rayleigh p",
    "p": "p among shuffles",
    "kuiper_v": "Kuiper V",
    "kuiper_p": "Kuiper p",
}


def delta(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("delta", f"No run has a stored signal with {LEAST_RIPPLES} ripples.")
    regions, table = list(rows.groupby("region", sort=False)), []
    figure, axes = charts.panels(_DRAWN, 2.0, sharey=True)
    for index, (region, own) in enumerate(regions):
        patients = np.array([_vectors(one).sum(axis=0) for _, one in own.groupby("patient")])
        for over, phases in ("patients", np.angle(patients)), ("channels", np.angle(_vectors(own))):
            table.append((region, over, *common_phase(phases[:, 0], phases[:, 1:])))
        for panel in axes[index : index + 1]:
            panel.stairs(
                *np.histogram(own["mean_deg"], 12, (-180, 180)), fill=True, color=charts.GREY
            )
            degrees = np.angle(patients[:, 0], deg=True)
            panel.plot(degrees, 0 * degrees, "^", color=charts.BLUE, clip_on=False)
            panel.set(title=charts.label(region), xlabel="Phase (°)", xticks=range(-180, 181, 90))
    charts.hide(axes[len(regions) :])
    axes[0].set_ylabel("Channels")
    yield charts.picture(
        figure, "Each channel's mean phase of 0.5-2 Hz at ripples; 0° is the crest. Blue: patients."
    )
    yield PageTable(_DELTA_COLUMNS, table, "delta-phase-tests")
    yield Text(
        "Kunz tests over channels, which are not independent within a patient. The sign of a "
        "phase depends on the montage, and stimulation artifacts bias it.",
        "note",
    )
    yield tidy(rows.drop(columns="shuffled"), "delta-phase")


def _vectors(rows: Any) -> Array:
    """(channels, the data and then each shuffle)."""
    phases = np.column_stack([np.radians(rows["mean_deg"]), np.stack(rows["shuffled"])])
    return np.asarray(np.exp(1j * phases))


def broadband(cohort: Cohort) -> Iterator[Part]:
    rows, table = cohort.table("broadband", "No run has both trials and a stored signal."), []
    for key, own in rows.groupby(["region", "of"], sort=False):
        lost = own.assign(value=fisher_z(own["r"]) - fisher_z(own["r_without"]))
        table += [
            (*key, "r", *mean_r(own, "r")),
            (*key, "r without the ripples' samples", *mean_r(own, "r_without")),
            (*key, "their difference, in Fisher's z", *mean_over_patients(lost)),
        ]
    columns = {"region": "Region", "of": "Trials", "measure": "Measure"}
    yield from tested(columns, table, "high-frequency-tests")
    yield Text("Each r is of a trial's power at 70-200 Hz with its ripple rate.", "note")
    yield tidy(rows, "high-frequency-power")
