"""Puts the sections together, and writes the page and its tables."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from rtripple.errors import RtrippleError
from rtripple.runlog.folder import open_run
from rtripple.runlog.records import LOG_NAME
from rtripple_sim.analysis.tsv import write_tsv
from rtripple_sim.report import charts, floor, loop, overview, results, rhythms, ripples, task
from rtripple_sim.report.options import ReportOptions
from rtripple_sim.report.page import LackingError, Part, Section, Table, render
from rtripple_sim.report.study import Study

PAGE_NAME = "report.html"
TABLES_FOLDER = "report-tables"
_RUN_SECTIONS: dict[str, Callable[[Study], Iterator[Part]]] = {
    "Summary": overview.summary,
    "Timeline": overview.timeline,
    "Channel quality": overview.channels,
    "Faults and commands": overview.faults,
    "Triggers": loop.triggers,
    "Latency": loop.latency,
    "Ripple attributes": ripples.attributes,
    "Noise floor": floor.section,
    "Mean ripple": ripples.shape,
    "Gallery": ripples.gallery,
    "Marker-locked rate": task.marker_locked,
    "Pre-recall effect": task.pre_recall,
    "Task phases": task.phases,
    "Redundant channels": task.redundant,
    "Coupling": rhythms.coupling,
    "Delta phase": rhythms.delta,
}
_TABLE_NAMES = (
    *("channels", "faults", "triggers", "latency", "attributes", "noise-floor", "mean-waveform"),
    *("mean-spectrum", "mean-spectrogram", "marker-locked-rate", "pre-recall", "phases"),
    *("redundancy", "coupling", "correlograms", "delta-phase"),
)


def write(folder: Path, options: ReportOptions) -> Path:
    for extra in options.results:
        if not _has_results(Path(extra)):
            raise RtrippleError(
                f"{extra} holds no validation or tuning result. Give --results a file or folder "
                "that validate or tune wrote."
            )
    folders = [folder, *map(Path, options.results)]
    makers: dict[str, Callable[[], Iterator[Part]]] = {
        "Validation": partial(results.validation, folders),
        "Tuning": partial(results.tuning, folders),
    }
    with ExitStack() as files, charts.house_style():
        if (folder / LOG_NAME).exists() or folder.is_file() or not _has_results(folder):
            study = Study(open_run(folder), options, files)
            of_run = {title: partial(make, study) for title, make in _RUN_SECTIONS.items()}
            makers = of_run | makers | {"Config": partial(overview.config, study)}
        sections = [_section(title, make) for title, make in makers.items()]
    try:
        _write_tables(folder / TABLES_FOLDER, sections)
        with _replacing(folder / PAGE_NAME) as file:
            file.write(render(folder.resolve().name, sections, TABLES_FOLDER))
    except OSError as error:
        raise RtrippleError(
            f"Cannot write the report in {folder}: {error.strerror}. Copy the folder to a place "
            "that you can write to."
        ) from error
    return folder / PAGE_NAME


def _has_results(folder: Path) -> bool:
    return any(results.result_files([folder], k) for k in (results.VALIDATION, results.TUNING))


def _section(title: str, make: Callable[[], Iterator[Part]]) -> Section:
    try:
        return Section(title, list(make()))
    except LackingError as lack:
        return Section(title, lacking=str(lack))


def _write_tables(folder: Path, sections: list[Section]) -> None:
    parts = (part for section in sections for part in section.parts)
    tables = {part.name: part for part in parts if isinstance(part, Table) and part.name}
    # An earlier report's tables would pass for this one's.
    for stale in set(_TABLE_NAMES) - set(tables):
        (folder / f"{stale}.tsv").unlink(missing_ok=True)
    for name, table in tables.items():
        folder.mkdir(exist_ok=True)
        with _replacing(folder / f"{name}.tsv") as file:
            write_tsv(file, list(table.columns), table.rows)


@contextmanager
def _replacing(path: Path) -> Iterator[IO[str]]:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
