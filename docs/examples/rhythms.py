"""Do two channels ripple together, and do ripples keep to a phase of the delta rhythm?"""

import rtripple
from rtripple import analysis
from rtripple_sim.synthetic import Scenario, simulate

# Planted: LH2 repeats half of LH1's ripples 20 ms later, and ripples prefer delta's crest.
scenario = Scenario(duration_s=150, rate=1000, channels=2, coupling_share=0.5, delta_locking=4)
patient = simulate(scenario)
run = rtripple.replay(patient.signal, rate=patient.rate, channels=patient.channels)

coupling = analysis.coupling(run.select("LH1"), run.select("LH2"))
print(f"LH2 follows LH1 by {1000 * coupling.lag_s:.0f} ms (p = {coupling.p:.2g}).")

locking = analysis.delta_phase_locking(run.select("LH1"))
print(f"Ripples prefer {locking.mean_deg:.0f} degrees (p = {locking.p:.2g}).")
