"""Makes the process and its detection thread quick to respond, and puts them back afterwards."""

import gc
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from rtripple import system
from rtripple.config.runtime import PerformanceConfig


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
        system.sharpen_timers(undo)
        refused = []
        if config.cpu is not None:
            try:
                system.pin_to_core(config.cpu, undo)
            except (AttributeError, OSError, OverflowError) as error:
                refused.append(f"Cannot pin to core {config.cpu} ({error}); going on unpinned.")
        if config.priority:
            try:
                system.raise_priority(undo)
            except (AttributeError, OSError) as error:
                refused.append(f"Cannot raise the priority ({error}); going on without.")
        yield refused
