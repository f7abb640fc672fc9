"""What a check finds."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from rtripple.detect.baseline import Baseline
from rtripple_sim.check.ranking import ChannelRank

FORMAT_VERSION = 1
_MOST_ADVISED = 4  # channels; the ranking has the rest
# Flags that rule a channel out. The others only advise.
FAULTS = ("non-finite", "flat", "clipped", "too-small", "too-large")


@dataclass
class ChannelFindings:
    """One detection channel. What could not be measured is None; see docs/reference/choosing.md."""

    name: str
    flags: list[str] = field(default_factory=list)
    non_finite_share: float = 0.0
    flat_share: float = 0.0
    clipped_share: float = 0.0
    amplitude_uv: float | None = None
    variance_uv2: float | None = None
    kurtosis: float | None = None
    mains_uv: float | None = None
    spikes_per_min: float | None = None
    ripples_per_min: float | None = None
    floor_per_min: float | None = None
    floor_is_own: bool = False
    above_floor: bool = False
    peak_hz: float | None = None
    clear_per_min: float | None = None
    dose: list[dict[str, Any]] = field(default_factory=list)
    clear_floor_per_min: float | None = None
    hits: int = 0
    evidence_per_min: float | None = None
    fit_to_trigger: bool = False

    @property
    def usable(self) -> bool:
        return not set(self.flags) & set(FAULTS)

    @property
    def is_promising(self) -> bool:
        return self.fit_to_trigger

    def take_rank(self, rank: ChannelRank) -> None:
        self.hits, self.evidence_per_min = rank.hits, rank.evidence_per_min
        self.fit_to_trigger = rank.is_fit
        if rank.is_ruled_by_spikes:
            self.flags.append("spikes")
        if rank.is_barred:
            self.flags.append("barred")
        if rank.is_paced:
            self.flags.append("paced")


@dataclass(frozen=True)
class StreamTiming:
    """How a live stream's samples arrive."""

    block_samples: int
    block_ms: float
    jitter_ms: float
    age_ms: float
    measured_rate: float


@dataclass(kw_only=True)
class Findings:
    """The result of a check. `ranking` has the best channel first."""

    source: str
    format: str
    rate: float
    channels: list[str]
    unit_stated: bool
    duration: float = 0.0
    checked_s: float = 0.0
    gaps: int = 0
    gaps_s: float = 0.0
    timing: StreamTiming | None = None
    mains_hz: int | None = None
    band_hz: tuple[float, float] | None = None
    montage: list[str] = field(default_factory=list)  # in words
    ranking: list[ChannelFindings] = field(default_factory=list)
    trigger_channels: list[str] = field(default_factory=list)  # if the config names any
    reference: str | None = None
    guard: dict[str, Any] | None = None
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    baseline: Baseline | None = None

    @property
    def fit(self) -> bool:
        return not self.problems

    @property
    def best(self) -> list[str]:
        """The first four channels that are fit to trigger on."""
        return [channel.name for channel in self.ranking if channel.is_promising][:_MOST_ADVISED]

    @property
    def unfit_trigger_channels(self) -> list[str]:
        return [
            c.name for c in self.ranking if c.name in self.trigger_channels and not c.is_promising
        ]

    def as_json(self) -> dict[str, Any]:
        """Return what `check --json` prints; see docs/reference/choosing.md."""
        values = asdict(replace(self, baseline=None))
        del values["baseline"]
        values["ranking"] = [
            {key: _short(value) for key, value in entry.items()} for entry in values["ranking"]
        ]
        return {"format_version": FORMAT_VERSION, "fit": self.fit, **values, "best": self.best}


def _short(value: Any) -> Any:
    if isinstance(value, float):
        return float(f"{value:.4g}") if math.isfinite(value) else None
    return value
