"""Cohorts of few and unequal patients, some with an aborted run, and no effect on average.

Each patient has an effect of their own, and the channels of a run share their noise. Every table
goes through the function that a group's report calls.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import cycle

import numpy as np
from pandas import DataFrame, concat
from scipy.ndimage import gaussian_filter

from rtripple.arrays import Array
from rtripple.study.analysis.beyond_floor import less_floor
from rtripple.study.analysis.broadband import power_against_rate
from rtripple.study.analysis.group import courses, rhythms, task
from rtripple.study.analysis.group.stimulation import stimulation_effects
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.power import FREQUENCIES_HZ, TIMES_S
from rtripple.study.analysis.randomisation import arm_difference
from rtripple.study.analysis.run import by_channel
from rtripple.study.analysis.run.marker_tests import regional_psths
from rtripple.study.analysis.run.options import ReportOptions
from rtripple.study.analysis.run.recall import recall_means
from rtripple.study.analysis.run.recall_contrasts import recall_contrasts
from rtripple.study.analysis.trials import TrialOutcome
from rtripple.study.signal import spans
from rtripple_sim.nulls import trains
from rtripple_sim.nulls.made_run import (
    COURSES,
    NOISE_HZ,
    PEAKED_SHARE,
    TRIALS,
    MadeRun,
    free_recall,
    no_task,
    noisy_run,
    swell_in_recall,
    trial_power,
    triggers_of,
)
from rtripple_sim.nulls.suite import Draw, HardNull, Tested

Runs = Sequence[tuple[int, int, float]]  # of each: its patient, channels, and share of a whole run

FEW: Runs = ((0, 1, 1), (1, 2, 1), (2, 3, 1), (3, 30, 1))
ABORTED: Runs = (
    *((0, 2, 1), (0, 2, 0.06), (1, 1, 1), (1, 1, 1), (1, 1, 1), (2, 8, 0.5)),
    *((3, 3, 0.06), (4, 2, 1), (5, 4, 0.1), (6, 1, 1)),
)
_RUN_S = 1800
_RUN_TRIALS = 200
_PHASES = ("study", "wait", "test")
_SHUFFLES = 199
_OF_WORDS = ReportOptions(markers="word")
_SWELL = 4  # times the usual noise
_RISE_HZ = 0.3  # before each recall, for its interval


def channels_of(runs: Runs) -> DataFrame:
    """A row for each run's channel, with its `trials` and `seconds`."""
    rows = [
        (patient, run, channel, "all", "", round(_RUN_TRIALS * share), _RUN_S * share)
        for run, (patient, channels, share) in enumerate(runs)
        for channel in range(channels)
    ]
    keys = ["patient", "run", "channel", "region", "condition"]
    return DataFrame(rows, columns=[*keys, "trials", "seconds"])


def _of_each(rng: np.random.Generator, rows: DataFrame, key: str, sd: float) -> Array:
    """For each row, a random value that it shares with all that have the same `key`."""
    return np.asarray(rng.normal(0, sd, rows[key].max() + 1)[rows[key]])


def _estimates(rng: np.random.Generator, rows: DataFrame, between_sd: float = 0.05) -> Array:
    """Like correlations over each row's trials."""
    noise = (_of_each(rng, rows, "run", 1) + rng.normal(size=len(rows))) / np.sqrt(
        2 * rows["trials"]
    )
    return np.asarray(_of_each(rng, rows, "patient", between_sd) + noise)


def _ripples(rng: np.random.Generator, rows: DataFrame, levels: Sequence[str]) -> DataFrame:
    """The table `phases`. The levels last unequally long, and ripples come in threes."""
    usual, size = _of_each(rng, rows, "patient", 0.7), _of_each(rng, rows, "patient", 5)
    parts = []
    for number, level in enumerate(levels):
        own = _of_each(rng, rows, "patient", 0.1) + _of_each(rng, rows, "run", 0.1)
        seconds = rows["seconds"] / (1 + 2 * number)
        count = 3 * rng.poisson(0.1 * np.exp(usual + own) * seconds)
        error = rng.standard_t(5, (3, len(rows))) / np.sqrt(np.where(count, count, np.nan))
        part = rows.assign(
            phase=level, searched_s=seconds, ripples=count, per_min=60 * count / seconds
        )
        for name, noise in zip(("duration_ms", "amplitude_uv", "frequency_hz"), error, strict=True):
            part[name] = 50 + size + _of_each(rng, rows, "patient", 1) + 15 * noise
        parts.append(part.assign(per_min_less_floor=part["per_min"]))
    return concat(parts, ignore_index=True)


