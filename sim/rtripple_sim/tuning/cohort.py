"""Recordings split into a part to choose on and a part that is held out."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtripple.errors import RtrippleError
from rtripple.study.scoring.decisions import Decisions
from rtripple.study.scoring.dose import Scored
from rtripple.study.scoring.matching import Matches, judge
from rtripple.study.scoring.rig import Rig

_ENOUGH_RECORDINGS = 8  # to bootstrap over recordings, in place of stretches of time

Span = tuple[float, float]


@dataclass(frozen=True)
class HoldOut:
    """The last `share` of each recording's time, or that share of the recordings."""

    by: str = "time"
    share: float = 0.3

    def __post_init__(self) -> None:
        if self.by not in ("time", "recording"):
            raise RtrippleError(f"--hold-out-by is {self.by!r}; expected time or recording.")
        if not 0.05 <= self.share <= 0.95:
            raise RtrippleError(f"--hold-out is {self.share:g}; expected 0.05 to 0.95.")

    def recordings(self, count: int, seed: int) -> list[int]:
        """Those that are held out whole."""
        if self.by == "time":
            return []
        if count < 2:
            raise RtrippleError("--hold-out-by recording needs two or more. Hold out time instead.")
        held = min(max(round(self.share * count), 1), count - 1)
        return sorted(np.random.default_rng(seed).permutation(count)[:held].tolist())

    def split(self, path: Path, decisions: Decisions, is_held: bool) -> tuple[Span, Span]:
        """One recording's searched time, as the part to choose on and the part held out."""
        start, stop = decisions.extent
        if start == stop:
            raise RtrippleError(
                f"{path} has no good signal left after calibration. Leave it out, or lower "
                "detector.calibration_s."
            )
        middle = stop - (self.share if self.by == "time" else is_held) * (stop - start)
        return (start, middle), (middle, stop)


def scored_parts(parts: Sequence[Scored], channels: Sequence[str] | None = None) -> list[Scored]:
    """Those that have some time, and one of the channels."""
    if channels is not None:
        parts = [part._replace(decisions=part.decisions.on(channels)) for part in parts]
    return [p for p in parts if p.decisions.made and p.within[1] - p.within[0] > 1e-6]


def pooled(parts: Sequence[Scored], rig: Rig, seed: int) -> Matches:
    found = [judge(part.labels, part.decisions, rig, seed, part.within) for part in parts]
    return Matches.pool(found, whole=len(found) >= _ENOUGH_RECORDINGS)
