"""The two forms that most results on units take: measures beside chance, and curves."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from pandas import DataFrame

from rtripple.arrays import Array
from rtripple.study.analysis.clusters import Cluster, cluster_test, extent, strongest
from rtripple.study.analysis.statistics import OverChance, fdr, known_mean

Measures = Mapping[str, OverChance]
_above_zero = partial(cluster_test, tail=1)


def findings(overall: Measures, by_channel: Mapping[str, Measures] | None = None) -> DataFrame:
    """A row for each test: `measure`, `channel`, `value`, `chance`, `p` and `cases`.

    `channel` is that of the ripples. It is empty for those of all channels, or of none.
    """
    every = {"": overall, **(by_channel or {})}
    rows = [(name, channel, *own[name]) for channel, own in every.items() for name in own]
    return DataFrame(rows, columns=["measure", "channel", *OverChance._fields])


class Curve(NamedTuple):
    """`rows` is (units or events, x). Without `by_period`, (periods, x), only a group tests it."""

    rows: Array
    by_period: Array = np.empty((0, 1))


@dataclass
class Curves:
    """Curves along one `axis`. The `test` finds where a curve's periods lie above 0."""

    axis: str
    x: Array
    by_title: dict[str, Curve]
    test: Callable[[Array], list[Cluster]] = _above_zero

    @cached_property
    def clusters(self) -> dict[str, list[Cluster]]:
        return {title: self.test(_known(own.by_period)) for title, own in self.by_title.items()}

    def means(self) -> DataFrame:
        """A row for each point: `curve`, `axis`, `x`, and `y`, which is the mean of its rows."""
        rows = [
            (title, self.axis, x, y)
            for title, own in self.by_title.items()
            for x, y in zip(self.x, known_mean(own.rows), strict=True)
        ]
        return DataFrame(rows, columns=["curve", "axis", "x", "y"])

    def tests(self) -> DataFrame:
        """A row for each `curve`, whose strongest cluster lies `from` and `to` an x.

        `t_sum`, `p` and `p_fdr` are over its `periods`. `p_units` is the papers' form, which takes
        its `units` as independent.
        """
        rows = []
        for title, own in self.by_title.items():
            found, units = self.clusters[title], _known(own.rows)
            over_periods = strongest(found, len(_known(own.by_period)))
            *_, p_units = strongest(_above_zero(units), len(units))
            rows.append((title, *extent(found, self.x), *over_periods, len(units), p_units))
        columns = ["curve", "from", "to", "periods", "t_sum", "p", "units", "p_units"]
        return corrected(DataFrame(rows, columns=columns))


def corrected(tests: DataFrame) -> DataFrame:
    """Add `p_fdr` just after `p`. The table's rows are the family."""
    tests.insert(tests.columns.get_loc("p") + 1, "p_fdr", fdr(tests["p"]))
    return tests


def _known(curves: Array) -> Array:
    return np.asarray(curves[np.isfinite(curves).any(axis=1)])
