"""Analyses around the ripples, as plain functions. Times are in seconds."""

from rtripple_sim.analysis.attributes import rate_by_phase, ripple_attributes
from rtripple_sim.analysis.clusters import cluster_test
from rtripple_sim.analysis.correlogram import coupling
from rtripple_sim.analysis.delta import delta_phase_locking
from rtripple_sim.analysis.floor import noise_floor
from rtripple_sim.analysis.locking import marker_locked_rate, pre_recall_contrast, usable_markers
from rtripple_sim.analysis.markers import task_phases
from rtripple_sim.analysis.patients import difference_over_patients, mean_over_patients
from rtripple_sim.analysis.power import ripple_locked_power
from rtripple_sim.analysis.randomisation import arm_difference
from rtripple_sim.analysis.recalls import sort_recalls
from rtripple_sim.analysis.redundant import redundancy
from rtripple_sim.analysis.shape import mean_ripple

__all__ = [
    "arm_difference",
    "cluster_test",
    "coupling",
    "delta_phase_locking",
    "difference_over_patients",
    "marker_locked_rate",
    "mean_over_patients",
    "mean_ripple",
    "noise_floor",
    "pre_recall_contrast",
    "rate_by_phase",
    "redundancy",
    "ripple_attributes",
    "ripple_locked_power",
    "sort_recalls",
    "task_phases",
    "usable_markers",
]
