import runpy
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from rtripple.outputs import open_outputs
from rtripple.sources import open_marker_sources
from support import ROOT, free_address, stream_name, wait_for
from wire_support import RATE, config_of, gaps, noise, opened, read_samples, trigger


@pytest.mark.parametrize(
    ("kind", "key", "make"), [("lsl", "name", stream_name), ("zmq", "address", free_address)]
)
def test_the_task_marks_its_trials_and_cues_only_valid_triggers(kind, key, make):
    inward, outward = make(), make()
    config = config_of(
        markers=[{"kind": kind, key: inward}], outputs=[{"kind": kind, key: outward}]
    )
    (markers,), (output,) = open_marker_sources(config), open_outputs(config)
    words = f"--markers {inward} --triggers {outward} --trials 100 --recall-s 0.2".split()
    command = [sys.executable, ROOT / "examples" / f"task_{kind}.py", *words]
    texts = []

    def cued():
        output.send(trigger(1, valid_s=-1))
        output.send(trigger(2))
        texts.extend(marker.text for marker in markers.poll())
        return {"cue 2", "recall_end"} <= set(texts)

    with closing(markers), closing(output), subprocess.Popen(command) as task:
        try:
            wait_for(cued)
        finally:
            task.kill()
    assert texts[0] == "recall_start"
    assert "cue 1" not in texts


def test_the_nihon_kohden_bridge_passes_100_ms_blocks_and_their_losses():
    bridge = runpy.run_path(str(ROOT / "examples" / "nihon_kohden_bridge.py"))["bridge"]
    address, connected, samples = free_address(), threading.Event(), noise(1400)

    def vendor():
        connected.wait(30)
        start = time.monotonic()
        for first in (0, 200, 400, 800, 1000, 1200):
            while time.monotonic() < start + (first + 200) / RATE:
                yield None, samples[:0]
            yield first, samples[first : first + 200]
        yield None

    with ThreadPoolExecutor() as pool:
        bridging = pool.submit(bridge, address, RATE, ["LH1", "DC01"], vendor().__next__)
        with opened(kind="zmq", address=address, silence_ms=30_000) as source:
            connected.set()
            chunks = read_samples(source, 1200)
        bridging.result()
    assert [len(chunk.samples) for chunk in chunks] == [200] * 6
    assert np.array_equal(chunks[3].samples, samples[800:1000])
    assert (gaps(chunks), source.notices) == ([(600, 200)], [])
