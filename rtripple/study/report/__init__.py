"""One self-contained page about a run, or about many."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from rtripple.extras import require
from rtripple.moved import former_member
from rtripple.study.analysis.run.options import ReportOptions

__all__ = ["ReportOptions", "write_group_report", "write_report"]


def write_report(
    folder: str | Path,
    options: ReportOptions | None = None,
    *,
    out: str | Path | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> Path:
    """Write `report.html`, and its numbers as `report-tables/*.tsv`, into a folder.

    Parameters
    ----------
    folder
        A live, replayed, killed or offline-detected run, or what `validate` or `tune` wrote.
    out
        Where to write, in place of `folder`. An earlier report there is replaced.
    progress
        Called with the share done.

    Returns
    -------
    Path
        The page.
    """
    _require("jinja2", "pandas", "matplotlib", "statsmodels")
    from rtripple.study.report.writing import write

    return write(Path(folder), options or ReportOptions(), Path(out or folder), progress)


def write_group_report(
    runs: Sequence[str | Path] | str | Path,
    out: str | Path,
    options: ReportOptions | None = None,
    *,
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> Path:
    """Write one report about many runs into `out`.

    Parameters
    ----------
    runs
        Run folders, each taken for a patient of its own; or a table with the columns `run` and
        `patient`, and optionally `condition`, `channel`, `region` and `trials`.
    jobs, scheduler
        The number of local processes, None for every core; or a Dask scheduler's address.

    Returns
    -------
    Path
        The page.
    """
    _require("jinja2", "pandas", "matplotlib", "statsmodels", "mne")
    from rtripple.study.analysis.group.roster import roster_of
    from rtripple.study.report.group.writing import write
    from rtripple.study.workers import cluster_workers, local_workers

    roster = roster_of([Path(runs)] if isinstance(runs, str | Path) else list(map(Path, runs)))
    with cluster_workers(scheduler) if scheduler else local_workers(jobs) as workers:
        return write(roster, options or ReportOptions(), Path(out), workers, progress)


def _require(*modules: str) -> None:
    for module in modules:
        require(module, "report", "The report")


__getattr__ = partial(former_member, "rtripple_sim.report")
