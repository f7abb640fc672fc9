"""Makes the process and its detection thread quick to respond, and puts them back afterwards."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from rtripple.config.runtime import PerformanceConfig

_NICE = -10


@contextmanager
def responsive(config: PerformanceConfig) -> Iterator[list[str]]:
    """Yield a warning for each option that the system refused."""
    with ExitStack() as undo:
        # The loop collects young garbage itself, between blocks.
        if gc.isenabled():
            undo.callback(gc.enable)
        gc.disable()
        gc.freeze()
        undo.callback(gc.unfreeze)
        # Bounds how long another thread can keep the interpreter from the detection thread.
        undo.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(1e-4)
        refused = []
        if config.cpu is not None:
            try:
                before = os.sched_getaffinity(0)
                os.sched_setaffinity(0, {config.cpu})
                undo.callback(os.sched_setaffinity, 0, before)
            except (AttributeError, OSError, OverflowError) as error:
                refused.append(f"Cannot pin to core {config.cpu} ({error}); going on unpinned.")
        if config.priority:
            try:
                niceness = os.getpriority(os.PRIO_PROCESS, 0)
                os.setpriority(os.PRIO_PROCESS, 0, min(_NICE, niceness))
                undo.callback(os.setpriority, os.PRIO_PROCESS, 0, niceness)
            except (AttributeError, OSError) as error:
                refused.append(f"Cannot raise the priority ({error}); going on without.")
        yield refused
