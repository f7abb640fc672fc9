"""Do neurons fire more during ripples?"""

from pathlib import Path
from tempfile import TemporaryDirectory

import rtripple
from rtripple import analysis
from rtripple.study.spikes import read_units
from rtripple_sim.synthetic.neurons import Planted
from rtripple_sim.synthetic.session import simulate_session

# Planted: each unit fires five times as fast in LH1's ripples, and ignores those of RH1.
with TemporaryDirectory() as scratch:
    simulate_session(scratch, units=8, duration_s=150, planted=Planted(gain=5), micro_s=0)
    run = rtripple.load_run(Path(scratch, "run"))
    trains_s = [unit.times_s for unit in read_units(Path(scratch, "units")).units]

gains = {}
for channel in ("LH1", "RH1"):
    gains[channel] = [analysis.ripple_gain(spikes_s, run.select(channel)) for spikes_s in trains_s]
    print(channel, [f"{unit.gain:.1f} (p = {unit.p:.2g})" for unit in gains[channel]])

firing = analysis.locked_firing(trains_s, run.select("LH1"))
print(f"Firing peaks {firing.time_s[firing.z.mean(axis=0).argmax()]:.3f} s from a ripple's peak.")
