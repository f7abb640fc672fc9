"""The arms of a study, compared over patients."""

import numpy as np
from pandas import DataFrame

from rtripple.study.analysis.group.effects import mean_of
from rtripple.study.analysis.patients import Effect
from rtripple.study.analysis.run.stimulation import PRIMARY, UNTESTED
from rtripple.study.analysis.spelling import first_spellings
from rtripple.study.analysis.statistics import fdr
from rtripple.tables import normalised

EVERY_CONDITION = "all"
_MEANS = ("stimulated", "sham", "delivered")


def aligned(comparisons: DataFrame, plans: DataFrame) -> DataFrame:
    """Spell the pooled table `stimulation` in one way, and give each two arms one order.

    Returns
    -------
    DataFrame
        Its rows. Where a run has the arms the other way round, they are turned.
    """
    both = [*plans[["arm", "against"]].to_numpy(), *comparisons[["arm", "against"]].to_numpy()]
    names = first_spellings(name for pair in both for name in pair)
    orders: dict[frozenset[str], str] = {}
    for one, other in both:
        orders.setdefault(frozenset((names[one], names[other])), names[one])
    rows = comparisons.assign(**{side: comparisons[side].map(names) for side in ("arm", "against")})
    rows["measure"] = rows["measure"].map(first_spellings(rows["measure"]))
    firsts = [orders[frozenset(pair)] for pair in zip(rows["arm"], rows["against"], strict=True)]
    turned = rows.assign(
        arm=rows["against"],
        against=rows["arm"],
        stimulated=rows["sham"],
        sham=rows["stimulated"],
        difference=-rows["difference"],
        low=-rows["high"],
        high=-rows["low"],
        delivered=np.nan,
    )
    return rows.where(rows["arm"] == firsts, turned, axis=0)


def named_primaries(plans: DataFrame) -> set[tuple[str, ...]]:
    """Each different outcome, with its two arms, that the pooled `stimulation plan` names."""
    named = plans[plans["measure"] != ""][["measure", "arm", "against"]].map(normalised)
    return {(measure, *sorted(pair)) for measure, *pair in named.to_numpy()}


def stimulation_effects(comparisons: DataFrame, plans: DataFrame) -> DataFrame:
    """Test the runs' differences between arms, each weighed by its number of draws.

    Returns
    -------
    DataFrame
        A table of `effects` for each `measure`, with its `kind` and `unit`, and for each `arm`
        `against` another: first in the `condition` "all" and then, if there are several, in each.
        `stimulated`, `sham` and `delivered` are the means of a run's. `p_fdr` is corrected within
        each `family`, as in a run. There is a primary outcome if the runs that name one agree.
    """
    comparisons, named = aligned(comparisons, plans), named_primaries(plans)
    conditions = [(EVERY_CONDITION, comparisons)]
    if comparisons["condition"].nunique() > 1:
        conditions += [(name, own) for name, own in comparisons.groupby("condition") if name]
    keys, tests = ["measure", "kind", "unit", "arm", "against"], []
    for condition, rows in conditions:
        for (measure, kind, unit, *pair), own in rows.groupby(keys, sort=False):
            tested = own[own["family"] != UNTESTED]
            family, own = (kind, tested) if len(tested) else (UNTESTED, own)
            if rows is comparisons and len(named) == 1 and (own["family"] == PRIMARY).any():
                family = PRIMARY
            effect = mean_of(own, "difference", "assignments")
            if family == UNTESTED:
                effect = effect.untested
            known = own[own["difference"].notna()]
            means = [mean_of(known, column, "assignments").difference for column in _MEANS]
            tests.append((measure, kind, unit, condition, *effect, np.nan, *pair, family, *means))
    columns = [*keys[:3], "condition", *Effect._fields, "p_fdr", *keys[3:], "family", *_MEANS]
    table = DataFrame(tests, columns=columns)
    return table.assign(p_fdr=table.groupby("family")["p"].transform(fdr))
