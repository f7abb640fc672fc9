import runpy
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from rtripple import Config, Engine, load_config
from rtripple.config.loading import stated_keys
from rtripple.templates.study import RIGS, USES, write_study
from support import ROOT, free_address, rtripple, stream_name, wait_for
from support.live import RealTimeRig, logged
from support.wire import RATE, gaps, noise, opened, read_samples


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("rig", RIGS)
def test_every_config_loads_and_matches_its_task(tmp_path, rig, use):
    write_study(tmp_path, rig, use)
    config = load_config(tmp_path / "bedside.toml")  # never opened: some name a real device
    assert {"rules", "detector.kind"} <= stated_keys(tmp_path / "bedside.toml", None, ())
    assert (config.rules, config.detector.kind) == (Config().rules, Config().detector.kind)
    assert Engine(config, 2000, ["LH1", "LH2"]).channels == ["LH1-LH2"]
    task = (tmp_path / "task.py").read_text()
    ends = [*config.markers, *config.outputs[: use == "task-events"]]
    assert all(f'"{getattr(end, "name", None) or end.address}"' in task for end in ends)
    assert all(
        f'mark("{w.open[0]}")' in task and f'mark("{w.close[0]}")' in task
        for w in config.trigger.windows
    )
    assert ("REACTS_TO_TRIGGERS = True" in task) == (use == "task-events")


def test_nothing_is_overwritten_and_a_misspelt_rig_is_named(tmp_path):
    assert "bridge.py" in rtripple("init", tmp_path, "--rig", "nihon-kohden").stdout
    (tmp_path / "bedside.toml").unlink()
    assert "task.py already exists" in rtripple("init", tmp_path, ok=False).stderr
    assert not (tmp_path / "bedside.toml").exists()
    assert "Did you mean 'blackrock'" in rtripple("init", "--rig", "blakrock", ok=False).stderr


@pytest.mark.parametrize(
    ("kind", "key", "make"), [("lsl", "name", stream_name), ("zmq", "address", free_address)]
)
def test_the_task_keeps_a_run_armed_opens_its_windows_and_hears_triggers(tmp_path, kind, key, make):
    write_study(tmp_path, kind, "task-events")
    inward, outward = make(), make()
    sections = {
        "markers": [{"kind": kind, key: inward}],
        "outputs": [{"kind": kind, key: outward}],
        "trigger": {"windows": [{"open": "trial_start", "close": "trial_end"}]},
        "control": {"heartbeat_ms": 3000},
    }
    command = [sys.executable, tmp_path / "task.py", "--markers", inward, "--triggers", outward]
    with (
        RealTimeRig(tmp_path, **sections) as rig,
        subprocess.Popen([*command, "--trial-s", "60"]) as task,
    ):
        try:
            rig.start(arm=False).calibrate()
            rig.rearm()
            wait_for(lambda: rig.status()["window_open"])
            rig.ripple()
            wait_for(lambda: "cue 1" in [event.value for event in logged(rig.folder, "marker")])
        finally:
            task.kill()
        rig.await_event("fault", "heartbeat")
        assert not rig.status()["armed"]


def test_the_nihon_kohden_bridge_passes_100_ms_blocks_and_their_losses():
    bridge = runpy.run_path(str(ROOT / "rtripple" / "templates" / "nihon_kohden_bridge.py"))[
        "bridge"
    ]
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
