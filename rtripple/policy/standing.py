"""Where an interrupted run stood. It is logged as the details of a `resume` command."""

from dataclasses import dataclass, field, fields
from typing import Any, Self


@dataclass
class RunStanding:
    triggers: int = 0  # shams included
    latest_triggers: list[int] = field(default_factory=list)  # the samples of its last minute's
    assignments: int = 0  # of triggers or windows to an arm
    outcomes: dict[str, int] = field(default_factory=dict)  # given or withheld, by named arm
    detections: int = 0
    armed: bool = False
    held: bool = False
    windows: list[str] = field(default_factory=list)  # the marker of each that was open

    @classmethod
    def among(cls, details: dict[str, Any]) -> Self:
        return cls(**{own.name: details[own.name] for own in fields(cls) if own.name in details})
