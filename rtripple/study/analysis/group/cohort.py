"""The tables of many runs, put together."""

from collections.abc import Sequence

from pandas import DataFrame, concat

from rtripple.study.analysis.group.roster import COVARIATES, Roster
from rtripple.study.analysis.lacking import LackingError


class Cohort:
    """`digests` holds each run's tables by name, in the order of the roster; see `digest`."""

    def __init__(self, roster: Roster, digests: Sequence[dict[str, DataFrame]]) -> None:
        self.roster, self._digests = roster, digests

    def has(self, name: str) -> bool:
        return any(len(tables.get(name, ())) for tables in self._digests)

    def table(self, name: str, lacking: str = "") -> DataFrame:
        """Every run's rows. Where there are none, `lacking` is raised as a `LackingError`."""
        parts = [tables[name] for tables in self._digests if len(tables.get(name, ()))]
        if not parts:
            raise LackingError(lacking)
        return concat(parts, ignore_index=True)

    def with_covariates(self, rows: DataFrame) -> DataFrame:
        """The rows, with the `sex`, `age`, `day` and `hour` of each one's run."""
        known = DataFrame([entry.covariates for entry in self.roster.entries], columns=COVARIATES)
        known.index = [entry.name for entry in self.roster.entries]
        return rows.join(known, on="run")
