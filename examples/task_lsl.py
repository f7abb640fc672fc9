"""A task that sends markers and reacts to triggers over LSL. Run it with configs/task-events.toml.

It needs only pylsl, whose own settings (LSLAPICFG) say where it looks for streams.
"""

import argparse
import json
import time

import pylsl

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--markers", default="Task")
parser.add_argument("--triggers", default="Ripples")
parser.add_argument("--trials", type=int, default=5)
parser.add_argument("--recall-s", type=float, default=10.0)
options = parser.parse_args()

markers = pylsl.StreamOutlet(pylsl.StreamInfo(options.markers, "Markers", 1, 0, "string", "task"))
triggers = pylsl.StreamInlet(pylsl.resolve_byprop("name", options.triggers)[0], recover=False)
triggers.open_stream()
triggers.time_correction()  # only the first call is slow
markers.wait_for_consumers(pylsl.FOREVER)

for _ in range(options.trials):
    markers.push_sample(["recall_start"])
    end = time.monotonic() + options.recall_s
    while (left := end - time.monotonic()) > 0:
        sample, _ = triggers.pull_sample(left)
        if sample is None:
            continue
        trigger = json.loads(sample[0])
        # LSL keeps what is not read, so a trigger may have waited too long.
        if pylsl.local_clock() <= trigger["expires"] + triggers.time_correction():
            print(f"Cue for trigger {trigger['id']} from {trigger['channel']}", flush=True)
            markers.push_sample([f"cue {trigger['id']}"])
    markers.push_sample(["recall_end"])
time.sleep(0.5)  # LSL discards unread markers when their stream closes