def _one_of(name: str, tests: DataFrame, rng: np.random.Generator) -> Tested:
    """The rows of a table share their data, so a draw gives one of them."""
    row = tests.iloc[rng.integers(len(tests))]
    return Tested(f"group {name}", row["p"], row.get("low", np.nan), row.get("high", np.nan))


def _beyond_floor(name: str, tests: DataFrame, rng: np.random.Generator) -> Tested:
    known = tests["p_beyond_floor"].dropna().to_numpy()
    return Tested(f"group {name}: p_beyond_floor", rng.choice(known) if len(known) else np.nan)


def _level_tests(phases: DataFrame) -> dict[str, DataFrame]:
    """The phases differ within channels, regions between them, and conditions between patients."""
    two = phases[phases["phase"] != _PHASES[1]]
    is_first = two["phase"] == _PHASES[0]
    conditions = two[is_first == (two["patient"] % 2 == 0)].assign(condition=two["phase"])
    regions = two[is_first == (two["channel"] % 2 == 0)].assign(region=two["phase"])
    return {
        "phase-tests": task.level_tests(two, "phase"),
        "phase-anova": task.phase_anovas(phases),
        "condition-tests": task.level_tests(conditions, "condition"),
        "region-tests": task.level_tests(regions, "region"),
    }


def levels(runs: Runs, draw: Draw) -> Iterator[Tested]:
    rng = draw.rng
    for name, tests in _level_tests(_ripples(rng, channels_of(runs), _PHASES)).items():
        is_rate = tests["measure"] == "per_min"
        yield _one_of(f"{name}: rate", tests[is_rate], rng)
        yield _one_of(f"{name}: size of ripples", tests[~is_rate], rng)


def levels_of_noise(runs: Runs, draw: Draw) -> Iterator[Tested]:
    """Noise swells in the first level, and its floor is as in `noisy_run`."""
    rng = draw.rng
    rows = _ripples(rng, channels_of(runs), _PHASES)
    minutes = rows["searched_s"] / 60
    expected = NOISE_HZ * rows["searched_s"] * np.where(rows["phase"] == _PHASES[0], _SWELL, 1)
    noise, floor = rng.poisson(expected), rng.poisson(expected / 2)
    rows["per_min"] += noise / minutes
    rows["per_min_less_floor"] += less_floor(*rng.binomial([noise, floor], PEAKED_SHARE)) / minutes
    for name, tests in _level_tests(rows).items():
        yield _beyond_floor(name, tests, rng)


def covariates(runs: Runs, draw: Draw) -> Iterator[Tested]:
    """Every run is had on three days."""
    rng, rows = draw.rng, channels_of([run for run in runs for _ in range(3)])
    rows = _ripples(rng, rows, _PHASES[:1]).assign(hour=np.nan, day=rows["run"] % 3)
    rows["age"] = _of_each(rng, rows, "patient", 10) + 40
    rows["sex"] = np.where(rng.permutation(len(runs))[rows["patient"]] % 2, "f", "m")
    tests = task.covariate_tests(rows)
    for name in "sex", "age", "day":
        if len(own := tests[tests["covariate"].str.startswith(name)]):
            yield _one_of(f"covariate-tests: {name}", own, rng)


def channel_effects(runs: Runs, draw: Draw) -> Iterator[Tested]:
    rng, rows = draw.rng, channels_of(runs)
    rows = rows.assign(outcome="", phase="", term="", phase_band="", amplitude_band="")
    for name, tests in {
        "performance-tests": task.performance_tests,
        "rate-model-tests": task.rate_model_tests,
        "phase-amplitude-tests": rhythms.phase_amplitude_effects,
    }.items():
        r = np.tanh(_estimates(rng, rows))
        values = dict.fromkeys(("r", "r_less_floor", "value", "value_less_floor"), r)
        yield _one_of(name, tests(rows.assign(**values)), rng)


def power_over_trials(runs: Runs, draw: Draw) -> Iterator[Tested]:
    """In every patient, the state makes power go with the ripple rate."""
    rng, rows = draw.rng, channels_of(runs).drop_duplicates("run").reset_index()
    found = [
        power_against_rate(trial_power(rng, course), np.arange(TRIALS) < max(TRIALS * share, 8))
        for (*_, share), course in zip(runs, cycle(COURSES.values()))
    ]
    tests = rhythms.high_frequency_effects(rows.assign(of="", **DataFrame(found)))
    yield _one_of("high-frequency-tests", tests.dropna(subset="p"), rng)


