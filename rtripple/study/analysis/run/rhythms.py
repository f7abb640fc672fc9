"""A run's ripples against its other channels, its delta band and its high-frequency power."""

import math
import zlib
from itertools import islice, product

import numpy as np
from pandas import DataFrame
from scipy.ndimage import uniform_filter1d

from rtripple.arrays import Array
from rtripple.study.analysis.beyond_floor import p_beyond_floor
from rtripple.study.analysis.broadband import (
    LEAST_TRIALS,
    TrialPower,
    high_frequency_power,
    power_against_rate,
)
from rtripple.study.analysis.correlogram import Coupling, coupling, coupling_with, moved_ripples
from rtripple.study.analysis.delta import (
    EDGE_S,
    LEAST_RIPPLES,
    delta_phase_locking,
    delta_vectors,
    locking_less_floor,
)
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.once import once
from rtripple.study.analysis.phase_amplitude import (
    AMPLITUDE_HZ,
    LEAST_S,
    PHASE_HZ,
    Comodulogram,
    phase_amplitude_coupling,
)
from rtripple.study.analysis.power import ripple_locked_power
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.task import trial_times
from rtripple.study.analysis.run.task_floor import Counted
from rtripple.study.analysis.statistics import known_mean, with_holm
from rtripple.study.signal import spans
from rtripple.study.signal.spans import true_runs

SPIKE_MARGIN_S = 1.0  # Kunz leaves out this much on either side of an interictal spike
_SPIKE_IQR = 4  # Kunz's limit for the amplitude and the slope
_DRIFT_S = 2  # slower changes of the signal's level are no spikes
_LEAST_MAPPED_RIPPLES = 10  # a mean of fewer shows single events
_PHASE_BANDS_HZ = {"2-4 Hz": (2, 4), "5-9 Hz": (5, 9)}  # Chen's slow waves, and the rest
_SPINDLE_HZ = (10, 18)  # up to Chen's peak
# These bound the work, which grows with the number of pairs.
_MOST_COUPLED_CHANNELS = 32
_RIPPLE_CHANNELS = 4
_POWER_CHANNELS = 16


def coupled_channels(run: AnalysedRun) -> list[str]:
    return [name for name in run.busiest(_MOST_COUPLED_CHANNELS) if len(run.peaks[name])]


def coupling_tests(run: AnalysedRun) -> DataFrame:
    """Test each pair of the busiest channels for ripples within 50 ms; see `coupling`.

    Returns
    -------
    DataFrame
        A row for each `first` and `second` channel that share no contact, the smallest `p` first:
        `synchrony` (1 is chance), `peak_lag_ms`, and `p_holm`, corrected for the number of pairs.
        `p_beyond_floor` is the larger of `p` and that of the events with a spectral peak alone,
        since channels share swells of high gamma too.
    """
    rows = [(*pair, c.synchrony, 1000 * c.lag_s, c.p) for pair, c in _couplings(run).items()]
    tests = DataFrame(rows, columns=["first", "second", "synchrony", "peak_lag_ms", "p"])
    peaked = _pairs(run, run.peak_floor.real)
    p_with_peak = [peaked[pair].p if pair in peaked else np.nan for pair in _couplings(run)]
    return with_holm(tests.assign(p_beyond_floor=np.maximum(tests["p"], p_with_peak)))


def correlograms(run: AnalysedRun) -> DataFrame:
    """The correlograms behind `coupling_tests`, in its order.

    Returns
    -------
    DataFrame
        A row for each `first`, `second` and `lag_s`: the `count` of pairs, and its `predictor`.
    """
    rows = [
        (*pair, *at_lag)
        for pair, found in _couplings(run).items()
        for at_lag in zip(found.lags_s, found.counts, found.predictor, strict=True)
    ]
    return DataFrame(rows, columns=["first", "second", "lag_s", "count", "predictor"])


@once
def _couplings(run: AnalysedRun) -> dict[tuple[str, str], Coupling]:
    pairs = _pairs(run, Counted(run.seen, run.watched_on))
    if not pairs:
        raise LackingError("Coupling needs ripples on two channels that share no contact.")
    return dict(sorted(pairs.items(), key=lambda item: item[1].p))


def _pairs(run: AnalysedRun, events: Counted) -> dict[tuple[str, str], Coupling]:
    times, searched, trials = events.peaks, events.searched, trial_times(run)
    names, pairs = [name for name in coupled_channels(run) if name in times], {}
    for index, first in enumerate(names[:-1]):
        moved = moved_ripples(times[first], searched[first], trials)
        for second in (name for name in names[index + 1 :] if not run.share_a_contact(first, name)):
            if np.array_equal(searched[first], searched[second]):
                pairs[first, second] = coupling_with(moved, times[second], searched[first])
            else:
                both = spans.overlap(searched[first], searched[second])
                pairs[first, second] = coupling(times[first], times[second], both, trials)
    return pairs


