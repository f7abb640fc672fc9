"""What to simulate, and what comes of it."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from rtripple.arrays import Block
from rtripple.config.section import Names
from rtripple.errors import RtrippleError, listing
from rtripple.limits import check_stream
from rtripple.recordings.base import Marker

MAX_VALUES = 2**28  # a simulation is held in memory: 1 GiB of float32
_SHAFTS = ("LH", "RH", "LA", "RA", "LT", "RT", "LF", "RF")
_NOT_LIFELIKE = (
    *("background", "slope", "ripples_per_min", "ripple_ms", "ripple_size", "sharp_wave_share"),
    *("sharp_waves_per_min", "spikes_per_min", "artifacts_per_min"),
    *("recall_gain", "coupling_share", "delta_locking"),
    *("broadband_per_min", "broadband_markers", "broadband_lag_ms"),
    *("broadband_gain", "broadband_ms"),
)
_TASK_MARKERS = (
    *("encode", "word", "distract", "retrieve", "recall/correct", "recall/intrusion", "rest"),
)
_RANGES = {
    "seed": (0, 2**64),
    "duration_s": (1, 86_400),
    "background_uv": (0.01, 1e4),
    "slope": (0, 4),
    "ripples_per_min": (0, 120),
    "sharp_wave_share": (0, 1),
    "sharp_waves_per_min": (0, 120),
    "spikes_per_min": (0, 120),
    "artifacts_per_min": (0, 60),
    "mains_hz": (40, 70),
    "mains_uv": (0, 1e5),
    "mains_drift_hz": (0, 2),
    "recall_gain": (0, 20),
    "coupling_share": (0, 1),
    "coupling_lag_ms": (-500, 500),
    "delta_locking": (0, 20),
    "delta_phase_deg": (-360, 360),
    "broadband_per_min": (0, 120),
    "broadband_lag_ms": (-10_000, 10_000),
}


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A recording to simulate. The same scenario always gives the same samples.

    Attributes
    ----------
    channels
        How many (named LH1 to LH8, RH1 and so on), or their names.
    background
        A recording whose first channels replace the 1/f noise. Its own events are not in the truth.
    background_uv, slope
        RMS of the noise, and the exponent with which its power falls above 3 Hz.
    lead_in_s
        A start without events or markers, to calibrate on.
    ripples_per_min, sharp_waves_per_min, spikes_per_min
        Mean rates on each channel. Events that would overlap are dropped, so a little less come.
    artifacts_per_min
        Mean rate over all channels: pops, steps, muscle, saturation and common-mode bursts.
    band_hz, ripple_ms
        Ranges of the ripples' frequency, and of their length between quarter-peak points.
    ripple_size
        Range of their peak amplitude, in multiples of the background's RMS in `band_hz` at that
        moment.
    sharp_wave_share
        The share of ripples that ride on a sharp wave.
    mains_uv, mains_drift_hz
        Peak size of the hum's fundamental, and how far its frequency wanders.
    task
        Add markers: `encode`, `word`, `distract`, `retrieve`, `recall/correct`,
        `recall/intrusion` and `rest`.
    recall_gain
        Planted effect: factor on the ripple rate from 600 to 100 ms before `recall/correct`.
    coupling_share, coupling_lag_ms
        Planted effect: the share of the first channel's ripples that the second one repeats, and
        the time from peak to peak.
    delta_locking, delta_phase_deg
        Planted effect: von Mises concentration of ripples on a phase of the 0.5-2 Hz background.
        0 degrees is its crest.
    broadband_per_min
        Mean rate on each channel of swells of broadband high gamma: all of the background above
        about 50 Hz grows, and beta falls. They hold no oscillation.
    broadband_markers, broadband_lag_ms
        A swell also begins on every channel this long after each of these task markers.
    broadband_gain, broadband_ms
        Ranges of a swell's factor on the amplitude in `band_hz`, and of its length.
    lifelike
        Give each channel a background and events of its own kind, drawn from the range that
        patients show. Of the settings for signal and events, only `background_uv`, `band_hz` and
        those of mains then apply.
    """

    seed: int = 0
    duration_s: float = 180.0
    rate: float = 2000.0
    channels: int | tuple[str, ...] = 4
    background: Path | None = None
    background_uv: float = 40.0
    slope: float = 2.0
    lead_in_s: float = 32.0
    ripples_per_min: float = 15.0
    band_hz: tuple[float, float] = (80.0, 140.0)
    ripple_ms: tuple[float, float] = (40.0, 110.0)
    ripple_size: tuple[float, float] = (4.0, 9.0)
    sharp_wave_share: float = 0.5
    sharp_waves_per_min: float = 2.0
    spikes_per_min: float = 2.0
    artifacts_per_min: float = 4.0
    mains_hz: float = 60.0
    mains_uv: float = 15.0
    mains_drift_hz: float = 0.03
    task: bool = True
    recall_gain: float = 1.0
    coupling_share: float = 0.0
    coupling_lag_ms: float = 20.0
    delta_locking: float = 0.0
    delta_phase_deg: float = 0.0
    broadband_per_min: float = 0.0
    broadband_markers: Names = ()
    broadband_lag_ms: float = 100.0
    broadband_gain: tuple[float, float] = (1.5, 3.0)
    broadband_ms: tuple[float, float] = (400.0, 2000.0)
    lifelike: bool = False

    def __post_init__(self) -> None:
        count = self.channels if isinstance(self.channels, int) else len(self.channels)
        check_stream(self.rate, count)
        for name, (low, high) in (_RANGES | {"lead_in_s": (0, math.inf)}).items():
            if not low <= (value := getattr(self, name)) <= high:
                raise RtrippleError(f"{name} is {value}; expected {low:g} to {high:g}.")
        self._check_spans()
        if len(set(self.channel_names)) < count:
            raise RtrippleError(f"Channel names must differ; got {listing(self.channel_names)}.")
        if self.samples * count > MAX_VALUES:
            raise RtrippleError(
                f"{count} channels for {self.duration_s:g} s at {self.rate:g} Hz need over 1 GiB. "
                "Simulate fewer channels, a shorter time or a lower rate."
            )
        if self.lifelike:
            self._check_lifelike()
        if self.coupling_share and count < 2:
            raise RtrippleError("Coupling needs two channels, and there is one. Ask for more.")
        self._check_broadband_markers()

    def _check_broadband_markers(self) -> None:
        if isinstance(self.broadband_markers, str):
            object.__setattr__(self, "broadband_markers", (self.broadband_markers,))
        if self.broadband_markers and not self.task:
            raise RtrippleError("broadband_markers needs the task's markers. Set task to true.")
        if unknown := [text for text in self.broadband_markers if text not in _TASK_MARKERS]:
            raise RtrippleError(
                f"broadband_markers has {listing(unknown)}; the task's markers are "
                f"{listing(_TASK_MARKERS, len(_TASK_MARKERS))}."
            )

    def _check_lifelike(self) -> None:
        changed = [name for name in _NOT_LIFELIKE if getattr(self, name) != getattr(Scenario, name)]
        if changed:
            raise RtrippleError(
                f"A lifelike channel draws its own background and events, so {listing(changed)} "
                "would have no effect. Remove one or the other."
            )

    def _check_spans(self) -> None:
        limits = {
            "band_hz": (20, self.rate / 2),
            "ripple_ms": (10, 600),
            "ripple_size": (0, 1e3),
            "broadband_gain": (1, 20),
            "broadband_ms": (50, 600_000),
        }
        for name, (least, most) in limits.items():
            low, high = getattr(self, name)
            if not least <= low <= high <= most or (name == "band_hz" and high - low < 2):
                raise RtrippleError(
                    f"{name} is {low:g} to {high:g}; expected a rising range within "
                    f"{least:g} to {most:g}."
                )

    @property
    def samples(self) -> int:
        return round(self.duration_s * self.rate)

    @property
    def channel_names(self) -> list[str]:
        if not isinstance(self.channels, int):
            return list(self.channels)
        contacts = max(8, math.ceil(self.channels / len(_SHAFTS)))
        return [f"{_SHAFTS[i // contacts]}{i % contacts + 1}" for i in range(self.channels)]


class TrueEvent(NamedTuple):
    """Something that was added to one channel.

    `kind` is `ripple`, `sharp-wave`, `spike`, `broadband`, `artifact` or `stimulation`, and
    `detail` says which artifact. Lifelike channels also have `rhythm`, `gamma` and `fast-ripple`.
    A ripple begins and ends where its envelope passes a quarter of its peak. The amplitude of a
    `broadband` swell is the band's RMS at its height.
    """

    kind: str
    channel: str
    onset_s: float
    end_s: float
    frequency_hz: float | None
    amplitude_uv: float
    detail: str | None = None


@dataclass(frozen=True, eq=False)
class Simulation:
    """`signal` is float32 microvolts, (samples, channels); `truth` is in order of onset."""

    signal: Block
    rate: float
    channels: list[str]
    markers: list[Marker]
    truth: list[TrueEvent]

    @property
    def ripples(self) -> list[TrueEvent]:
        return [event for event in self.truth if event.kind == "ripple"]
