"""What the engine reports."""

from dataclasses import dataclass, field
from typing import Any

NEVER = 2**62  # the sample of a timer that is not set


@dataclass(slots=True)
class Event:
    """One entry on a run's timeline.

    Samples are counted at the input rate from the first one, gaps included.

    Attributes
    ----------
    kind
        `ripple`, `rejected`, `verdict`, `trigger`, `sham`, `withheld`, `marker`, `gap` and the
        others of docs/reference/formats.md. Later releases may add kinds.
    sample
        For a decision, the newest sample that it used. For an input (a marker, gap or command),
        the first sample on which it took effect.
    channel
        The detection channel, if the event has one.
    reason
        Why: the gate that rejected, the rule that withheld, the fault that disarmed.
    value
        Text: a marker's own, a note, or a message.
    id
        Shared by a detection and its `verdict` and `withheld` events. Triggers and shams have a
        count of their own, and name their detection in `details["detection"]`.
    onset, length
        The first sample of what the event describes, and its length in samples, where known.
    details
        Measures, such as a verdict's `amplitude_uv`, `frequency_hz`, `cycles` and `verdict`.
    """

    kind: str
    sample: int
    channel: str | None = None
    reason: str | None = None
    value: str | None = None
    id: int | None = None
    onset: int | None = None
    length: int | None = None
    details: dict[str, Any] = field(default_factory=dict)