def delta_tests(run: AnalysedRun) -> DataFrame:
    """Test each channel of the run's excerpt for a preferred phase; see `delta_phase_locking`.

    Returns
    -------
    DataFrame
        A row for each `channel` with enough `ripples`: `phases_deg` (an array, one for each
        ripple), `mean_deg`, `strength`, `rayleigh_z`, `p`, and `p_holm`, corrected for channels.
        `p_beyond_floor` also needs that phase less the floor, as in `beyond_floor`.
    """
    run.need_ripples()
    names, start_s, rate, samples = run.excerpt
    rows, beyond, trials = [], [], _trials_in_excerpt(run)
    for name, trace in zip(names, samples.T, strict=True):
        peaks, usable = run.seen[name] - start_s, _clear_of_stimulation(run, name)
        found = delta_phase_locking(trace, rate, peaks, usable=usable, trials_s=trials)
        if not len(found.phases_deg):
            continue
        rows.append({"channel": name, "ripples": len(found.phases_deg)} | found._asdict())
        rest = np.nan, np.nan
        if name in run.peak_floor.channels:
            usable = spans.overlap(usable, run.peak_floor.real.searched[name] - start_s)
            peaked, floor = (
                delta_vectors(trace, rate, side.peaks[name] - start_s, usable, trials, seed=seed)
                for seed, side in enumerate(run.peak_floor)
            )
            rest = locking_less_floor(peaked, floor, found.mean_deg)
        beyond.append(p_beyond_floor(found.strength, found.p, *rest))
    if not rows:
        raise LackingError(
            f"No channel has {LEAST_RIPPLES} ripples in one unbroken stretch, clear of stimulation."
        )
    return with_holm(DataFrame(rows).assign(p_beyond_floor=beyond))


def delta_mean_phases(run: AnalysedRun) -> DataFrame:
    """What a test over channels or patients needs of each channel; see `common_phase`.

    Returns
    -------
    DataFrame
        A row for each `channel` with enough `ripples`: `mean_deg`, and `shuffled`, an array of the
        mean phase in radians for each of 1,001 shuffles.
    """
    run.need_ripples()
    names, start_s, rate, samples = run.excerpt
    rows = []
    for name, trace in zip(names, samples.T, strict=True):
        # Runs with as many ripples must not be shuffled alike.
        seed = zlib.crc32(run.peaks[name].tobytes())
        usable, trials = _clear_of_stimulation(run, name), _trials_in_excerpt(run)
        peaks = run.seen[name] - start_s
        vectors, shuffled = delta_vectors(trace, rate, peaks, usable, trials, seed=seed)
        if len(vectors) >= LEAST_RIPPLES:
            rows.append(
                (name, len(vectors), np.angle(vectors.mean(), deg=True), np.angle(shuffled))
            )
    return DataFrame(rows, columns=["channel", "ripples", "mean_deg", "shuffled"])


def _clear_of_stimulation(run: AnalysedRun, channel: str) -> Array:
    """In the excerpt's time. The filter spreads an evoked wave back over the ripple before it."""
    holes = spans.with_margins(run.artifacts, EDGE_S, EDGE_S)
    return spans.without(run.watched_on[channel], holes) - run.excerpt.start_s


def _trials_in_excerpt(run: AnalysedRun) -> list[Array]:
    _, start_s, rate, samples = run.excerpt
    kinds = (times - start_s for times in trial_times(run))
    return [times[(times >= 0) & (times < len(samples) / rate)] for times in kinds]


@once
def comodulograms(run: AnalysedRun) -> dict[str, Comodulogram]:
    """By channel of the run's excerpt, away from spikes and stimulation."""
    names, start_s, rate, samples = run.excerpt
    found = {}
    for name, trace in zip(names, samples.T, strict=True):
        stimulated = spans.with_margins(run.artifacts - start_s, 0, EDGE_S)
        holes = np.vstack([stimulated, _around_spikes(trace, rate)])
        usable = spans.without([0, len(trace) / rate], holes)
        if own := phase_amplitude_coupling(trace, rate, usable, _trials_in_excerpt(run)):
            found[name] = own
    if not found:
        raise LackingError(f"It needs {LEAST_S:g} s of signal clear of spikes and stimulation.")
    return found


def phase_amplitude_tests(run: AnalysedRun) -> DataFrame:
    """Each channel's strongest pair of frequencies; see `phase_amplitude_coupling`.

    Returns
    -------
    DataFrame
        A row for each `channel`: `searched_s`, `phase_hz` and `amplitude_hz`, their `coupling`
        and its `chance`, `p`, and `p_holm`, corrected for channels.
    """
    tests = DataFrame(
        {
            "channel": name,
            "searched_s": own.seconds,
            "phase_hz": PHASE_HZ[own.strongest[1]],
            "amplitude_hz": AMPLITUDE_HZ[own.strongest[0]],
            "coupling": own.coupling[own.strongest],
            "chance": own.chance[own.strongest],
            "p": own.p,
        }
        for name, own in comodulograms(run).items()
    )
    return with_holm(tests)


