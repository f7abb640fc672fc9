"""Where the guard looks hardest, and the contacts that it is told to excuse."""

import numpy as np
import pytest

from rtripple import Engine, RtrippleError
from support.engine import RATE, add, burst, configured, noise, of
from support.seizure import GUARD_ALONE, ONSETS, reasons, rhythm, times, with_ripples

NAMES = ["LH1", "LH2", "LA1", "LA2", "OC1", "Cz"]
STRONG = ONSETS["strong beta"][0]


def engine_with(**sections):
    usual = {"trigger": GUARD_ALONE, "montage": {"channels": ["LH1"]}}
    engine = Engine(configured(**usual | sections), RATE, NAMES)
    engine.arm()
    return engine


def outcome(wave, contacts, seconds=40, **sections):
    signal = with_ripples(seconds, len(NAMES))
    for contact in contacts:
        add(signal, wave, 14, NAMES.index(contact))
    return engine_with(**sections).process(signal)


def least_that_holds(contact, **guard):
    """In microvolts, over a few backgrounds that every contact shares."""
    growing = np.linspace(0, 30, 12 * RATE) * np.sin(2 * np.pi * 24 * np.arange(12 * RATE) / RATE)
    sizes = []
    for seed in range(3):
        signal = np.repeat(noise(42, seed=seed), len(NAMES), axis=1)
        events = engine_with(guard=guard).process(add(signal, growing, 30, NAMES.index(contact)))
        sizes.append((times(events, "hold")[0] - 30) * 30 / 12)
    return np.mean(sizes)


def test_it_is_keenest_on_the_triggers_shaft_and_where_it_is_told():
    far = least_that_holds("LA2")
    assert least_that_holds("LH2") < far - 1
    assert least_that_holds("LA2", stimulated=["LA1"]) < far - 1
    assert least_that_holds("LA2", onset_zone=["LA2"]) < far - 1
    assert least_that_holds("LA2", onset_zone=["LA1"]) == far


def test_scalp_electrodes_hold_only_if_asked():
    assert not of(outcome(STRONG, ["Cz"]), "hold")
    assert not of(outcome(STRONG, ["Cz"], montage={}), "hold")
    assert of(outcome(STRONG, ["Cz"], guard={"scalp": True}), "disarmed")
    assert of(outcome(STRONG, ["Cz"], montage={"channels": ["Cz"]}), "disarmed")


def test_a_driven_contact_counts_only_for_a_long_or_spreading_sign():
    driven = {"guard": {"task_driven": ["OC*"]}}
    flashes = np.tile(np.r_[rhythm(300, 15, 15)[:7000], np.zeros(3000)], 2)
    assert of(outcome(flashes, ["OC1"]), "disarmed")
    assert not of(outcome(flashes, ["OC1"], **driven), "hold")
    assert 14 + 10 < times(outcome(STRONG, ["OC1"], **driven), "disarmed")[0] < 14 + 15
    signal = add(add(noise(30, 6), STRONG, 14, 4), ONSETS["weak beta"][0], 14, 2)
    (spread,) = of(engine_with(**driven).process(signal), "warning")
    assert spread.channel == "OC1" and spread.sample < (14 + 8) * RATE
    named_twice = {"guard": {"task_driven": ["OC1"], "onset_zone": ["OC1"]}}
    assert of(outcome(flashes, ["OC1"], **named_twice), "disarmed")


def test_a_contact_can_be_left_out_and_taken_back():
    signal = add(with_ripples(50, 6), np.tile(STRONG[1000:], 3)[:36_000], 14, 2)
    engine = engine_with()
    assert of(engine.process(signal[:20_000]), "disarmed")
    (command,) = engine.leave_out("la 1")
    assert (command.reason, engine.status()["left_out"]) == ("leave-out", ["LA1"])
    events = engine.process(signal[20_000:22_500]) + engine.arm()
    events += engine.process(signal[22_500:40_000])
    assert times(events, "released")[0] <= 21 and len(of(events, "trigger")) > 10
    events = engine.take_back("LA*") + engine.process(signal[40_000:])
    assert times(events, "hold")[0] < 40.2 and of(events, "disarmed")  # it was not learnt meanwhile
    assert not engine.status()["left_out"]


@pytest.mark.parametrize("rules", [2, 3])
def test_a_contact_that_is_not_watched_cannot_trigger(rules):
    signal = add(with_ripples(20, 6), burst(uv=50), np.arange(7.3, 19, 2), 2)
    montage = {"channels": ["L*"], "reference": "bipolar"}
    engine = engine_with(rules=rules, montage=montage, guard={"ignore": ["LH2"]})
    events = engine.process(signal[:15_000])
    assert {e.channel for e in of(events, "trigger")} == {"LA1-LA2"}
    assert of(events, "ripple", "LH1-LH2")
    assert reasons(engine.leave_out("LA1-LA2"), "disarmed") == ["no-usable-channel"]
    events = engine.take_back("LH2") + engine.arm() + engine.process(signal[15_000:])
    assert {e.channel for e in of(events, "trigger")} == {"LH1-LH2"}


def test_wrong_names_are_refused_and_change_nothing():
    with pytest.raises(RtrippleError, match=r"guard\.onset_zone: there is no channel 'LH9'"):
        engine_with(guard={"onset_zone": ["LH9"]})
    with pytest.raises(RtrippleError, match="means nothing to the guard of rules = 2"):
        engine_with(rules=2, guard={"task_driven": ["OC1"]})
    engine = engine_with(montage={"channels": ["LH1"], "bad": ["OC1"]})
    for name, message in ("LB1", "no channel 'LB1'"), ("OC1", "makes no use of OC1"):
        with pytest.raises(RtrippleError, match=message):
            engine.leave_out(name)
    assert not engine.process(noise(1, 6)) and not engine.status()["left_out"]
