"""Whatever happens, no limit is passed. The checks read only the inputs and the triggers."""

import random

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from support.engine import RESONATOR, add, burst, engine_for, noise
from support.policy import CHANNELS, Bench

SETTINGS = st.fixed_dictionaries(
    {
        "mode": st.sampled_from(["live", "live", "sham", "monitor"]),
        "timing": st.sampled_from(["ripple", "away"]),
        "train_ms": st.sampled_from([0, 300]),
        "lockout_ms": st.sampled_from([0, 150, 2000]),
        "delay_ms": st.sampled_from([0, 0, 400]),
        "jitter_ms": st.sampled_from([0, 300]),
        "sham_share": st.sampled_from([0, 0.5]),
        "max_per_min": st.sampled_from([2, 8, 1000]),
        "max_per_run": st.sampled_from([5, 1000]),
        "windows": st.sampled_from([[], [{"open": "go", "close": "stop", "max_triggers": 3}]]),
    }
)
ACTIONS = ["ripple"] * 12 + ["arm"] * 4 + ["go", "go", "stop", "disarm", "gap", "stale"]


class Witness:
    """What the limits allow, worked out apart from the policy."""

    def __init__(self, config):
        self.config, self.fired = config, []
        self.armed, self.stale_until, self.left = False, 0, None

    def act(self, action, position, amount):
        if action in ("arm", "disarm") or (action == "gap" and amount > self.config.max_gap_ms):
            self.armed = action == "arm"
        elif action == "stale":
            self.stale_until = position + amount
        elif action == "stop" or (action == "go" and self.left is None):
            self.left = 3 if action == "go" else None

    def check(self, events):
        config = self.config
        for event in [e for e in events if e.kind in ("trigger", "sham")]:
            assert self.armed
            assert config.mode == "live" or (config.mode, event.kind) == ("sham", "sham")
            assert event.sample >= self.stale_until
            if self.fired:
                assert event.sample - self.fired[-1] >= config.train_ms + config.lockout_ms
            self.fired.append(event.sample)
            assert sum(event.sample - at <= 60_000 for at in self.fired) <= config.max_per_min
            assert event.id == len(self.fired) <= config.max_per_run
            if config.windows:
                assert self.left
                self.left -= 1


@settings(max_examples=200)
@given(SETTINGS, st.integers())
def test_no_limit_is_passed_and_every_detection_is_accounted_for(chosen, seed):
    draw, bench = random.Random(seed), Bench(armed=False, **chosen)
    witness, policy, seen = Witness(bench.config), bench.policy, 0
    for _ in range(300):
        bench.advance(bench.position + draw.choice([0, 1, 40, 400, 3000]))
        witness.check(bench.events[seen:])
        seen, at = len(bench.events), bench.position
        action, amount = draw.choice(ACTIONS), draw.choice([0, 20, 900])
        witness.act(action, at, amount)
        match action:
            case "ripple":
                bench.ripples(at, channel=draw.choice(CHANNELS))
            case "arm":
                policy.arm(at)
            case "disarm":
                policy.disarm(at, "operator")
            case "gap":
                policy.gap(at, amount)
                bench.position += amount
            case "stale":
                policy.stale_until = at + amount
            case _:
                bench.mark(action, at)
    bench.outcomes()
    witness.check(bench.events[seen:])
    answered = [e.id for e in bench.events if e.kind == "withheld"]
    answered += [e.details["detection"] for e in bench.events if e.kind in ("trigger", "sham")]
    expected = 0 if chosen["mode"] == "monitor" else bench.detections
    assert sorted(answered) == list(range(1, expected + 1))


@settings(max_examples=25)
@given(SETTINGS, st.integers())
def test_the_whole_engine_keeps_the_limits_too(chosen, seed):
    draw = random.Random(seed)
    signal = add(noise(60, 2), burst(), np.arange(7, 59, 0.45))
    engine = engine_for(signal, trigger=chosen | {"away_ms": 100}, detector=RESONATOR)
    witness = Witness(engine.config.trigger)
    # It is left alone for a while, so that it must trigger if it can.
    actions = ["arm", "go", *["ripple"] * 35, *(draw.choice(ACTIONS) for _ in range(113))]
    for block, action in zip(np.array_split(signal, 150), actions, strict=True):
        amount = draw.choice([0, 20, 900])
        witness.act(action, engine.position, amount)
        if action == "gap" and amount:  # it may have hidden a marker, and so closes the window
            witness.left = None
        if action in ("gap", "stale"):
            witness.check(getattr(engine, action)(amount))
        elif action in ("arm", "disarm"):
            witness.check(getattr(engine, action)())
        else:
            witness.check(engine.mark(action))
        witness.check(engine.process(block))
    assert bool(witness.fired) == (chosen["mode"] != "monitor")
