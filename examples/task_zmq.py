"""A task that sends markers and reacts to triggers over ZMQ. Run it with configs/zmq.toml."""

import argparse
import time

from rtripple import MarkerPublisher, TriggerListener

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--markers", default="tcp://127.0.0.1:5761")
parser.add_argument("--triggers", default="tcp://127.0.0.1:5762")
parser.add_argument("--trials", type=int, default=5)
parser.add_argument("--recall-s", type=float, default=10.0)
options = parser.parse_args()

with MarkerPublisher(options.markers) as markers, TriggerListener(options.triggers) as listener:
    markers.wait_for_consumer()
    for _ in range(options.trials):
        markers.mark("recall_start")
        end = time.monotonic() + options.recall_s
        while (left := end - time.monotonic()) > 0:
            # The listener drops expired triggers. In a frame loop, poll with receive(0).
            if trigger := listener.receive(left):
                print(f"Cue for trigger {trigger.id} from {trigger.channel}", flush=True)
                markers.mark(f"cue {trigger.id}")
        markers.mark("recall_end")
