"""Spike times of single neurons, as sorters store them."""

from rtripple.study.spikes.clocks import align_clocks
from rtripple.study.spikes.reading import read_units
from rtripple.study.spikes.sorting import Sorting, Unit

__all__ = ["Sorting", "Unit", "align_clocks", "read_units"]
