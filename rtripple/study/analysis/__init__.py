"""Analyses around the ripples, as plain functions. Times are in seconds.

A run may stand for an argument that it holds, such as its ripples or its searched time.
"""

from functools import partial
from inspect import isfunction

from rtripple.moved import former_member
from rtripple.study.analysis.attributes import rate_by_phase, ripple_attributes
from rtripple.study.analysis.behaviour import PhaseTrials, rate_model
from rtripple.study.analysis.bimodality import envelope_bimodality, rate_bimodality
from rtripple.study.analysis.broadband import high_frequency_power, power_against_rate
from rtripple.study.analysis.clusters import cluster_test, locked_clusters
from rtripple.study.analysis.correlogram import coupling
from rtripple.study.analysis.delta import common_phase, delta_phase_locking
from rtripple.study.analysis.floor import noise_floor
from rtripple.study.analysis.from_runs import taking_runs
from rtripple.study.analysis.locking import marker_locked_rate, pre_recall_contrast, usable_markers
from rtripple.study.analysis.markers import task_phases
from rtripple.study.analysis.patients import difference_over_patients, mean_over_patients
from rtripple.study.analysis.power import ripple_locked_power
from rtripple.study.analysis.randomisation import arm_difference
from rtripple.study.analysis.recalls import sort_recalls
from rtripple.study.analysis.redundant import redundancy
from rtripple.study.analysis.shape import mean_ripple
from rtripple.study.analysis.units.bursts import population_bursts, sequences
from rtripple.study.analysis.units.cells import (
    Track,
    cell_count_p,
    conjunctive_tuning,
    object_tuning,
    place_tuning,
)
from rtripple.study.analysis.units.coactive import coactivity, coactivity_contrasts
from rtripple.study.analysis.units.firing import (
    burstiness,
    locked_firing,
    population_rise,
    rate_against_envelope,
    ripple_gain,
    size_against_firing,
)
from rtripple.study.analysis.units.phase import (
    analytic_band,
    phase_locking,
    phases_at,
    ppc_spectrum,
    shared_phase,
    wire_alignment,
    without_spikes,
)
from rtripple.study.analysis.units.sequence_replay import (
    matching_index,
    matching_p,
    replay_after_ripples,
    replay_of_encoding,
)

__all__ = [
    "PhaseTrials",
    "Track",
    "analytic_band",
    "arm_difference",
    "burstiness",
    "cell_count_p",
    "cluster_test",
    "coactivity",
    "coactivity_contrasts",
    "common_phase",
    "conjunctive_tuning",
    "coupling",
    "delta_phase_locking",
    "difference_over_patients",
    "envelope_bimodality",
    "high_frequency_power",
    "locked_clusters",
    "locked_firing",
    "marker_locked_rate",
    "matching_index",
    "matching_p",
    "mean_over_patients",
    "mean_ripple",
    "noise_floor",
    "object_tuning",
    "phase_locking",
    "phases_at",
    "place_tuning",
    "population_bursts",
    "population_rise",
    "power_against_rate",
    "ppc_spectrum",
    "pre_recall_contrast",
    "rate_against_envelope",
    "rate_bimodality",
    "rate_by_phase",
    "rate_model",
    "redundancy",
    "replay_after_ripples",
    "replay_of_encoding",
    "ripple_attributes",
    "ripple_gain",
    "ripple_locked_power",
    "sequences",
    "shared_phase",
    "size_against_firing",
    "sort_recalls",
    "task_phases",
    "usable_markers",
    "wire_alignment",
    "without_spikes",
]

for _name in __all__:
    if isfunction(globals()[_name]):
        globals()[_name] = taking_runs(globals()[_name], __name__)


__getattr__ = partial(former_member, "rtripple_sim.analysis")
