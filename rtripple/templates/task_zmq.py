"""An outline of a task, over ZMQ. Start it after `rtripple run`.

It marks each trial, says that it is alive, and can react to triggers. Put your own stimuli where
it prints.
"""

import argparse
import time

from rtripple import ControlClient, MarkerPublisher, RtrippleError, TriggerListener

FRAME_S = 0.1
REACTS_TO_TRIGGERS = True

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--markers", default="tcp://127.0.0.1:5764")
parser.add_argument("--triggers", default="tcp://127.0.0.1:5762")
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
    markers.mark(text)


def wait(seconds: float) -> None:
    """Send the heartbeat from the loop that draws your frames, so that it stops if that hangs."""
    end = time.perf_counter() + seconds
    while (left := end - time.perf_counter()) > 0:
        run.heartbeat()
        if not REACTS_TO_TRIGGERS:
            time.sleep(min(left, FRAME_S))
        elif trigger := listener.receive(min(left, FRAME_S)):  # it drops those that have expired
            print(f"Cue for trigger {trigger.id} from {trigger.channel}", flush=True)
            mark(f"cue {trigger.id}")


with (
    MarkerPublisher(options.markers) as markers,
    TriggerListener(options.triggers) as listener,
    find_run() as run,
):
    while not run.heartbeat() and run.status()["mode"] != "monitor":
        time.sleep(FRAME_S)
    markers.wait_for_consumer()
    for trial in range(1, options.trials + 1):
        print(f"Trial {trial} of {options.trials}", flush=True)
        mark("trial_start")
        wait(options.trial_s)
        mark("trial_end")
        # Once you know how it went: mark("answer/correct") or mark("answer/wrong").
        wait(options.pause_s)
