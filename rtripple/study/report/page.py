"""The parts of a page, and the page as HTML."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from rtripple.study.phrases import counted
from rtripple.text import printable
from rtripple.version import __version__

SUMMARY = "Summary"
METHODS = "Methods"
_MOST_CELL_CHARACTERS = 300  # a marker can be as long as a page
_LEAST_ALIKE_ROWS = 3  # for a column to be said once; two alike are no clutter
# For the columns that mean the same in every table.
_HEADINGS = {
    "searched_s": "Searched (s)",
    "per_min": "Per channel and minute",
    "noise_floor_per_min": "Noise floor",
    "floor_per_min": "Noise floor",
    "duration_ms": "Duration (ms)",
    "amplitude_uv": "Amplitude (µV)",
    "frequency_hz": "Frequency (Hz)",
    "mean_deg": "Mean phase (°)",
    "chance": "By chance",
    "low": "95% from",
    "high": "to",
    "from_s": "From (s)",
    "to_s": "to",
    "t_sum": "Sum of t",
    "r": "r",
    "p": "p",
    "p_holm": "p, corrected",
    "p_fdr": "p, FDR",
    "p_beyond_floor": "p beyond the floor",
    "p_beyond_floor_holm": "The same, corrected",
    "p_beyond_floor_fdr": "The same, FDR",
}


class Text(NamedTuple):
    """`style` is `plain`, `note`, `warning`, `heading` or `code`."""

    text: str
    style: str = "plain"


class Picture(NamedTuple):
    source: str
    caption: str


class Answer(NamedTuple):
    """A row of the first screen. `alerts` are the details that something went wrong."""

    question: str
    headline: str
    details: Sequence[str] = ()
    alerts: Sequence[str] = ()
    picture: Picture | None = None


@dataclass(frozen=True)
class PageTable:
    """Its first `shown` rows are on the page. If it has a `name`, all are saved as NAME.tsv.

    `columns` maps each column's name in the file to its heading on the page.
    """

    columns: dict[str, str]
    rows: Sequence[Sequence[object]]
    name: str | None = None
    shown: int = 300

    @property
    def constants(self) -> dict[int, object]:
        """By their place, the words and counts that every row shares. The page says them once."""
        if len(self.rows) < _LEAST_ALIKE_ROWS:
            return {}
        return {
            place: first
            for place, (first, *others) in enumerate(zip(*self.rows, strict=True))
            if isinstance(first, str | Integral) and all(cell == first for cell in others)
        }


def table_of(
    frame: Any, name: str | None, headings: Mapping[str, str] | None = None, shown: int = 300
) -> PageTable:
    """Render a DataFrame. A column with no heading here or in `_HEADINGS` shows its name."""
    headings = {**_HEADINGS, **(headings or {})}
    columns = {c: headings.get(c, c.replace("_", " ").capitalize()) for c in frame.columns}
    return PageTable(columns, frame.to_numpy(object).tolist(), name, shown)


Part = Text | Picture | Answer | PageTable


@dataclass(frozen=True)
class PageSection:
    """`lacking` says which data the section does not have. Its parts are then only saved.

    `about` stands beside the title while the section is folded.
    """

    title: str
    parts: Sequence[Part] = field(default_factory=list)
    lacking: str | None = None
    about: str = ""

    @property
    def is_shown(self) -> bool:
        is_seen = (not isinstance(part, PageTable) or part.shown for part in self.parts)
        return self.lacking is None and any(is_seen)

    @property
    def warnings(self) -> int:
        return sum(isinstance(part, Text) and part.style == "warning" for part in self.parts)


def number(value: object) -> str:
    """A cell as it is shown: three significant figures, and a dash for what is unknown."""
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        size = abs(float(value))
        if not math.isfinite(size):
            return "\N{EN DASH}"
        return f"{value:,.0f}" if size >= 100 else f"{value:.{3 if size >= 0.001 else 1}g}"
    text = "\N{EN DASH}" if value is None else printable(str(value))
    return shortened(text, _MOST_CELL_CHARACTERS)


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "\N{HORIZONTAL ELLIPSIS}"


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s".removesuffix(" 0 s") if minutes else f"{rest} s"


def render(title: str, sections: Sequence[PageSection], tables_folder: str) -> str:
    """Every section is folded but the summary and the methods. Those that lack data are listed."""
    lacking: dict[str, list[str]] = {}
    for section in sections:
        if section.lacking is not None:
            lacking.setdefault(section.lacking, []).append(section.title)
    shown = [section for section in sections if section.is_shown]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=number,
        counted=counted,
        printable=printable,
        kind=lambda part: type(part).__name__,
    )
    return environment.get_template("report.html.jinja").render(
        title=title,
        summary=[section for section in shown if section.title == SUMMARY],
        folded=[section for section in shown if section.title not in (SUMMARY, METHODS)],
        methods=[section for section in shown if section.title == METHODS],
        lacking=lacking,
        tables_folder=tables_folder,
        version=__version__,
    )
