"""Did stimulation change recall? Compare the trials that were drawn for it with the sham trials."""

from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import rtripple
from rtripple import analysis
from rtripple_sim.synthetic.study import Effects, simulate_cohort

# Planted: a trial that is stimulated is not recalled.
with TemporaryDirectory() as scratch:
    simulate_cohort(scratch, 1, Effects(recall=1, recall_change=-1), duration_s=170)
    run = rtripple.load_run(Path(scratch, "patient-1"))
    trials = pd.read_csv(Path(scratch, "patient-1", "trials.tsv"), sep="\t", dtype=float)
print(run.triggers["trial_type"].value_counts())

# Each trial's arm was drawn as it began, in blocks of four.
drawn = run.events.query("trial_type == 'assigned'")[["onset", "value"]]
trials = pd.merge_asof(trials, drawn, on="onset", direction="nearest")
effect = analysis.arm_difference(
    totals=trials["recalled"],
    exposures=[1] * len(trials),
    is_stimulated=trials["value"] == "trigger",
    blocks=trials.index // 4,
)
print(effect)
