"""Task windows fail closed, and an armed run that cannot trigger says why."""

import numpy as np
import pytest

from rtripple import Engine
from rtripple.cli.replay import replay
from rtripple.config import with_settings
from rtripple.runlog.tally import Tally
from support.engine import RATE, add, burst, configured, engine_for, noise, of
from support.policy import Bench

WINDOW = {"open": "recall_start", "close": "recall_end"}
STREAM = {"kind": "lsl", "name": "Task"}
LINE = {"kind": "channel", "channel": "A2", "threshold": 500}


def opened(markers=(), rules=2, **window):
    trigger = {"mode": "live", "windows": [WINDOW | window], "channels": "A1"}
    config = with_settings(configured(trigger=trigger), {"markers": list(markers), "rules": rules})
    engine = Engine(config, RATE, ["A1", "A2"])
    engine.arm()
    engine.process(noise(7, 2))
    engine.mark("recall_start")
    return engine


def warnings(events):
    return [event.value for event in of(events, "warning")]


@pytest.mark.parametrize(
    ("markers", "stays_open"),
    [([], False), ([LINE], False), ([STREAM, LINE], False), ([STREAM], True)],
)
def test_a_gap_that_could_hide_an_edge_closes_the_window(markers, stays_open):
    engine = opened(markers)
    assert not of(engine.gap(0), "window")
    events = engine.gap(10) + engine.process(add(noise(2, 2, seed=1), burst(), 1))
    assert bool(of(events, "trigger")) == stays_open != any("gap" in w for w in warnings(events))


@pytest.mark.parametrize("reason", ["markers-lost", "marker-flood", "source-lost"])
def test_arming_again_after_lost_markers_does_not_find_the_window_open(reason):
    engine = opened([STREAM])
    engine.fault(reason)
    engine.arm()
    assert engine.armed and engine.status()["hindrance"] == "no task window is open"


def test_an_opening_that_arrives_after_its_own_closing_opens_nothing():
    engine = opened([STREAM])
    engine.mark("recall_end", 6900)
    assert not of(engine.mark("recall_start", 6000), "window")
    assert of(engine.mark("recall_start"), "window")


def test_the_first_rules_trust_a_window_and_say_nothing():
    engine = opened(rules=1, close="recal_end")
    events = engine.gap(10) + engine.mark("recall_end") + engine.finish()
    assert [event.kind for event in events] == ["gap", "marker"]


def test_a_misspelt_pattern_is_warned_of_as_soon_as_its_marker_comes():
    engine = opened(close="recal_end")
    assert not warnings(engine.mark("word"))
    (warning,) = warnings(engine.mark("recall_end") + engine.mark("recall_end"))
    assert "'recal_end' has not matched" in warning and "was 'recall_end'" in warning
    never, unclosed = warnings(engine.finish())
    assert "'recal_end' never matched" in never
    assert "opened at 7.0 s never closed. The nearest marker was 'recall_end'" in unclosed


def test_a_pattern_unlike_any_marker_is_warned_of_when_it_is_overdue():
    assert "'stop' has not" in warnings(opened(close="stop").mark("recall_start"))[0]
    assert "'stop' has not" in warnings(opened(close="stop").process(noise(61, 2)))[0]
    limited = opened(close="stop", max_duration_s=1)
    assert "'stop' has not" in warnings(limited.process(noise(2, 2)))[0]
    assert "'go' has not" in warnings(opened(open="go").process(noise(61, 2)))[0]


def test_a_task_that_goes_as_planned_gets_no_warning():
    engine = opened()
    events = engine.mark("word") + engine.mark("recall_end") + engine.process(noise(61, 2))
    assert not warnings(events + engine.finish())


def test_a_replay_sums_the_warnings_up(tmp_path, capsys):
    np.save(tmp_path / "x.npy", noise(9))
    (tmp_path / "m.tsv").write_text("onset\ttrial_type\n7\trecall_start\n8\trecall_end\n")
    settings = ['trigger.windows=[{open="recall_start", close="recal_end"}]', "trigger.mode=sham"]
    replay(
        tmp_path / "x.npy",
        tmp_path / "run",
        settings=settings,
        markers=tmp_path / "m.tsv",
        rate=RATE,
    )
    assert "never closed. The nearest marker was 'recall_end'" in capsys.readouterr().out


def test_a_dropout_does_not_hide_that_a_veto_channel_is_wrongly_scaled():
    signal = add(noise(12, 3), burst(), 11) * np.float32([1, 1, 1e-4])
    signal[8000:8050, 2] = 0
    engine, tally = engine_for(signal, trigger={"mode": "live", "veto_channels": "A3"}), Tally(RATE)
    tally.add(events := engine.arm() + engine.process(signal))
    assert [e.reason for e in of(events, "channel")] == ["scale", "flat", "recovered"]
    assert tally.conditions["A3"].reason == "scale"
    assert engine.status()["hindrance"] == "a veto channel is unusable: A3 (scale)"
    assert "cannot trigger: a veto channel" in tally.summary(engine.position, 3)[-1]


def test_each_other_hindrance_is_named():
    bench = Bench(channels=["H1", "H2"], min_channels=2)
    assert bench.policy.hindrance(5) is None
    bench.see("channel", "H2", 10, reason="flat")
    assert bench.policy.hindrance(11) == "too few channels are usable: H2 (flat)"
    assert "cannot trigger" in warnings(bench.events)[0]
    assert Bench(max_per_min=1).ripples(10).policy.hindrance(11) == "the minute's cap is reached"
    assert "the run's cap" in warnings(Bench(max_per_run=1).ripples(10).events)[0]
    bench = Bench()
    bench.see("sign", "X9", 10, reason="muscle", details={"lasted_s": 0})
    assert bench.policy.hindrance(11) == "muscle on X9"


@pytest.mark.parametrize("reason", ["malformed", "marker-flood"])
def test_no_window_opens_while_a_further_loss_would_go_unreported(reason):
    engine = engine_for(noise(1), trigger={"mode": "live", "windows": [WINDOW]})
    engine.fault(reason)
    assert not of(engine.process(noise(4)) + engine.mark("recall_start"), "window")
    assert of(engine.process(noise(2)) + engine.mark("recall_start"), "window")
