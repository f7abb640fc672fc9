"""What a user can choose about a report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rtripple.errors import RtrippleError

_LONGEST_NOISE_FLOOR_S = 600


@dataclass(frozen=True, kw_only=True)
class ReportOptions:
    """Choices for `write_report`. Markers are given as texts or as patterns with * and ?.

    Attributes
    ----------
    recall
        The markers of recalls. By default those that hold `recall` or `rec_word`.
    markers
        Each gets a raster and PSTH. By default the commonest kinds do.
    phases
        For each task phase, the markers that open and close it. By default they are guessed.
    channels
        Detection channels to analyse, by name or pattern. By default all.
    confirmed_only
        Leave out ripples whose verdict, made once they were over, is not `confirmed`.
    noise_floor_s
        Seconds of surrogate signal for each channel; 0 leaves the noise floor out.
    recording
        The run's recording, if it has moved.
    results
        Further files or folders that `validate` or `tune` wrote.
    """

    recall: Sequence[str] = ()
    markers: Sequence[str] = ()
    phases: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    channels: Sequence[str] = ()
    confirmed_only: bool = False
    noise_floor_s: float = 120.0
    recording: Path | None = None
    results: Sequence[Path] = ()

    def __post_init__(self) -> None:
        for name in ("recall", "markers", "channels", "results"):
            if isinstance(one := getattr(self, name), str | Path):
                object.__setattr__(self, name, (one,))
        if not 0 <= self.noise_floor_s <= _LONGEST_NOISE_FLOOR_S:
            raise RtrippleError(
                f"The noise floor is to take {self.noise_floor_s:g} s; expected 0 (none) to "
                f"{_LONGEST_NOISE_FLOOR_S}."
            )


def parse_phase(text: str) -> tuple[str, tuple[str, str]]:
    name, _, markers = text.partition("=")
    opening, _, closing = markers.partition(",")
    if not (name.strip() and opening.strip() and closing.strip()):
        raise RtrippleError(
            f"The phase {text!r} is not NAME=OPEN,CLOSE. Write it like study=encode,distract"
        )
    return name.strip(), (opening.strip(), closing.strip())
