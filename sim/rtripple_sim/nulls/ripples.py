"""Hard nulls for the tests of one run's ripples, and for what it hands to a group's tests.

Each goes through the function that the report calls. What is handed to a group is tested over the
channels of a run, whose ripples are then drawn apart, as if each were a patient's.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from pandas import DataFrame
from scipy import stats
from scipy.signal import lfilter

from rtripple.arrays import Array
from rtripple.recordings import Marker
from rtripple.study.analysis.bimodality import envelope_bimodality, rate_bimodality
from rtripple.study.analysis.broadband import power_against_rate
from rtripple.study.analysis.clusters import departures
from rtripple.study.analysis.power import ripple_locked_power
from rtripple.study.analysis.run import by_channel, rhythms
from rtripple.study.analysis.run.analysed import Excerpt
from rtripple.study.analysis.run.marker_tests import marker_locked_tests, regional_psths
from rtripple.study.analysis.run.options import ReportOptions
from rtripple.study.analysis.run.phase_tests import phase_tests
from rtripple.study.analysis.run.recall import pre_recall_tests
from rtripple.study.analysis.run.recall_contrasts import recall_contrast_tests, recall_contrasts
from rtripple.study.analysis.run.task import marker_groups, trial_times
from rtripple.study.analysis.statistics import LEVEL, fisher_z
from rtripple.study.analysis.trials import TrialOutcome
from rtripple.study.signal import spans
from rtripple_sim.nulls import trains
from rtripple_sim.nulls.made_run import (
    COURSES,
    RIPPLE_HZ,
    FadingClusters,
    MadeRun,
    Task,
    evoked,
    free_recall,
    holds,
    no_task,
    noisy_run,
    swell_in_recall,
    trial_power,
    triggers_of,
)
from rtripple_sim.nulls.suite import Draw, HardNull, Tested

STATES = "changes of state"
TASK = "rates that follow the task"
BURSTS = "bursts"
BLANKING = "blanking and holds"
EVERY = (STATES, TASK, BURSTS, BLANKING)
_PATIENTS = 8
_SIGNAL_HZ = 400  # just enough for the ripple band
_SLOW_HZ = 50  # enough for delta
_OPTIONS = ReportOptions(markers="word", split="half")
_Z = stats.norm.isf(LEVEL / 2)


def made_run(
    rng: np.random.Generator,
    task: Task,
    hardships: Sequence[str],
    factors: Sequence[trains.Rate] = (),
    channels: int = 2,
    is_one_brain: bool = True,
) -> MadeRun:
    """With `BLANKING`, the loop triggers in the recall periods, less its holds."""
    state, ripples = _state(rng, task), []
    for _ in range(channels):
        state = state if is_one_brain else _state(rng, task)
        size = 2 if BURSTS in hardships else 1
        own = trains.train(
            rng, task.end_s, RIPPLE_HZ / size, *factors, *state * (STATES in hardships)
        )
        ripples.append(trains.in_bursts(rng, own, size, 0.15))
    triggers = None
    if BLANKING in hardships:
        armed = spans.without(task.phases["retrieve"], holds(rng, task.end_s, 60))
        triggers = triggers_of(ripples, armed)
    return MadeRun(task, ripples, triggers, _OPTIONS)


def _state(rng: np.random.Generator, task: Task) -> list[trains.Rate]:
    """It jumps every minute or so, and is higher in the rest after the task."""
    rest = spans.as_spans([task.phases["retrieve"][-1, 1], task.end_s])
    return [trains.states(rng, task.end_s, 60), trains.during(rest, 2)]


def _by_phase(task: Task, hardships: Sequence[str]) -> list[trains.Rate]:
    """Each phase has its own rate, which falls through the recall period. No marker evokes any."""
    if TASK not in hardships:
        return []
    starts = task.phases["retrieve"][:, 0]

    def falling(times: Array) -> Array:
        since = times - starts[np.maximum(np.searchsorted(starts, times) - 1, 0)]
        return np.where(spans.contains(task.phases["retrieve"], times), 2.5 - since / 20, 1)

    return [trains.during(task.phases["encode"], 2), falling]


def _one_of(
    rng: np.random.Generator, name: str, tests: DataFrame, p: str = "p"
) -> Iterator[Tested]:
    """The rows of a table share their data, so a draw gives one of them."""
    if len(tests):
        yield Tested(name, tests[p].iloc[rng.integers(len(tests))])


def _over_patients(name: str, values: Array) -> Tested:
    """The plainest test of them; the group's own have their own nulls."""
    found = stats.ttest_1samp(values, 0, nan_policy="omit")
    return Tested(f"{name}, over patients", found.pvalue, *found.confidence_interval())


