"""Seeded recordings with their ground truth."""

from rtripple_sim.synthetic.closed_loop import stimulate
from rtripple_sim.synthetic.files import save
from rtripple_sim.synthetic.generator import simulate
from rtripple_sim.synthetic.scenario import Scenario, Simulation, TrueEvent

__all__ = ["Scenario", "Simulation", "TrueEvent", "save", "simulate", "stimulate"]
