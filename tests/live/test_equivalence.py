"""A live run and a replay give the same events."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from rtripple import Engine, open_recording
from rtripple.cli.replay import replay
from rtripple.recordings.base import Marker
from rtripple_sim.player import PlaySettings, play
from rtripple_sim.replay import replay_events
from rtripple_sim.synthetic import Scenario, save, simulate
from support import free_address, stream_name, table, wait_for
from support.live import (
    RATE,
    Rig,
    add_ripple,
    background,
    ending,
    engine_events,
    live_config,
    logged,
    process,
    reasons,
    saved,
)

DECISIONS = ("ripple", "rejected", "verdict", "trigger", "sham", "withheld", "armed", "disarmed")


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / "signal.edf"
    save(simulate(Scenario(seed=3, duration_s=24, lead_in_s=5, ripples_per_min=40)), path)
    return path


@pytest.mark.parametrize("over", ["lsl", "zmq"])
def test_a_played_file_gives_the_events_of_its_replay(file, over, tmp_path):
    names, addresses = (stream_name(), stream_name()), (free_address(), free_address())
    ends = [{"name": n} for n in names] if over == "lsl" else [{"address": a} for a in addresses]
    config = live_config(
        source={"kind": over} | ends[0],
        markers=[{"kind": over} | ends[1]],
        outputs=[{"kind": "lsl", "name": stream_name()}],
        detector={"threshold_sd": None},
    )
    playing = PlaySettings(
        to=over,
        name=names[0],
        marker_name=names[1],
        address=addresses[0],
        marker_address=addresses[1],
        speed=15,
        linger_s=120,
    )
    out, stop = tmp_path / "run", threading.Event()
    words = ("run", saved(config, tmp_path / "run.toml"), "--out", out, "--arm")
    with open_recording(file) as recording, ThreadPoolExecutor() as pool:
        recording.markers = [Marker(7.25, "one"), Marker(11.0005, "two")]
        expected = list(replay_events(recording, config))
        pool.submit(play, recording, playing, stop=stop)
        try:
            with process(*words, "--duration", 24) as run:
                assert ending(run) == (0, "")
        finally:
            stop.set()
        with open_recording(out) as kept:
            whole = (0, recording.stored_samples)
            assert np.array_equal(kept.read(*whole), recording.read(*whole))
    assert logged(out, *DECISIONS) == [event for event in expected if event.kind in DECISIONS]
    assert len(logged(out, "sent")) == len(table(out, "trigger")) > 3
    marked = [(event.value, event.onset) for event in logged(out, "marker")]
    assert marked == [(event.value, event.onset) for event in expected if event.kind == "marker"]
    assert reasons(out, "end") == ["finished"]


def test_a_run_with_every_kind_of_input_replays_exactly(tmp_path):
    channels, baseline = ("A1", "B1", "DC01"), tmp_path / "baseline.json"
    engine = Engine(live_config(), RATE, channels)
    engine.process(background(5, np.random.default_rng(1), 3))
    engine.baseline().save(baseline)
    window = {"open": ["DC01"], "close": ["stop"]}
    sections = {
        "baseline": {"file": baseline},
        "markers": [{"kind": "channel", "channel": "DC01", "threshold": 1000}],
        "trigger": {"sham_share": 0.5, "delay_ms": 10, "jitter_ms": 10, "windows": [window]},
    }
    with Rig(tmp_path, channels, **sections) as rig:
        rig.start().feed(rig.block(2))
        rig.ripple()
        pulse = rig.block()
        pulse[500:600, 2] = 5000
        opened_at = rig.sent + 500
        rig.feed(pulse)
        for _ in range(5):
            rig.ripple()
        rig.ripple(age_s=30)
        rig.ripple(skip=20)
        rig.ripple(skip=RATE)
        rig.feed(pulse)
        rig.amplifier.mark("on another clock", time=-1e6)
        rig.await_event("marker", "unplaced")
        rig.feed(pulse)
        rig.operator.arm()
        rig.operator.set_threshold(false_per_min=0.01)
        rig.operator.set_min_chance(0.4)
        rig.operator.note("a note")
        rig.feed(add_ripple(add_ripple(rig.block(1.5), 0.5), 0.9, 1))
        rig.operator.set_threshold(sd=11)
        rig.operator.recalibrate()
        rig.operator.arm()
        rig.calibrate()
        rig.ripple()
        rig.operator.disarm()
        rig.amplifier.mark("stop", sample=rig.sent - 100)
        wait_for(lambda: not rig.status()["window_open"])
        rig.feed(add_ripple(rig.block(), 0.99))  # still going on at the end
        rig.finish()
        assert rig.heard() == [event.id for event in logged(rig.folder, "trigger")]
    events = engine_events(rig.folder)
    assert {"trigger", "sham", "stale", "gap", "window", "blind"} <= {
        event.kind for event in events
    }
    assert {"window", "stale", "disarmed"} <= set(reasons(rig.folder, "withheld"))
    assert reasons(rig.folder, "disarmed") == ["gap", "recalibration", "operator"]
    assert logged(rig.folder, "marker")[0].onset == opened_at
    baseline.unlink()
    replay(rig.folder, tmp_path / "again", chunk=37)
    assert engine_events(tmp_path / "again") == events