def noise_with_performance(runs: Runs, draw: Draw) -> Iterator[Tested]:
    """Noise that is taken for ripples swells in the trials that go well."""
    rng, made = draw.rng, []
    for *_, share in runs:
        trials = 4.0 * np.arange(round(_RUN_TRIALS * share))[:, None] + [0, 4]
        score = (rng.random(len(trials)) < 0.5).astype(float)
        run = noisy_run(rng, no_task(trials.max()), [[trains.during(trials[score > 0], _SWELL)]])
        run.outcomes = {"score": TrialOutcome(trials[:, 0], trials[:, 1], score, False)}
        made.append(run)
    correlations = _pooled(runs, made, by_channel.performance_correlations)
    yield _beyond_floor("performance-tests", task.performance_tests(correlations), rng)
    terms = _pooled(runs, made, by_channel.rate_model_terms).query("term == 'performance'")
    yield _beyond_floor("rate-model-tests", task.rate_model_tests(terms), rng)


def _pooled(
    runs: Runs, made: Sequence[MadeRun], analyse: Callable[[MadeRun], DataFrame]
) -> DataFrame:
    """One table of all the runs. Unless it names regions, each channel is one."""
    tables = []
    for number, ((patient, *_), run) in enumerate(zip(runs, made, strict=True)):
        with suppress(LackingError):  # an aborted run may have no usable recall
            rows = analyse(run).assign(patient=patient, run=number)
            tables.append(rows if "region" in rows else rows.assign(region=rows["channel"]))
    return concat(tables, ignore_index=True)


def arms(runs: Runs, draw: Draw) -> Iterator[Tested]:
    """A quarter of the trials are shams. `changed` has an effect, for its interval."""
    rng, rows = draw.rng, []
    usual, own = rng.uniform(0.4, 0.8, len(runs)), rng.normal(0, 0.04, len(runs))
    for run, (patient, _, share) in enumerate(runs):
        count = round(_RUN_TRIALS * share)
        is_drawn, ones = np.arange(count) % 4 > 0, np.ones(count)
        chance, minutes = usual[patient] + own[patient] * is_drawn, rng.uniform(0.2, 1, count) / 60
        for measure, values in {
            "an outcome of 0 or 1": (rng.random(count) < chance, ones),
            "a rate": (2 * rng.poisson(20 * chance * minutes), minutes),
            "changed": (rng.random(count) < chance - 0.2 * is_drawn, ones),
        }.items():
            found = arm_difference(*values, is_drawn, draws=0)._asdict()
            rows.append(found | {"patient": patient, "run": run, "measure": measure})
    same = {"kind": "effect", "family": "effect", "unit": "", "condition": "", "delivered": 1.0}
    table = DataFrame(rows).assign(arm="stimulated", against="sham", **same)
    for test in stimulation_effects(table, table[:1].assign(measure="")).itertuples():
        if test.measure == "changed":
            yield Tested("group stimulation: with an effect", np.nan, test.low, test.high, -0.2)
        else:
            yield Tested(f"group stimulation: {test.measure}", test.p, test.low, test.high)


def delta_phases(runs: Runs, draw: Draw) -> Iterator[Tested]:
    """Chance itself favours a phase. A run's channels share their ripples, but not shuffles."""
    rng, rows = draw.rng, channels_of(runs)
    shared = np.exp(1j * rng.vonmises(2, 0.8, len(runs)))[rows["run"]]
    own = np.exp(1j * rng.vonmises(2, 0.8, (len(rows), 1 + _SHUFFLES)))
    phases = np.where(rng.random(len(rows)) < 0.7, shared, own[:, 0])
    rows["mean_deg"], rows["shuffled"] = np.angle(phases, deg=True), list(np.angle(own[:, 1:]))
    tests = rhythms.common_delta_phases(rows.assign(ripples=rows["trials"]))
    yield Tested("group delta-phase-tests", tests["p"].min())
    yield Tested("group delta-phase-tests: kuiper_p", tests["kuiper_p"].min())


