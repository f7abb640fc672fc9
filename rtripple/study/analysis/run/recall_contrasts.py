"""How the pre-recall effect differs between recalls, after Sakon and Kahana (2021)."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from pandas import DataFrame

from rtripple.arrays import Array
from rtripple.study.analysis.beyond_floor import p_beyond_floor
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.locking import recall_windows
from rtripple.study.analysis.over_trials import excess, p_of_slope, slope
from rtripple.study.analysis.recalls import FIRST, INTRUSION, LATER
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.recall import recall_trials
from rtripple.study.analysis.run.task import LEAST_TRIALS
from rtripple.study.analysis.run.task_floor import Tally
from rtripple.study.analysis.statistics import with_holm

_REMOTE_LAG = 4  # as in the paper's test of temporal clustering


class RecallContrast(NamedTuple):
    """The slope on `x`, beside the columns of `given`, over the recalls at `times`.

    It is of the rise from a second earlier or, unless `is_of_rise`, of the rate before recall.
    """

    times: Array
    x: Array
    given: Array
    is_of_rise: bool

    @property
    def trials(self) -> int:
        """Of the smaller side, if there are two."""
        values, counts = np.unique(self.x, return_counts=True)
        return int(counts.min() if len(values) == 2 else counts.sum())

    def value(self, tally: Tally) -> float:
        counts, seconds = tally(*recall_windows(self.times))
        late, early = (slope(*own, self.x, self.given) for own in zip(counts, seconds, strict=True))
        return late - early if self.is_of_rise else late

    def p(self, tally: Tally) -> float:
        counts, seconds = tally(*recall_windows(self.times))
        if not seconds.any():
            return np.nan
        late, early = map(excess, counts, seconds)
        return p_of_slope(late - early if self.is_of_rise else late, self.x, self.given)


def recall_contrasts(run: AnalysedRun) -> DataFrame:
    """What a test over patients needs of each channel.

    Returns
    -------
    DataFrame
        A row for each `channel` and `contrast`: its `trials` (of the smaller side), its `value` in
        ripples a second, and `value_less_floor` as in `beyond_floor`.
    """
    contrasts, rows = _rises(run) | _differences(run), []
    if not contrasts:
        raise LackingError("There is no usable recall marker.")
    for channel in run.channels:
        tallies = run.counted.on([channel]).tally, run.peak_floor.on([channel]).tally
        for name, contrast in contrasts.items():
            rows.append((channel, name, contrast.trials, *map(contrast.value, tallies)))
    return DataFrame(rows, columns=["channel", "contrast", "trials", "value", "value_less_floor"])


def recall_contrast_tests(run: AnalysedRun) -> DataFrame:
    """Test each difference between recalls within the run, with the channels pooled.

    Returns
    -------
    DataFrame
        A row for each `contrast` with enough `trials` (of the smaller side): its `difference` in
        ripples a second on one channel, `p` and `p_beyond_floor`. Those with `_holm` are corrected
        over the table. It may be empty.
    """
    rows = []
    for name, contrast in _differences(run).items():
        value = contrast.value(run.counted.tally)
        if contrast.trials >= LEAST_TRIALS and np.isfinite(value):
            p, rest = contrast.p(run.counted.tally), run.peak_floor.tally
            beyond = p_beyond_floor(value, p, contrast.value(rest), contrast.p(rest))
            rows.append((name, contrast.trials, value, p, beyond))
    columns = ["contrast", "trials", "difference", "p", "p_beyond_floor"]
    return with_holm(DataFrame(rows, columns=columns))


def _rises(run: AnalysedRun) -> dict[str, RecallContrast]:
    recalls = recall_trials(run)
    times, found = recalls["time_s"].to_numpy(), {}
    parts = {"": True} | {f": {name}": own for name, own in run.split.levels(times).items()}
    for part, in_part in parts.items():
        for word, kind in ("later", LATER), ("first", FIRST):
            if len(own := times[(recalls["kind"] == kind) & in_part]):
                contrast = RecallContrast(own, np.ones(len(own)), np.empty((len(own), 0)), True)
                found[f"rise before {word} recalls{part}"] = contrast
    return found


def _differences(run: AnalysedRun) -> dict[str, RecallContrast]:
    recalls = recall_trials(run)
    later, first, wrong = (recalls["kind"].to_numpy() == kind for kind in (LATER, FIRST, INTRUSION))
    lag, related = recalls["lag"].to_numpy(float), recalls["related"].to_numpy(float)
    unclustered = later & (lag > 1) & (related == 0)
    of_rate = {
        "correct less intrusion": _sides(later, wrong),
        "adjacent less remote": _sides(later & (lag == 1), later & (lag >= _REMOTE_LAG)),
        "adjacent semantic less unclustered": _sides(
            later & (lag == 1) & (related == 1), unclustered
        ),
        "remote semantic less unclustered": _sides(later & (lag > 1) & (related == 1), unclustered),
    }
    of_rise = {
        "rise, later less first": _sides(later, first),
        "rise for each more recall in the list": np.where(
            later, recalls["recalled_in_list"], np.nan
        ),
    }
    levels = run.split.levels(recalls["time_s"])
    for name, own in levels.items():
        of_rise[f"rise, later less first: {name}"] = _sides(later & own, first & own)
    for word, kind in ("later", later), ("first", first):
        for one, other in combinations(levels, 2):
            sides = _sides(kind & levels[one], kind & levels[other])
            of_rise[f"rise before {word} recalls: {one} less {other}"] = sides
    every = {f"rate before, {name}": (x, False) for name, x in of_rate.items()}
    every |= {name: (x, True) for name, x in of_rise.items()}
    found = {}
    for name, (x, is_of_rise) in every.items():
        known = np.isfinite(x)
        if len(np.unique(x[known])) > 1:
            rows = recalls[known]
            given = np.ones((len(rows), 1)) if is_of_rise else _place_in_run(rows)
            found[name] = RecallContrast(rows["time_s"].to_numpy(), x[known], given, is_of_rise)
    return found


def _sides(is_first: Array, is_second: Array) -> Array:
    return np.where(is_first | is_second, is_first, np.nan)


def _place_in_run(recalls: DataFrame) -> Array:
    """Each list's own level, and a curve through the recall period.

    Intrusions and remote words come late in a period and in drowsy lists, where the rate differs.
    """
    lists, since = recalls["list"].to_numpy(), np.log1p(recalls["since_first_s"].to_numpy())
    return np.column_stack([lists[:, None] == np.unique(lists), since, since**2])
