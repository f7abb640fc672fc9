"""What is wrong with each channel, going by a run's events. This is its one owner."""

from rtripple.events import Event

# From the gravest down. A channel can have several at once, and each ends by itself.
_CAUSES = ("operator", "signal", "calibration", "scale", "background")
_BEGINS = {
    "left-out": "operator",
    **dict.fromkeys(("flat", "railed", "non-finite"), "signal"),
    "uncalibrated": "calibration",
    "scale": "scale",
    "baseline-shift": "background",
}
_ENDS = {
    "taken-back": ("operator",),
    "recovered": ("signal",),
    "calibrated": ("calibration", "scale", "background"),
    "baseline-settled": ("background",),
}


class Conditions:
    def __init__(self) -> None:
        self._unwell: dict[str, dict[str, Event]] = {}  # the event that began each cause

    def note(self, event: Event) -> list[str]:
        """Take any event. Return the channels whose condition it may have changed."""
        if event.kind == "calibrated":  # those that are still unfit are named again right after it
            channels, reason = list(self._unwell), "calibrated"
        elif event.kind == "channel":
            channels, reason = [event.channel or ""], event.reason or ""
        else:
            return []
        for channel in channels:
            causes = self._unwell.setdefault(channel, {})
            if reason in _BEGINS:
                causes[_BEGINS[reason]] = event
            for cause in _ENDS.get(reason, ()):
                causes.pop(cause, None)
            if not causes:
                del self._unwell[channel]
        return channels

    def gravest(self) -> dict[str, Event]:
        """For each channel that is not well, the event that says what is most wrong with it."""
        return {
            name: causes[min(causes, key=_CAUSES.index)] for name, causes in self._unwell.items()
        }

    def is_searched(self, channel: str) -> bool:
        causes = self._unwell.get(channel, ())
        return "signal" not in causes and "calibration" not in causes

    def is_usable(self, channel: str) -> bool:
        """Whether its ripples may trigger."""
        causes = self._unwell.get(channel, ())
        return self.is_searched(channel) and "scale" not in causes and "operator" not in causes
