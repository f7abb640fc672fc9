"""`rtripple looptest` against a simulated rig, in real time."""

import json
import os
import select
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

from rtripple import RtrippleError
from rtripple.cli.looptest import looptest
from rtripple.config import load_config, with_settings
from rtripple.looptest import pulsing
from rtripple.looptest.wording import config_lines, summary
from rtripple.recordings import open_recording
from rtripple.runlog.looptest import load_looptest
from rtripple_sim.loop_wire import LoopWire
from rtripple_sim.player import PlaySettings, play
from support import free_address, rtripple
from support.live import RATE, Rig, Terminal, background, live_config, saved

BLOCK_MS = 20


@contextmanager
def playing(place, wire, speed=1.0, **sections):
    """Yield the config file of a rig that plays with this wire."""
    np.save(place / "rest.npy", background(40, np.random.default_rng(0)))
    address, stop = free_address(), threading.Event()
    settings = PlaySettings(to="zmq", address=address, block_ms=BLOCK_MS, loop=wire, speed=speed)
    with open_recording(place / "rest.npy", rate=RATE) as recording, ThreadPoolExecutor(1) as pool:
        pool.submit(play, recording, settings, stop=stop)
        try:
            yield saved(live_config(source={"address": address}, **sections), place / "rig.toml")
        finally:
            stop.set()


@pytest.fixture
def box():
    pytest.importorskip("serial")
    with closing(Terminal()) as terminal:
        yield terminal


@pytest.fixture
def hurried(monkeypatch):
    """Runs the command in this process, with shorter waits."""
    for name in "_QUIET_START_S", "LONGEST_DELAY_S", "_RANDOM_S", "_REST_S", "_AWAKE_S":
        monkeypatch.setattr(pulsing, name, getattr(pulsing, name) / 10)
    monkeypatch.setattr("rtripple.cli.looptest.interruptible", ExitStack)
    monkeypatch.setattr("rtripple.cli.looptest.stop_on_signals", lambda stop: None)


def _serial(box):
    return [{"kind": "serial", "port": box.name, "profile": "arduino"}]


@contextmanager
def _wired(box, wire):
    stop = threading.Event()

    def listen():
        while not stop.is_set():
            if select.select([box.far], [], [], 0.05)[0] and 1 in os.read(box.far, 64):
                wire.trigger()

    with ThreadPoolExecutor(1) as pool:
        pool.submit(listen)
        try:
            yield
        finally:
            stop.set()


def test_a_serial_rig_is_measured_and_nothing_of_a_patient_is_spent(tmp_path, box):
    wire = LoopWire(delay_ms=60, jitter_ms=4, loss=0.2, bounces=True, seed=1)
    sections = {
        "outputs": _serial(box),
        "ledger": {"patient": "P1", "folder": str(tmp_path / "ledgers")},
        "trigger": {"train_ms": 0, "lockout_ms": 5000, "max_per_run": 2, "sham_share": 1},
        "montage": {"channels": ["LH*"]},
    }
    with playing(tmp_path, wire, **sections) as config, _wired(box, wire):
        words = ("looptest", config, "--input", "sync", "--pulses", 14, "--json", "--yes")
        done = rtripple(*words, cwd=tmp_path)
    result = load_looptest(tmp_path / "looptest.json")
    assert json.loads(done.stdout) == result.model_dump(mode="json")
    assert result.unseen_ms == pytest.approx(62, abs=BLOCK_MS) and min(result.delays_ms) >= 60
    assert result.width_ms == 10
    assert (result.pulses, result.lost, result.doubled) == (wire.received, wire.lost, 0)
    assert wire.received == 14 and f"{wire.lost} pulses were lost" in done.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"looptest.json", "rest.npy", "rig.toml"}
    bars = [line.split()[2] for line in summary(result) if "#" in line]
    assert sum(map(int, bars)) == 14 - wire.lost
    with config.open("a") as file:
        file.write("\n".join(config_lines(result, tmp_path / "looptest.json", config)))
    delivery = load_config(config).delivery
    assert (delivery.channel, delivery.step) == ("Sync", 2.5e6) and delivery.looptest.exists()


@pytest.mark.parametrize("answer", [None, b"\n", b"no\n"])
def test_hardware_is_not_even_opened_without_a_yes(tmp_path, box, hurried, monkeypatch, answer):
    config = live_config(outputs=_serial(box), source={"address": free_address(), "timeout_s": 0.1})
    with closing(Terminal()) as user, Path(user.name if answer else os.devnull).open() as typed:
        with Path(user.name).open("w") as shown, monkeypatch.context() as patch:
            patch.setattr("sys.stdin", typed)
            patch.setattr("sys.stderr", shown)
            os.write(user.far, answer or b"yes\n")
            with pytest.raises(RtrippleError, match="Nothing was sent" if answer else "--yes"):
                looptest(saved(config, tmp_path / "rig.toml"), "Sync", out=tmp_path / "out.json")
        assert (b"Is every patient disconnected?" in user.seen()) == bool(answer)
    assert box.seen() == b""


def test_the_output_of_a_run_that_is_going_on_is_left_alone(tmp_path, hurried):
    with Rig(tmp_path) as rig:
        config = saved(rig.start().config, tmp_path / "rig.toml")
        with pytest.raises(RtrippleError, match="is using this output"):
            looptest(config, "B1", out=tmp_path / "out.json", yes=True)


def test_another_line_of_that_output_is_left_alone_too(tmp_path, hurried):
    with closing(Terminal()) as box:
        output = {"kind": "serial", "port": box.name, "profile": "arduino"}
        with Rig(tmp_path, outputs=[output], trigger={"mode": "sham"}) as rig:
            other = with_settings(rig.start().config, {"outputs": [output | {"value": 2}]})
            with pytest.raises(RtrippleError, match="is using this output"):
                looptest(saved(other, tmp_path / "rig.toml"), "B1", out=tmp_path / "o", yes=True)


def test_a_wire_that_is_not_connected_gets_only_a_few_pulses(tmp_path, hurried):
    wire = LoopWire(loss=1)
    with wire.listening(0) as port:
        sections = {"outputs": [{"kind": "udp", "port": port}], "trigger": {"train_ms": 0}}
        with (
            playing(tmp_path, wire, **sections) as config,
            pytest.raises(RtrippleError, match=r"too few to time .* on Sync"),
        ):
            looptest(config, "Sync", 40, out=tmp_path / "out.json", yes=True)
    assert wire.received == pulsing.TRIAL_PULSES and not (tmp_path / "out.json").exists()


def test_a_playback_and_another_file_are_refused(tmp_path, box, hurried):
    with playing(tmp_path, None, speed=2, outputs=_serial(box)) as config:
        with pytest.raises(RtrippleError, match="is no loop test"):
            looptest(config, "ch1", out=config, yes=True)
        with pytest.raises(RtrippleError, match="playback"):
            looptest(config, "ch1", 5, out=tmp_path / "out.json", yes=True)
    assert set(box.seen()) == {0}
