"""An outline of a task, over LSL. Start it after `rtripple run`.

It marks each trial, says that it is alive, and can react to triggers. Put your own stimuli where
it prints. pylsl's own settings (LSLAPICFG) say where it looks for streams.
"""

import argparse
import json
import time

import pylsl

from rtripple import ControlClient, RtrippleError

FRAME_S = 0.1
REACTS_TO_TRIGGERS = True

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--markers", default="Experiment")
parser.add_argument("--triggers", default="Ripples")
parser.add_argument("--trials", type=int, default=24)
parser.add_argument("--trial-s", type=float, default=6.0)
parser.add_argument("--pause-s", type=float, default=2.0)
options = parser.parse_args()


def find_run() -> ControlClient:
    print("Waiting for the run to start, calibrate and be armed.", flush=True)
    while True:
        try:
            return ControlClient()
        except RtrippleError:
            time.sleep(0.5)


def mark(text: str) -> None:
    markers.push_sample([text])


def react(sample: list[str]) -> None:
    trigger = json.loads(sample[0])
    # LSL keeps what is not read, so a trigger may have waited too long.
    if pylsl.local_clock() <= trigger["expires"] + triggers.time_correction():
        print(f"Cue for trigger {trigger['id']} from {trigger['channel']}", flush=True)
        mark(f"cue {trigger['id']}")


def wait(seconds: float) -> None:
    """Send the heartbeat from the loop that draws your frames, so that it stops if that hangs."""
    end = time.perf_counter() + seconds
    while (left := end - time.perf_counter()) > 0:
        run.heartbeat()
        if not REACTS_TO_TRIGGERS:
            time.sleep(min(left, FRAME_S))
        elif sample := triggers.pull_sample(min(left, FRAME_S))[0]:
            react(sample)


markers = pylsl.StreamOutlet(pylsl.StreamInfo(options.markers, "Markers", 1, 0, "string", "task"))
with find_run() as run:
    if REACTS_TO_TRIGGERS:
        triggers = pylsl.StreamInlet(
            pylsl.resolve_byprop("name", options.triggers)[0], recover=False
        )
        triggers.open_stream()
        triggers.time_correction()  # only the first call is slow
    while not run.heartbeat() and run.status()["mode"] != "monitor":
        time.sleep(FRAME_S)
    markers.wait_for_consumers(pylsl.FOREVER)
    for trial in range(1, options.trials + 1):
        print(f"Trial {trial} of {options.trials}", flush=True)
        mark("trial_start")
        wait(options.trial_s)
        mark("trial_end")
        # Once you know how it went: mark("answer/correct") or mark("answer/wrong").
        wait(options.pause_s)
