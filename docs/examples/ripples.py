"""Find ripples, describe them, and ask how many noise alone would give."""

import rtripple
from rtripple import analysis
from rtripple_sim.synthetic import Scenario, simulate

patient = simulate(Scenario(duration_s=90, rate=1000, channels=2))
run = rtripple.replay(patient.signal, rate=patient.rate, channels=patient.channels)
print(run.summary())

confirmed = run.ripples.query("verdict == 'confirmed'")
print(analysis.ripple_attributes(confirmed, observed=run))

# The mean ripple of one channel, from 1.5 s around each.
first = run.select("LH1")
snippets_uv = first.epochs(tmin=-0.75, tmax=0.75).get_data(units="uV")[:, 0]
mean = analysis.mean_ripple(snippets_uv, patient.rate, band_hz=(80, 140))
print(f"The spectrum peaks at {mean.frequency_hz[mean.spectrum_db.argmax()]:.0f} Hz.")

# The same detector on noise with that channel's spectrum.
floor = analysis.noise_floor(first.to_raw().get_data(tmax=30, units="uV").T, patient.rate)
print(f"Noise alone gives {floor.ripples[0]} in {floor.seconds:.0f} s.")

# A paper's offline detector gives a result of the same shape.
kunz = rtripple.replay(patient.signal, rate=patient.rate, channels=patient.channels, method="kunz")
print(kunz.summary())
