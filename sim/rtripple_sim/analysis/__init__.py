"""Analyses around the ripples, as plain functions. Times are in seconds."""

from rtripple_sim.analysis.attributes import rate_by_phase, ripple_attributes
from rtripple_sim.analysis.correlogram import coupling
from rtripple_sim.analysis.delta import delta_phase_locking
from rtripple_sim.analysis.floor import noise_floor
from rtripple_sim.analysis.locking import marker_locked_rate, pre_recall_contrast, usable_markers
from rtripple_sim.analysis.markers import task_phases
from rtripple_sim.analysis.redundant import redundancy
from rtripple_sim.analysis.shape import mean_ripple

__all__ = [
    "coupling",
    "delta_phase_locking",
    "marker_locked_rate",
    "mean_ripple",
    "noise_floor",
    "pre_recall_contrast",
    "rate_by_phase",
    "redundancy",
    "ripple_attributes",
    "task_phases",
    "usable_markers",
]
