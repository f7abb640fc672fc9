"""When each channel was searched for ripples. Every rate is a count over this time."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Self

from rtripple.channels.conditions import Conditions
from rtripple.config.trigger import TriggerConfig, blanking_s
from rtripple.dsp.referencing import SETTLE_S
from rtripple.events import NEVER, Event

Span = tuple[int, int]
_CALIBRATE_ANEW = ("recalibrate", "resume")


class SearchedTime:
    """Follows a run's events, in samples.

    Left out are calibration, gaps, each channel's own faults, and all that is logged as `blind`.
    Release 0.1 did not log its blanking, so that is worked out from `trigger`, if it is given. An
    offline method needs no calibration.
    """

    def __init__(
        self, rate: float, trigger: TriggerConfig | None = None, *, calibrated: bool = False
    ) -> None:
        self._rate, self._blanking = rate, 0
        if trigger is not None and (seconds := blanking_s(trigger)):
            self._blanking = math.ceil((seconds + SETTLE_S) * rate)
        self._closed: list[Span] = []
        self._closed_samples = 0
        self._resumes_at, self._calibrated = 0, calibrated
        self.conditions = Conditions()
        self._down: dict[str, tuple[int, int]] = {}  # since which sample, and `_samples` then
        self._outages: dict[str, list[Span]] = defaultdict(list)
        self._lost_samples = 0  # in those outages, over all channels

    def add(self, events: Iterable[Event]) -> Self:
        for event in events:
            kind, at = event.kind, event.sample
            if kind in ("trigger", "sham") and self._blanking:
                self._pause(at + 1, self._blanking)
            elif kind == "gap" or (kind == "blind" and event.channel is None):
                self._pause(at if event.onset is None else event.onset, event.length or 0)
            elif kind == "blind" and event.channel not in self._down:
                self._outages[event.channel or ""].append((at, at + (event.length or 0)))
                self._lost_samples += event.length or 0
            elif kind == "calibrated" or (kind == "command" and event.reason in _CALIBRATE_ANEW):
                self._pause(at, 0)
                self._calibrated = kind == "calibrated"
            for channel in self.conditions.note(event):
                self._review(channel, at)
        return self

    def seconds(self, position: int) -> float:
        """Up to `position`, for a channel without faults."""
        return self._samples(position) / self._rate

    def per_min(self, count: int, position: int, channel_count: int) -> float | None:
        """A count over all channels, for each channel and searched minute."""
        whole = self._samples(position)
        lost = self._lost_samples + sum(whole - then for _, then in self._down.values())
        samples = whole * channel_count - lost
        return 60 * self._rate * count / samples if samples > 0 else None

    def spans(self, position: int) -> list[Span]:
        """The stretches that `seconds` counts."""
        still = [(self._resumes_at, position)] if self._calibrated else []
        cut = ((start, min(stop, position)) for start, stop in [*self._closed, *still])
        return [(start, stop) for start, stop in cut if start < stop]

    def outages(self, channel: str) -> list[Span]:
        """The stretches that one channel loses besides."""
        lasting = [(self._down[channel][0], NEVER)] if channel in self._down else []
        return [*self._outages.get(channel, []), *lasting]

    def _samples(self, position: int) -> int:
        return self._closed_samples + self._calibrated * max(position - self._resumes_at, 0)

    def _pause(self, at: int, length: int) -> None:
        if self._calibrated and at > self._resumes_at:
            self._closed.append((self._resumes_at, at))
            self._closed_samples += at - self._resumes_at
        self._resumes_at = max(self._resumes_at, at + length)

    def _review(self, channel: str, at: int) -> None:
        if not self.conditions.is_searched(channel):
            self._down.setdefault(channel, (at, self._samples(at)))
        elif channel in self._down:
            since, then = self._down.pop(channel)
            self._outages[channel].append((since, at))
            self._lost_samples += self._samples(at) - then