def in_task(draw: Draw, hardships: Sequence[str]) -> Iterator[Tested]:
    rng, task = draw.rng, free_recall(draw.rng, 16)
    run = made_run(rng, task, hardships, _by_phase(task, hardships))
    run.word_lists = FadingClusters(rng)
    yield from _one_of(rng, "pre-recall", pre_recall_tests(run))
    contrasts = recall_contrast_tests(run)
    for measure in "rate before", "rise":
        own = contrasts[contrasts["contrast"].str.startswith(measure)]
        yield from _one_of(rng, f"recall-contrasts: {measure}", own)
    locked = marker_locked_tests(run)
    is_pair = locked["condition"].str.contains(" less ")
    yield from _one_of(rng, "marker-locked-tests: not flat", locked[~is_pair])
    yield from _one_of(rng, "marker-locked-tests: difference", locked[is_pair])
    if TASK not in hardships:
        yield from _one_of(rng, "phases", phase_tests(run).query("phase != 'rest'"))
    if hardships in ((BURSTS,), (BLANKING,)):  # with the others, no one rate is the true one
        psth = run.counted.locked(marker_groups(run)[-1].times, 2)
        rate, error = psth.rate_hz[10], _Z * psth.sem_hz[10]
        yield Tested("marker-locked-rate", low=rate - error, high=rate + error, truth=RIPPLE_HZ)


def swelling_high_gamma(draw: Draw) -> Iterator[Tested]:
    """Noise that is taken for ripples swells before recall."""
    rng, task = draw.rng, free_recall(draw.rng, 16)
    run = noisy_run(rng, task, [swell_in_recall(task)], _OPTIONS)
    for name, tests in {
        "pre-recall": pre_recall_tests(run),
        "recall-contrasts": recall_contrast_tests(run),
        "marker-locked-tests": marker_locked_tests(run).query("marker == 'recall'"),
        "phases": phase_tests(run).query("phase != 'rest'"),
    }.items():
        yield from _one_of(rng, f"{name}: p_beyond_floor", tests, "p_beyond_floor")


def shared_high_gamma(draw: Draw) -> Iterator[Tested]:
    """It swells on two channels at once, with no marker to tell when."""
    rng, task = draw.rng, no_task(3600)
    swell = evoked(trains.train(rng, task.end_s, 0.2), 15, 0, 0.1)
    tests = rhythms.coupling_tests(noisy_run(rng, task, [[swell]] * 2))
    yield Tested("coupling: p_beyond_floor", tests["p_beyond_floor"][0])


def high_gamma_on_slow_waves(draw: Draw) -> Iterator[Tested]:
    """It swells at the crests of delta, for as long as a report looks."""
    rng, task = draw.rng, no_task(900)
    crests = np.cumsum(rng.uniform(0.6, 1.4, round(task.end_s)))
    times = np.arange(0, task.end_s, 1 / _SLOW_HZ)
    cycles = np.interp(times, crests, np.arange(len(crests)))
    trace = np.cos(2 * np.pi * cycles) + rng.normal(0, 0.3, len(times))
    run = noisy_run(rng, task, [[evoked(crests, 8, 0, 0.1)]])
    run.excerpt = Excerpt(run.channels, 0, _SLOW_HZ, trace[:, None])
    yield Tested("delta-phase: p_beyond_floor", rhythms.delta_tests(run)["p_beyond_floor"][0])


def brief_states(draw: Draw) -> Iterator[Tested]:
    """For an hour, two channels share a state that jumps every 5 s."""
    rng, task = draw.rng, no_task(3600)
    state = trains.states(rng, task.end_s, 5)
    run = MadeRun(task, [trains.train(rng, task.end_s, 0.5, state) for _ in range(2)])
    yield Tested("coupling", rhythms.coupling_tests(run)["p"][0])


def coupled_by_task(draw: Draw, hardships: Sequence[str]) -> Iterator[Tested]:
    """The task also marks its frames, which must not hide the markers that ripples follow."""
    task = free_recall(draw.rng, 16)
    frames = [Marker(time_s, "frame") for time_s in np.arange(0, task.end_s, 0.4)]
    task = task._replace(markers=sorted(task.markers + frames))
    factors = [evoked(task.words, 8), evoked(task.recalls, 5, -0.35)] * (TASK in hardships)
    run = made_run(draw.rng, task, hardships, factors, channels=6 if BLANKING in hardships else 2)
    run.channels = run.channels[:2]
    yield Tested("coupling", rhythms.coupling_tests(run)["p"].iloc[0])


def handed_to_a_group(draw: Draw) -> Iterator[Tested]:
    """The outcome is a trial's length. It falls with practice, and so does the rate of ripples."""
    rng, task = draw.rng, free_recall(draw.rng, 16)
    factors = [*_by_phase(task, EVERY), lambda times: 1 + 2 * np.exp(-times / 150)]
    run = made_run(rng, task, EVERY, factors, _PATIENTS, is_one_brain=False)
    contrasts = recall_contrasts(run).set_index("contrast")["value"]
    for name in "rise before later recalls", "rate before, correct less intrusion":
        yield _over_patients(f"recall-tests: {name}", contrasts[name])
    psths = regional_psths(run, {name: name for name in run.channels}).query("marker == 'word'")
    clusters = departures(psths.pivot(index="region", columns="time_s", values="above_mean_hz"))
    yield Tested("marker-locked-clusters, over patients", min((c.p for c in clusters), default=1))

    lengths = np.exp(rng.normal(0, 0.5, 200)) * (1 + 2 * np.exp(-np.arange(200) / 20))
    ends = np.cumsum(lengths)
    timed = no_task(ends[-1])
    ripples = [trains.train(rng, ends[-1], 0.6, factors[-1]) for _ in range(_PATIENTS)]
    runs = [
        MadeRun(timed, [own], triggers_of([own], spans.as_spans([0, ends[-1]]))) for own in ripples
    ]
    for one in runs:
        one.outcomes = {"rt": TrialOutcome(ends - lengths, ends, lengths, False)}
    r = [by_channel.performance_correlations(one)["r"].iloc[0] for one in runs]
    yield _over_patients("performance-tests", fisher_z(r))
    terms = [by_channel.rate_model_terms(one).set_index("term")["value"] for one in runs]
    yield _over_patients("rate-model-tests", np.array([own["performance"] for own in terms]))


