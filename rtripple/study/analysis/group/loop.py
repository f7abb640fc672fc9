"""The closed loop over patients: the audit, and stimulation against sham."""

from pandas import DataFrame

from rtripple.study.analysis.group.effects import effect_table, mean_of


def audit_summary(audits: DataFrame) -> DataFrame:
    """Summarise the pooled table `audit`, by each patient's mean over their runs.

    Returns
    -------
    DataFrame
        A row for each group of `decisions` and `measure`: the `median`, `least` and `most` of the
        `patients`, and their median `chance` level, all in `unit`.
    """
    keys = ["decisions", "measure", "unit"]
    patients = audits.groupby([*keys, "patient"], sort=False)[["value", "chance"]].mean()
    summary = patients.groupby(keys, sort=False).agg(
        median=("value", "median"),
        least=("value", "min"),
        most=("value", "max"),
        patients=("value", "count"),
        chance=("chance", "median"),
    )
    return summary.reset_index()


def stimulation_effects(comparisons: DataFrame) -> DataFrame:
    """Test the runs' differences, stimulated less sham, in the pooled table `stimulation`.

    Returns
    -------
    DataFrame
        A table of `effects` for each `measure`, with its `kind` and `unit`: first in the
        `condition` "all" and then, if there are several, in each.
    """
    conditions = {"all": comparisons}
    if comparisons["condition"].nunique() > 1:
        conditions |= {name: own for name, own in comparisons.groupby("condition") if name}
    keys = ["measure", "kind", "unit"]
    tests = [
        ((*key, condition), mean_of(own, "difference"))
        for condition, rows in conditions.items()
        for key, own in rows.groupby(keys, sort=False)
    ]
    return effect_table([*keys, "condition"], tests)