def phase_amplitude_excess(run: AnalysedRun) -> DataFrame:
    """What a test over patients needs of each channel.

    Returns
    -------
    DataFrame
        A row for each `channel`, `phase_band` and `amplitude_band` (ripple or spindle): its
        `seconds`, and the `value`, which is the mean coupling less its chance.
    """
    fast_bands, rows = {"ripple": run.band_hz, "spindle": _SPINDLE_HZ}, []
    for (name, own), slow, fast in product(comodulograms(run).items(), _PHASE_BANDS_HZ, fast_bands):
        cells = np.outer(_in(AMPLITUDE_HZ, fast_bands[fast]), _in(PHASE_HZ, _PHASE_BANDS_HZ[slow]))
        value = float(known_mean((own.coupling - own.chance)[cells]))
        rows.append((name, slow, fast, own.seconds, value))
    return DataFrame(rows, columns=["channel", "phase_band", "amplitude_band", "seconds", "value"])


def _in(frequencies_hz: Array, band_hz: tuple[float, float]) -> Array:
    return np.asarray((frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1]))


def power_elsewhere(run: AnalysedRun) -> DataFrame:
    """Power on other channels around the busiest channels' ripples; see `ripple_locked_power`.

    Returns
    -------
    DataFrame
        A row for each `ripple_channel` and `other_channel` that share no contact: the number of
        `ripples`, and `z`, an array of shape (`power.FREQUENCIES_HZ`, `power.TIMES_S`).
    """
    run.need_ripples()
    _, start_s, rate, samples = run.excerpt
    every, sources = run.header["detection_channels"], run.busiest(_RIPPLE_CHANNELS)
    others = every[:: math.ceil(len(every) / _POWER_CHANNELS)]
    traces = run.traces.read(others, start_s, len(samples))
    rows = []
    for other, trace in zip(others, () if traces is None else traces.T, strict=False):
        names = [name for name in sources if not run.share_a_contact(name, other)]
        if not names or not np.isfinite(trace).all() or not np.ptp(trace):
            continue
        holes = np.vstack([run.artifacts - start_s, _around_spikes(trace, rate)])
        usable = spans.without([0, len(trace) / rate], holes)
        peaks = [run.peaks[name] - start_s for name in names]
        maps = ripple_locked_power(trace, rate, peaks, usable, _trials_in_excerpt(run))
        for name, found in zip(names, maps, strict=True):
            if found.ripples >= _LEAST_MAPPED_RIPPLES:
                rows.append((name, other, found.ripples, found.z))
    if not rows:
        raise LackingError(
            f"It needs {_LEAST_MAPPED_RIPPLES} ripples on one channel, and another channel that "
            "shares no contact with it and is free of spikes at those times."
        )
    return DataFrame(rows, columns=["ripple_channel", "other_channel", "ripples", "z"])


def _around_spikes(trace: Array, rate: float) -> Array:
    is_spike = np.zeros(len(trace), bool)
    for measure in trace - uniform_filter1d(trace, round(_DRIFT_S * rate)), np.gradient(trace):
        low, median, high = np.percentile(measure, [25, 50, 75])
        is_spike |= np.abs(measure - median) > _SPIKE_IQR * (high - low)
    return np.asarray(true_runs(is_spike) / rate + [-SPIKE_MARGIN_S, SPIKE_MARGIN_S])


@once
def trial_power(run: AnalysedRun) -> dict[str, TrialPower]:
    """By channel. The trials are those of the first outcome, or else the table's rows."""
    outcome = next(iter(run.outcomes.values()), None)
    if outcome:
        trials = np.column_stack([outcome.starts_s, outcome.ends_s])
    elif run.trials:
        trials = run.trials.spans
    else:
        raise LackingError("It needs a table of trials, or markers with an outcome.")
    run.need_ripples()
    names, start_s, rate, samples = run.excerpt
    powers = {}
    for name, trace in zip(names, samples.T, strict=True):
        rows = run.ripples[run.ripples["channel"] == name]
        ripples = np.column_stack([rows["onset"], rows["onset"] + rows["duration"]]).astype(float)
        searched = spans.without(run.watched_on[name], run.artifacts) - start_s
        usable = spans.overlap(searched, [0, len(trace) / rate])
        powers[name] = high_frequency_power(
            trace, rate, ripples - start_s, trials - start_s, usable
        )
    return powers


def high_frequency_tests(run: AnalysedRun) -> DataFrame:
    """Correlate power at 70-200 Hz with the ripple rate over trials; see `power_against_rate`.

    Returns
    -------
    DataFrame
        A row for each `channel` and choice `of` trials (all, or the high or the low half of the
        first outcome): `trials`, `r` and `p`, and `r_without` and `p_without` the ripples' samples.
        Each p is also corrected over the table, with `_holm`.
    """
    choices = {"all": np.array(True)}
    for name, outcome in islice(run.outcomes.items(), 1):
        choices[f"high {name}"], choices[f"low {name}"] = outcome.halves
    tests = DataFrame(
        {"channel": channel, "of": title} | power_against_rate(power, chosen)._asdict()
        for channel, power in trial_power(run).items()
        for title, chosen in choices.items()
    )
    if tests["r"].isna().all():
        raise LackingError(f"It needs {LEAST_TRIALS} trials in one unbroken stretch of signal.")
    return with_holm(tests.dropna(subset="r", ignore_index=True))
