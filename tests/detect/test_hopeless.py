from collections import Counter

import numpy as np
import pytest

from rtripple import Config, Engine
from rtripple.config import with_settings
from rtripple.runlog.tally import Tally
from rtripple_sim.synthetic import Scenario, simulate

RATE = 1000
NAMES = [f"LH{n}" for n in range(1, 19)]


@pytest.fixture(scope="module")
def signal():
    busy = {"spikes_per_min": 40, "ripples_per_min": 20, "lead_in_s": 6}
    return simulate(Scenario(channels=len(NAMES), duration_s=25, rate=RATE, **busy)).signal


def events_of(signal, block=5000, **settings):
    config = with_settings(Config(), {"detector.calibration_s": 5} | settings)
    engine = Engine(config, RATE, NAMES)
    blocks = np.split(signal, range(block, len(signal), block))
    return [event for own in blocks for event in engine.process(own)] + engine.finish()


def rejections(events):
    counts = Counter((e.reason, e.channel) for e in events if e.kind == "rejected")
    for event in (e for e in events if e.kind == "hopeless"):
        for reason, own in event.details.items():
            counts.update({(reason, name): n for name, n in zip(NAMES, own, strict=True)})
    return +counts


def test_hopeless_candidates_are_counted_and_no_decision_changes(signal):
    counted, listed = events_of(signal), events_of(signal, **{"log.all_rejections": True})
    assert "hopeless" not in {event.kind for event in listed}
    assert rejections(counted) == rejections(listed)
    near = [e for e in listed if e.kind == "ripple" or e.details.get("chance", 0) >= 0.3]
    kept = [e for e in counted if e.kind in ("ripple", "rejected")]
    assert [(e.kind, e.sample, e.channel) for e in kept] == [
        (e.kind, e.sample, e.channel) for e in near
    ]
    assert len(kept) == sum(event.kind == "verdict" for event in counted)
    tallies = Tally(RATE), Tally(RATE)
    for tally, events in zip(tallies, (counted, listed), strict=True):
        tally.add(events)
    assert tallies[0].reasons == tallies[1].reasons
    assert tallies[0].kinds["rejected"] == tallies[1].kinds["rejected"] > 0
    assert events_of(signal, block=37) == counted


def test_a_veto_channel_and_earlier_rules_list_every_rejection(signal):
    assert "hopeless" not in {event.kind for event in events_of(signal, rules=2)}
    events = events_of(signal, **{"trigger.veto_channels": "LH1"})
    counts = [own for e in events if e.kind == "hopeless" for own in e.details.values()]
    assert any(map(any, counts)) and not any(own[0] for own in counts)


def test_skipping_poor_moments_hardly_moves_a_decision(signal):
    def decided(skips):
        engine = Engine(with_settings(Config(), {"detector.calibration_s": 5}), RATE, NAMES)
        assert engine._pipeline.state.network.skips_poor_moments
        engine._pipeline.state.network.skips_poor_moments = skips
        return {(e.channel, e.sample) for e in engine.process(signal) if e.kind == "ripple"}

    every, fewer = decided(False), decided(True)
    assert len(every) > 50
    assert len(every ^ fewer) <= 0.1 * len(every)
    assert abs(len(every) - len(fewer)) <= 0.02 * len(every)
