import numpy as np
import pytest

from rtripple.study.scoring.beat import on_a_beat


def at_random(rng, seconds):
    return rng.uniform(0, seconds, seconds // 2)


def in_pairs(rng, seconds):
    firsts = at_random(rng, seconds)
    return np.r_[firsts, firsts + rng.gamma(4, 0.04, len(firsts))]


def on_slow_waves(rng, seconds):
    waves = np.cumsum(rng.normal(1.2, 0.12, seconds))
    return (waves + rng.normal(0, 0.05, seconds))[rng.random(seconds) < 0.6]


@pytest.mark.parametrize("ripples", [at_random, in_pairs, on_slow_waves])
def test_a_brains_own_rhythms_are_no_beat(ripples):
    rng = np.random.default_rng(0)
    shares = np.array([on_a_beat(ripples(rng, 120)).mean() for _ in range(100)])
    assert np.mean(shares > 0) <= 0.03 and shares.max() < 1 / 3


@pytest.mark.parametrize(("period_s", "answered"), [(1, 0.5), (1 / 3, 0.3), (0.2, 0.3), (4, 1)])
def test_a_beat_is_found_among_other_events_though_many_responses_are_missed(period_s, answered):
    rng = np.random.default_rng(0)
    flashes = np.arange(0, 120, period_s)
    responses = (flashes + rng.normal(0, 0.005, len(flashes)))[rng.random(len(flashes)) < answered]
    is_paced = on_a_beat(np.r_[responses, rng.uniform(0, 120, 20)])
    assert is_paced[: len(responses)].mean() > 0.8


def test_no_events_and_one_event_have_no_beat():
    assert on_a_beat(np.empty(0)).tolist() == [] and on_a_beat(np.ones(1)).tolist() == [False]
