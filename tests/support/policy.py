"""Drives the policy with made-up detections, at one sample a millisecond."""

from rtripple.config.trigger import TriggerConfig
from rtripple.events import Event
from rtripple.policy.policy import Policy

CHANNELS = ["H1", "H2", "C1", "V1"]


class Bench:
    def __init__(self, armed=True, **settings):
        self.events, self.position, self.detections = [], 1, 0
        self.config = TriggerConfig(**{"mode": "live", "train_ms": 0, "lockout_ms": 0} | settings)
        self.policy = Policy(self.config, 1000, CHANNELS, self.events)
        self.policy.consider([Event("calibrated", 0)], 0)
        if armed:
            self.policy.arm(1)

    def advance(self, position):
        while self.policy.due <= position:
            self.policy.run_timers(max(self.policy.due, self.position))
        self.position = position

    def see(self, kind, channel, sample, **fields):
        self.advance(sample)
        self.detections += kind == "ripple"
        self.policy.consider([Event(kind, sample, channel, id=self.detections, **fields)], sample)
        self.advance(sample + 1)

    def ripples(self, *samples, channel="H1"):
        for sample in samples:
            self.see("ripple", channel, sample)
        return self

    def mark(self, text, position):
        self.advance(position)
        self.policy.marker(text, position, position)
        return self

    def outcomes(self):
        self.advance(self.position + 10**6)
        decided = [e for e in self.events if e.kind in ("trigger", "sham", "withheld")]
        return [(e.sample, e.reason or e.kind) for e in decided]
