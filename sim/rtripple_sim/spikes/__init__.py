"""Spike times of single neurons, as sorters store them."""

from rtripple_sim.spikes.clocks import align_clocks
from rtripple_sim.spikes.reading import read_units
from rtripple_sim.spikes.sorting import Sorting, Unit

__all__ = ["Sorting", "Unit", "align_clocks", "read_units"]