def power_maps(runs: Runs, draw: Draw) -> Iterator[Tested]:
    """Power is skewed, and so is its mean over a short run's ripples."""
    rng, rows = draw.rng, channels_of(runs).drop_duplicates("run")
    shape = len(FREQUENCIES_HZ), len(TIMES_S)
    maps = [
        gaussian_filter(rng.gamma(count / 50, 50 / count, shape) - 1, 2) + rng.normal(0, 0.03)
        for count in rows["trials"]
    ]
    rows = rows.assign(ripples_in="", power_in="", ripples=rows["trials"], z=maps)
    yield _one_of("power-clusters", courses.power_clusters(rows), rng)


def recalling(runs: Runs, draw: Draw) -> Iterator[Tested]:
    """From ripples that ignore the words, rise before every recall, and are commoner at rest."""
    rng = draw.rng
    made = [_recalling_run(rng, _lists(share)) for *_, share in runs]
    tests = _recall_tests(runs, made)
    rises = tests[tests["contrast"] == "rise before later recalls"].iloc[0]
    yield Tested("group recall-tests: a rise", np.nan, rises["low"], rises["high"], _RISE_HZ)
    within = tests[tests["region"] == "C0"]
    flat = within[~within["contrast"].str.startswith("rise before")]
    yield _one_of("recall-tests: between recalls", flat, rng)
    yield _one_of("recall-tests: between regions", tests[tests["region"] == "C0 less C1"], rng)
    yield _one_of("marker-locked-clusters", _psth_clusters(runs, made, "word"), rng)


def noise_before_recall(runs: Runs, draw: Draw) -> Iterator[Tested]:
    """It swells on the first of two channels, and so differs between regions too."""
    rng, tasks = draw.rng, [free_recall(draw.rng, _lists(share), 0) for *_, share in runs]
    made = [noisy_run(rng, own, [swell_in_recall(own), []], _OF_WORDS) for own in tasks]
    tests = _recall_tests(runs, made).query("contrast == 'rise before later recalls'")
    yield _beyond_floor("recall-tests", tests[tests["region"] != "C1"], rng)
    yield _beyond_floor("marker-locked-clusters", _psth_clusters(runs, made, "recall"), rng)


def _lists(share: float) -> int:
    return max(round(10 * share), 1)


def _recall_tests(runs: Runs, made: Sequence[MadeRun]) -> DataFrame:
    return task.recall_tests(*(_pooled(runs, made, of) for of in (recall_contrasts, recall_means)))


def _psth_clusters(runs: Runs, made: Sequence[MadeRun], marker: str) -> DataFrame:
    psths = _pooled(runs, made, partial(regional_psths, regions={"C0": "all", "C1": "all"}))
    own = psths[psths["marker"].str.startswith(marker)]
    return courses.psth_clusters(courses.patient_psths(own)).nlargest(1, "patients")


def _recalling_run(rng: np.random.Generator, lists: int) -> MadeRun:
    """The loop triggers on both channels throughout."""
    made = free_recall(rng, lists, rest_s=100)
    rest = trains.during(spans.as_spans([made.end_s - 100, made.end_s]), 2)
    state = trains.states(rng, made.end_s, 60)
    before = spans.union(made.recalls[:, None] + np.array([-0.6, -0.1]))
    ripples = []
    for _ in range(2):
        added = trains.train(rng, made.end_s, _RISE_HZ)
        usual = trains.train(rng, made.end_s, 0.25, state, rest)
        ripples.append(np.sort(np.r_[usual, added[spans.contains(before, added)]]))
    triggers = triggers_of(ripples, spans.as_spans([0, made.end_s]))
    return MadeRun(made, ripples, triggers, _OF_WORDS)


NULLS = [
    *(
        HardNull(f"{name}, {cohort}", partial(analyse, runs), draws, quick * (runs is ABORTED))
        for cohort, runs in {"four unequal patients": FEW, "aborted runs": ABORTED}.items()
        for name, analyse, draws, quick in (
            ("levels", levels, 100, 2),
            ("covariates", covariates, 100, 2),
            ("channels", channel_effects, 100, 3),
            ("states over trials", power_over_trials, 200, 0),
            ("arms", arms, 100, 6),
            ("phases of delta", delta_phases, 300, 20),
        )
    ),
    HardNull("maps of power, aborted runs", partial(power_maps, ABORTED), 200),
    HardNull("blanking and rest, aborted runs", partial(recalling, ABORTED), 50, 1),
    HardNull("levels of noise, aborted runs", partial(levels_of_noise, ABORTED), 100),
    HardNull("noise in good trials, aborted runs", partial(noise_with_performance, ABORTED), 100),
    HardNull("noise before recall, aborted runs", partial(noise_before_recall, ABORTED), 60),
]
