import json
import threading
from contextlib import contextmanager

import numpy as np
import pytest

import support.recordings as files
from rtripple import Engine, load_config
from rtripple.recordings import ArrayRecording
from rtripple_sim.player import PlaySettings, play
from rtripple_sim.synthetic import Scenario, simulate
from support import free_address, rtripple, stream_name

SIGNAL = simulate(Scenario(duration_s=20, channels=3, lead_in_s=0, ripples_per_min=60)).signal


@contextmanager
def _playing(**settings):
    stop = threading.Event()
    recording = ArrayRecording(SIGNAL, 2000, files.NAMES)
    sender = threading.Thread(
        target=play, args=(recording, PlaySettings(**settings)), kwargs={"stop": stop}
    )
    sender.start()
    try:
        yield
    finally:
        stop.set()
        sender.join()


def test_a_file_is_ranked_and_gives_a_config_and_a_baseline_that_work(tmp_path):
    path = files.edf(tmp_path, np.round(SIGNAL / files.GAIN).clip(-32000, 32000).astype(np.int16))
    options = ["--write-config", "start.toml", "--write-baseline", "baseline.json"]
    shown = rtripple("check", path, *options, cwd=tmp_path).stdout
    assert "3 channels at 2000 Hz" in shown and "Best channels" in shown and "Fit." in shown
    assert "Zebulon" not in shown + (tmp_path / "start.toml").read_text()
    engine = Engine(load_config(tmp_path / "start.toml"), 2000, files.NAMES)
    engine.process(SIGNAL[:4000])
    assert engine.calibrated and engine.config.trigger.channels
    assert "not overwritten" in rtripple("check", path, *options, cwd=tmp_path, ok=False).stderr


def test_an_unfit_file_still_prints_its_json(tmp_path):
    path = files.edf(tmp_path, files.counts(5, rate=200), rate=200)
    done = rtripple("check", path, "--json", ok=False)
    found = json.loads(done.stdout)
    assert (found["rate"], found["channels"], found["duration"]) == (200, files.NAMES, 5)
    assert not found["fit"] and "200 Hz" in done.stderr


def test_an_lsl_stream_in_blocks_of_100_ms_is_fit_with_a_warning():
    name = stream_name()
    with _playing(name=name, block_ms=100):
        done = rtripple(
            "check", f"lsl:{name}", "--duration", 3, "--json", "--set", "source.timeout_s=60"
        )
    found = json.loads(done.stdout)
    assert (found["channels"], found["checked_s"], found["gaps"]) == (files.NAMES, 3, 0)
    assert found["timing"]["block_samples"] == pytest.approx(200, rel=0.5)
    assert "after the ripple has ended" in " ".join(found["warnings"])


def test_a_stream_that_ends_early_is_unfit(tmp_path):
    address = free_address()
    (tmp_path / "live.toml").write_text(f'[source]\nkind = "zmq"\naddress = "{address}"\n')
    with _playing(to="zmq", address=address, duration_s=0.5, linger_s=0.2):
        done = rtripple("check", tmp_path / "live.toml", "--json", ok=False)
    assert "was lost" in json.loads(done.stdout)["problems"][0]


def test_a_live_config_whose_output_cannot_be_opened_is_unfit(tmp_path):
    address = free_address()
    (tmp_path / "live.toml").write_text(
        f'source = {{kind = "zmq", address = "{address}"}}\n'
        f"outputs = [{{kind = 'serial', port = '{tmp_path / 'box'}', profile = 'arduino'}}]"
    )
    with _playing(to="zmq", address=address):
        done = rtripple("check", tmp_path / "live.toml", "--duration", 3, ok=False)
    assert "Fit." not in done.stdout and "Not fit. Cannot open serial" in done.stderr
