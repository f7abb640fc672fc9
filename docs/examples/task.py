"""Do ripples come more often before a word is recalled?"""

import rtripple
from rtripple import analysis
from rtripple_sim.synthetic import Scenario, simulate

# Planted: eight times the rate just before each correct recall.
patient = simulate(Scenario(duration_s=240, rate=1000, channels=3, recall_gain=8))
run = rtripple.replay(
    patient.signal, rate=patient.rate, channels=patient.channels, markers=patient.markers
)

for phase, found in analysis.rate_by_phase(run, analysis.task_phases(run)).items():
    print(f"{phase}: {60 * found.rate_hz:.1f} a minute")

recalls_s = run.markers.query("value == 'recall/correct'")["onset"]
recalls_s = recalls_s[analysis.usable_markers(recalls_s, run)]
histogram = analysis.marker_locked_rate(run, recalls_s)
print(f"The rate is highest at {histogram.time_s[histogram.rate_hz.argmax()]:.2f} s.")

contrast = analysis.pre_recall_contrast(run, recalls_s)
print(contrast)
