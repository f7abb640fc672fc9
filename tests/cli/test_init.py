import configparser
import re
import runpy
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from rtripple import Config, ControlClient, Engine, LiveRun, load_config
from rtripple.config.loading import stated_keys
from rtripple.task_markers import cued_trigger
from rtripple.templates.study import RIGS, TASKS, USES, write_study
from support import ROOT, free_address, needs_posix, rtripple, stream_name, wait_for
from support.live import RealTimeRig, logged
from support.wire import RATE, gaps, noise, opened, read_samples


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("rig", RIGS)
def test_every_config_loads_and_matches_its_task(tmp_path, rig, use):
    for kind in TASKS:
        file, script, client, *_ = write_study(tmp_path / kind, rig, use, kind)
        config = load_config(file)  # never opened: some name a real device
        task = script.read_text().replace("'", '"')
        ends = [*config.markers, *config.outputs[: use == "task-events"]]
        markers, *triggers = (getattr(end, "name", None) or end.address for end in ends)
        assert f'MARKERS = "{markers}"' in task and f'TRIGGERS = "{"".join(triggers)}"' in task
        assert f'STATE = "{config.control.state_stream}"' in task
        assert all(f'"{t}")' in task for w in config.trigger.windows for t in (*w.open, *w.close))
        assert client.stem in task and "rtripple." not in task.replace("to rtripple.", "")
    assert {"rules", "detector.kind"} <= stated_keys(file, None, ())
    assert (config.rules, config.detector.kind) == (Config().rules, Config().detector.kind)
    assert Engine(config, 2000, ["LH1", "LH2"]).channels == ["LH1-LH2"]


def test_the_arms_in_the_stimulation_config_work_as_its_comment_says(tmp_path):
    file = write_study(tmp_path, "lsl", "stimulation")[0]
    text = re.sub(r"(?m)^sham_(share|block) .*", "", file.read_text())
    file.write_text(re.sub(r"(?m)^# (?=\[\[trigger.arms|name =|timing =|delay_ms =)", "", text))
    assert [arm.timing for arm in load_config(file).trigger.arms] == ["ripple", "delayed", "sham"]


def test_an_lsl_task_asks_its_own_computer_for_every_stream(tmp_path):
    write_study(tmp_path, "zmq", "task-events", "matlab")
    settings = configparser.ConfigParser()
    settings.read(tmp_path / "lsl_api.cfg")
    assert settings["lab"]["KnownPeers"] == "{127.0.0.1}"


def test_nothing_is_overwritten_and_a_misspelt_rig_is_named(tmp_path):
    assert "bridge.py" in rtripple("init", tmp_path, "--rig", "nihon-kohden").stdout
    (tmp_path / "bedside.toml").unlink()
    assert "task.py already exists" in rtripple("init", tmp_path, ok=False).stderr
    assert not (tmp_path / "bedside.toml").exists()
    assert "Did you mean 'blackrock'" in rtripple("init", "--rig", "blakrock", ok=False).stderr


@pytest.mark.parametrize(
    ("kind", "key", "make"), [("lsl", "name", stream_name), ("zmq", "address", free_address)]
)
def test_the_task_keeps_a_run_armed_hears_its_triggers_and_outlives_it(tmp_path, kind, key, make):
    needs_posix()
    write_study(tmp_path, kind, "task-events")
    inward, outward, state = make(), make(), make()
    sections = {
        "markers": [{"kind": kind, key: inward}],
        "outputs": [{"kind": kind, key: outward}],
        "trigger": {"windows": [{"open": "trial_start", "close": "trial_end"}]},
        "control": {"heartbeat_ms": 5000, "state_stream": state},
    }
    streams = ["--markers", inward, "--triggers", outward, "--state", state]
    command = [sys.executable, tmp_path / "task.py", *streams, "--trials=999", "--pause-s=0"]

    def shows_a_cue():
        rig.calibrate()  # only then is arming refused until the heartbeat has come
        first = rig.status()["triggers"] + 1
        rig.rearm()
        wait_for(lambda: rig.status()["window_open"])
        rig.ripple()
        return any((cued_trigger(e.value) or 0) >= first for e in logged(rig.folder, "marker"))

    with (
        ThreadPoolExecutor(1) as pool,
        RealTimeRig(tmp_path, **sections) as rig,
        subprocess.Popen([*command, "--trial-s=1"], stdout=subprocess.DEVNULL) as task,
    ):
        try:
            rig.start(arm=False)
            wait_for(shows_a_cue)
            rig.finish()
            rig.run = LiveRun(rig.config, rig.folder, resume=True)
            rig.callback(rig.run.stop)
            rig.ended = pool.submit(rig._run, True)  # it arms before LSL has found the task
            rig.operator = rig.enter_context(ControlClient(rig.folder, timeout_s=60))
            wait_for(shows_a_cue)
            task.send_signal(signal.SIGINT)
            rig.await_event("disarmed", "task-ended")
            task.wait(60)
        finally:
            task.kill()
        rig.feed(rig.block(0.2))
        rig.finish()
    assert not logged(rig.folder, "fault")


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
