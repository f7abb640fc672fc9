"""Makes the sections of a report, and saves the page and its tables."""

from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path

from rtripple.atomic import replacing
from rtripple.errors import RtrippleError
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.report import charts
from rtripple.study.report.contents import ABOUT
from rtripple.study.report.page import PageSection, PageTable, Part, render
from rtripple.study.tsv import write_tsv

PAGE_NAME = "report.html"
TABLES_FOLDER = "report-tables"

Makers = Mapping[str, Callable[[], Iterator[Part]]]


def make_sections(makers: Makers, progress: Callable[[float], None]) -> list[PageSection]:
    sections = []
    with charts.house_style():
        for title, make in makers.items():
            parts: list[Part] = []
            try:
                parts.extend(make())
                sections.append(PageSection(title, parts, about=ABOUT.get(title, "")))
            except LackingError as lack:
                sections.append(PageSection(title, parts, lacking=str(lack)))
            progress(len(sections) / len(makers))
    return sections


def save(
    folder: Path, title: str, sections: list[PageSection], table_names: Collection[str]
) -> Path:
    """`table_names` are all that a report of this kind can have."""
    parts = (part for section in sections for part in section.parts)
    tables = {part.name: part for part in parts if isinstance(part, PageTable) and part.name}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # An earlier report's tables would pass for this one's.
        for stale in set(table_names) - set(tables):
            (folder / TABLES_FOLDER / f"{stale}.tsv").unlink(missing_ok=True)
        for name, table in tables.items():
            (folder / TABLES_FOLDER).mkdir(exist_ok=True)
            with replacing(folder / TABLES_FOLDER / f"{name}.tsv") as file:
                write_tsv(file, list(table.columns), table.rows)
        with replacing(folder / PAGE_NAME) as file:
            file.write(render(title, sections, TABLES_FOLDER))
    except OSError as error:
        raise RtrippleError(
            f"Cannot write the report in {folder}: {error.strerror}. Choose a place that you can "
            "write to, with --out."
        ) from error
    return folder / PAGE_NAME