def _signal(rng: np.random.Generator, task: Task, state: trains.Rate, rate: float) -> Array:
    """Red noise that swells with the state. Each word evokes a slow wave and high gamma."""
    times = np.arange(0, task.end_s, 1 / rate)
    slow, fast = rng.normal(size=(2, len(times)))
    slow = lfilter([0.3], [1, -1 + 8 / rate], slow)
    wave = evoked(task.words, 2, 0.3, 0.1)(times) - evoked(task.words, 2, 0.55, 0.1)(times)
    return np.asarray(np.sqrt(state(times)) * (slow + fast * evoked(task.words, 2)(times)) + wave)


def evoked_waves(draw: Draw) -> Iterator[Tested]:
    """The words evoke bursts of ripples too, and both follow the state."""
    rng, task = draw.rng, free_recall(draw.rng, 4, rest_s=20)
    state = trains.states(rng, task.end_s, 60)
    run = made_run(rng, task, (BURSTS, BLANKING), [state, evoked(task.words, 8)], channels=1)
    trace = _signal(rng, task, state, _SIGNAL_HZ)
    run.excerpt = Excerpt(run.channels, 0, _SIGNAL_HZ, trace[:, None])
    yield Tested("delta-phase", rhythms.delta_tests(run)["p"].iloc[0])
    yield Tested("phase-amplitude", rhythms.phase_amplitude_tests(run)["p"].iloc[0])


def power_in_a_shared_state(draw: Draw) -> Iterator[Tested]:
    rng, means = draw.rng, []
    for _ in range(_PATIENTS):
        task = free_recall(rng, 3, rest_s=20)
        state = trains.states(rng, task.end_s, 60)
        run = made_run(rng, task, (), [state, evoked(task.words, 8)], channels=1)
        trace = _signal(rng, task, state, 50)
        (found,) = ripple_locked_power(trace, 50, [run.peaks["C0"]], None, trial_times(run))
        means.append(np.nanmean(found.z[:, 20:31]))
    yield _over_patients("power-elsewhere", np.array(means))


def drifting_trials(draw: Draw, course: Callable[[np.random.Generator], Array]) -> Iterator[Tested]:
    found = power_against_rate(trial_power(draw.rng, course))
    yield Tested("high-frequency-power", found.p)
    yield Tested("high-frequency-power: p_without", found.p_without)


def two_states(draw: Draw) -> Iterator[Tested]:
    """An envelope, and the firing of units, are four times as high in one state as in the other."""
    rng, seconds = draw.rng, 200
    state = trains.during(holds(rng, seconds, 15), 4)
    envelope = rng.rayleigh(size=10 * seconds) + 3
    envelope *= state(np.arange(10 * seconds) / 10)
    yield Tested("bimodality: envelope", envelope_bimodality(envelope, 10, [0, seconds]).p)
    units = [
        trains.in_bursts(rng, trains.train(rng, seconds, 4, state), 2, 0.01) for _ in range(20)
    ]
    yield Tested("bimodality: rate", rate_bimodality(units, [0, seconds]).p)


_MIXES: dict[str, Sequence[str]] = {name: (name,) for name in EVERY} | {"all at once": EVERY}
_MIXES["all but the task"] = (STATES, BURSTS, BLANKING)

_QUICK = {"all at once": 12}  # draws in `make test`

NULLS = [
    *(
        HardNull(name, partial(in_task, hardships=mix), 150, _QUICK.get(name, 0))
        for name, mix in _MIXES.items()
    ),
    *(
        HardNull(
            f"two channels, {name}",
            partial(coupled_by_task, hardships=mix),
            200,
            _QUICK.get(name, 0),
        )
        for name, mix in _MIXES.items()
    ),
    HardNull("swelling high gamma", swelling_high_gamma, 100),
    HardNull("two channels, swelling high gamma", shared_high_gamma, 150),
    HardNull("two channels, brief states", brief_states, 400),
    HardNull("high gamma on slow waves", high_gamma_on_slow_waves, 200),
    HardNull("practice, in every patient", handed_to_a_group, 100),
    HardNull("evoked waves", evoked_waves, 200, 8),
    HardNull("power in a shared state", power_in_a_shared_state, 400),
    *(
        HardNull(f"trials that {name}", partial(drifting_trials, course=course), 400, 20)
        for name, course in COURSES.items()
    ),
    HardNull("two states", two_states, 100),
]
