"""Is the ripple rate higher in one group of patients? The patient, not the channel, is the unit."""

import pandas as pd

import rtripple
from rtripple import analysis
from rtripple_sim.synthetic import Scenario, simulate

# Planted: 40 ripples a minute in those who slept, and 10 in those who were awake.
tables = []
for number, (state, per_min) in enumerate(3 * [("asleep", 40), ("awake", 10)]):
    scenario = Scenario(seed=number, duration_s=60, rate=1000, channels=2, ripples_per_min=per_min)
    patient = simulate(scenario)
    run = rtripple.replay(patient.signal, rate=patient.rate, channels=patient.channels)
    tables.append(run.summary().reset_index().assign(patient=number, run=1, state=state))

rows = pd.concat(tables, ignore_index=True).rename(columns={"per_min": "value"})
effect = analysis.difference_over_patients(rows, "state", "asleep", "awake")
print(effect)
