import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtripple import Event, RtrippleError, load_config
from rtripple.monitor.blinding import blind_events
from rtripple.runlog.folder import open_run
from support import rtripple, table
from support.live import Rig
from support.policy import Bench

MANY = {"max_per_min": 1000, "sham_share": 0.5}
TRIAL = {"open": "on", "close": "off"}


def kinds(bench):
    return [kind for _, kind in bench.outcomes()]


def test_independent_draws_are_those_of_earlier_releases():
    draws = random.Random(0)
    expected = ["sham" if draws.random() < 0.5 else "trigger" for _ in range(50)]
    assert kinds(Bench(**MANY).ripples(*range(1000, 51_000, 1000))) == expected


@given(seed=st.integers(0, 2**31), shams=st.integers(0, 6))
def test_every_block_holds_its_share_of_shams(seed, shams):
    bench = Bench(**MANY | {"sham_share": shams / 6, "sham_block": 6, "seed": seed})
    drawn = kinds(bench.ripples(*range(1000, 31_000, 1000)))
    assert [drawn[n : n + 6].count("sham") for n in range(0, 30, 6)] == [shams] * 5


def test_a_window_has_one_arm_which_is_drawn_even_if_nothing_triggers():
    bench = Bench(**MANY, max_ripples_per_min=1000, sham_by="window", sham_block=2, windows=[TRIAL])
    for trial in range(1, 21):
        bench.mark("on", 1000 * trial).ripples(
            *(1000 * trial + n for n in range(100, 400, 100) if trial % 3)
        )
        bench.mark("on", 1000 * trial + 450).mark("off", 1000 * trial + 500)
    arms = [event.value for event in bench.events if event.kind == "assigned"]
    assert len(arms) == 20 and arms.count("sham") == 10
    assert kinds(bench) == [arm for trial, arm in enumerate(arms, 1) if trial % 3 for _ in range(3)]


def test_windows_that_overlap_share_a_draw_and_those_that_abut_do_not():
    windows = [{"open": "b", "close": "c"}, {"open": "a", "close": "b"}, TRIAL]
    bench = Bench(**MANY, sham_by="window", windows=windows)
    bench.mark("a", 100).mark("b", 200).mark("on", 300).mark("c", 400).mark("off", 500)
    assert [event.sample for event in bench.events if event.kind == "assigned"] == [100, 200]


def test_a_blind_monitor_is_not_told_a_windows_arm():
    assert blind_events([Event("assigned", 1, value="sham")])[0].value is None


@pytest.mark.parametrize(
    ("setting", "words"), [("sham_by=window", "there is none"), ("sham_block=5", "2.5 shams")]
)
def test_an_impossible_assignment_is_refused(setting, words):
    with pytest.raises(RtrippleError, match=words):
        load_config(settings=["trigger.sham_share=0.5", f"trigger.{setting}"])


def test_a_live_run_draws_its_seed_unless_it_is_stated_and_replays_with_it(tmp_path):
    seeds = []
    for name, stated in ("a", {}), ("b", {}), ("c", {"seed": 0}):
        with Rig(tmp_path / name, trigger={"sham_share": 0.5} | stated) as rig:
            rig.start().calibrate()
            for _ in range(8 if name == "a" else 0):
                rig.ripple()
        seeds.append(open_run(rig.folder).config.trigger.seed)
    assert seeds[0] != seeds[1] and seeds[2] == 0
    rtripple("replay", tmp_path / "a" / "run", "--out", tmp_path / "again")
    live, again = (
        [row["trial_type"] for row in table(folder) if row["trial_type"] in ("trigger", "sham")]
        for folder in (tmp_path / "a" / "run", tmp_path / "again")
    )
    assert live == again and len(live) == 8
