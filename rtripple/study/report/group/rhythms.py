"""The group's sections on the phase of slow waves, and on high-frequency power."""

from collections.abc import Iterator

import numpy as np

from rtripple.study.analysis.delta import LEAST_RIPPLES
from rtripple.study.analysis.group import rhythms
from rtripple.study.analysis.group.cohort import Cohort
from rtripple.study.report import charts
from rtripple.study.report.group.cohort import (
    tests_table,
    tidy,
)
from rtripple.study.report.page import (
    Part,
    Text,
    table_of,
)

_DRAWN = 4


def delta(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("delta", f"No run has a stored signal with {LEAST_RIPPLES} ripples.")
    regions = rows.groupby("region", sort=False)
    figure, axes = charts.panels(_DRAWN, 2.0, sharey=True)
    for panel, (region, own) in zip(axes, regions, strict=False):
        charts.phase_histogram(panel, own["mean_deg"], charts.GREY)
        degrees = np.degrees(rhythms.patient_phases(own)[:, 0])
        panel.plot(degrees, np.zeros_like(degrees), "^", color=charts.BLUE, clip_on=False)
        panel.set_title(charts.label(region))
    charts.hide(axes[len(regions) :])
    axes[0].set_ylabel("Channels")
    yield charts.picture(
        figure, "Each channel's mean phase of 0.5-2 Hz at ripples; 0° is the crest. Blue: patients."
    )
    headings = {"p": "p among shuffles", "kuiper_v": "Kuiper V"}
    tests = rhythms.common_delta_phases(rows)
    yield table_of(tests.drop(columns="rayleigh_p"), None, headings)
    yield tidy(tests, "delta-phase-tests")
    yield Text(
        "Kunz tests over channels. Those are not independent within a patient, so they have no "
        "p-value here. The sign of a phase depends on the montage.",
        "note",
    )
    yield tidy(rows.drop(columns="shuffled"), "delta-phase")


def phase_amplitude(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("phase-amplitude", "No run has enough stored signal.")
    yield from tests_table(rhythms.phase_amplitude_effects(rows), "phase-amplitude-tests")
    yield Text("The difference is each channel's coupling less its chance (Chen 2021).", "note")
    yield tidy(rows, "phase-amplitude")


def broadband(cohort: Cohort) -> Iterator[Part]:
    rows = cohort.table("broadband", "No run has both trials and a stored signal.")
    tests = rhythms.high_frequency_effects(rows)
    yield from tests_table(tests, "high-frequency-tests", {"of": "Trials"})
    yield Text(
        "Each r is of a trial's power at 70-200 Hz with its ripple rate. Both follow the patient's "
        "state, so only the difference that the ripples' samples make is tested.",
        "note",
    )
    yield tidy(rows, "high-frequency-power")
