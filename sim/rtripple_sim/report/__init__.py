"""One self-contained page about a run."""

from pathlib import Path

from rtripple.extras import require
from rtripple_sim.report.options import ReportOptions

__all__ = ["ReportOptions", "write_report"]


def write_report(folder: str | Path, options: ReportOptions | None = None) -> Path:
    """Write `report.html`, and its numbers as `report-tables/*.tsv`, into a folder.

    Parameters
    ----------
    folder
        A live, replayed, killed or offline-detected run, or what `validate` or `tune` wrote.
        An earlier report there is replaced.

    Returns
    -------
    Path
        The page.
    """
    for module in ("jinja2", "pandas", "matplotlib"):
        require(module, "report", "The report")
    from rtripple_sim.report.writing import write

    return write(Path(folder), options or ReportOptions())
