"""Notices runs of spikes and sustained activity. This is no clinical seizure detector."""

from collections import defaultdict, deque

from rtripple.config.trigger import TriggerConfig
from rtripple.events import NEVER, Event

_ALL_CLEAR_S = 2.0


class SeizureWatch:
    def __init__(self, config: TriggerConfig, rate: float) -> None:
        self._count = config.spike_run_count
        self._least_size = config.spike_run_ratio
        self._window = round(config.spike_run_s * rate)
        self._all_clear = round(_ALL_CLEAR_S * rate)
        self._spikes: dict[str, deque[int]] = defaultdict(lambda: deque(maxlen=self._count))
        self._reason = ""
        self._until = -NEVER

    def alarm(self, sample: int) -> str | None:
        return self._reason if sample <= self._until else None

    def note(self, sign: Event) -> Event | None:
        """Take a `spike` or `sustained` sign. Return a warning if it starts an alarm."""
        channel, sample = sign.channel or "", sign.sample
        if sign.kind == "spike":
            if sign.details["size"] < self._least_size:
                return None
            spikes = self._spikes[channel]
            spikes.append(sample)
            if len(spikes) < self._count or sample - spikes[0] > self._window:
                return None
            reason, message = "spike-run", f"{self._count} spikes in quick succession"
        else:
            reason, message = "sustained-activity", "Activity stays far above the background"
        is_new = self.alarm(sample) is None
        self._reason, self._until = reason, sample + self._all_clear
        return Event("warning", sample, channel, reason, message) if is_new else None
