"""Each analysis of units finds what was planted, and rejects about 5% of cases with nothing."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kendalltau, spearmanr

from rtripple.study import analysis
from rtripple.study.analysis.bimodality import bimodality
from rtripple.study.analysis.units import sequence_replay
from rtripple.study.analysis.units.phase import ppc
from rtripple.study.analysis.units.trains import periods_of, pieces_of
from rtripple.study.signal import spans
from rtripple_sim.synthetic.neurons import Planted, memory_task, spike_trains
from support import is_about_five_percent


class Session:
    def __init__(self, units, seconds=1000, seed=0, **planted):
        rng = np.random.default_rng(seed)
        onsets = np.cumsum(0.3 + rng.exponential(1.7, seconds))
        onsets = onsets[onsets < seconds - 1]
        self.sizes = rng.uniform(1, 3, len(onsets))
        self.ripples = np.column_stack([onsets, onsets + 0.03 + 0.02 * self.sizes])
        self.peaks, self.task = self.ripples.mean(axis=1), memory_task(0, seconds, rng)
        planted = replace(Planted.nothing(), **planted)
        self.trains = spike_trains(units, self.ripples, self.sizes, self.task, planted, rng)
        self.observed = np.array([[0, seconds - 1.0]])


def test_ripple_gain_is_recovered_and_blanking_is_left_out():
    made = Session(10, gain=3)
    blanked = made.ripples[::3, 1:] + [0.01, 0.25]
    observed = spans.without(made.observed, blanked)
    for train in made.trains:
        spoilt = np.r_[train, (blanked[:, :1] + np.linspace(0.01, 0.2, 20)).ravel()]
        found = analysis.ripple_gain(spoilt, made.ripples, observed)
        assert found == analysis.ripple_gain(train, made.ripples, observed) and found.p < 1e-6
        assert found.gain == pytest.approx(3, rel=0.3)
    locked = analysis.locked_firing([spoilt], made.peaks, observed)
    assert abs(locked.time_s[np.nanargmax(locked.z)]) < 0.03
    assert abs(locked.to_frame().set_index("time_s")["z"].idxmax()) < 0.03
    assert np.nanmean(locked.rate_hz[0, np.abs(locked.time_s) > 0.15]) == pytest.approx(
        found.rate_hz, rel=0.15
    )


def test_a_slow_drift_that_ripples_and_a_bursty_unit_share_is_no_gain():
    rng, p = np.random.default_rng(0), []
    for _ in range(200):
        onsets, bursts = (np.sort(600 * rng.random(n) ** 0.5) for n in (250, 500))
        spikes = (bursts[:, None] + [0, 0.005, 0.01]).ravel()
        p.append(analysis.ripple_gain(spikes, onsets[:, None] + [0, 0.06], [0, 600]).p)
    assert is_about_five_percent(p)


def test_units_that_fire_together_are_not_taken_for_independent_evidence():
    def tests(made):
        periods = periods_of(made.peaks)
        rise = analysis.population_rise(made.trains, made.peaks, made.observed, periods)[:, ::5]
        clusters = analysis.locked_clusters(rise, permutations=99)
        slow = [2 * np.pi * 3.1 * train for train in made.trains]
        cues = made.task.during("cue")[:, 0], made.task.objects, made.observed
        cells = [analysis.object_tuning(train, *cues) for train in made.trains[:10]]
        return (
            clusters[0].p if clusters else 1,
            analysis.shared_phase(made.trains, slow).p,
            analysis.cell_count_p(cells),
            analysis.phase_locking([np.angle(np.exp(1j * own).sum()) for own in slow]).p,
        )

    *sound, over_units = np.array([tests(Session(10, 200, n, together=0.9)) for n in range(60)]).T
    assert all(map(is_about_five_percent, sound)) and np.mean(over_units < 0.05) > 0.3
    assert tests(Session(10, 400, gain=3, together=0.9))[0] < 0.02


def test_bouts_of_firing_are_bimodal_but_a_few_independent_units_are_not():
    rng = np.random.default_rng(0)
    assert is_about_five_percent([bimodality(rng.random(3000)).p for _ in range(300)])
    assert bimodality(rng.rayleigh(size=3000)).value < 0
    envelope = rng.rayleigh(size=300_000) + 6 * (np.arange(300_000) % 1000 < 250)
    assert analysis.envelope_bimodality(envelope, 1000, [0, 300]).value > 10
    assert analysis.envelope_bimodality(envelope, 1000, np.add.outer(range(300), [0.3, 1])).p > 0.5
    trains = [rng.uniform(0, 300, 3000) for _ in range(30)]
    bouts = [train[train % 2 < 0.8] for train in trains]
    assert analysis.rate_bimodality(bouts, [0, 300]).p < 0.01
    few = analysis.rate_bimodality([rng.uniform(0, 300, 800) for _ in range(2)], [0, 300])
    assert few.value == pytest.approx(few.chance, abs=2) and few.p > 0.05


def test_size_and_burstiness():
    def tests(made):
        inputs = made.ripples, made.trains, made.observed
        return (
            analysis.size_against_firing(made.sizes, *inputs).p,
            analysis.size_against_firing(made.sizes, *inputs, share=False).p,
            analysis.burstiness(made.trains, made.ripples, made.observed).p,
        )

    assert max(tests(Session(20, gain=4))) < 0.01
    assert all(
        map(is_about_five_percent, np.array([tests(Session(5, 100, n)) for n in range(80)]).T)
    )


def test_object_place_and_conjunctive_cells():
    def classify(made):
        task = made.task
        track = analysis.Track(task.times_s, task.path, made.observed)
        trials = {str(n): task.starts_s[task.objects == n, None] + [0, 20] for n in range(8)}
        cues = task.during("cue")[:, 0]
        return (
            track,
            trials,
            [analysis.object_tuning(t, cues, task.objects, made.observed) for t in made.trains],
        )

    made = Session(10, 3000, tuning=5)
    track, trials, objects = classify(made)
    assert [(o.preferred, o.is_tuned) for o in objects[::5]] == [("0", True), ("1", True)]
    for unit, angle in (1, 0), (6, np.pi / 4):
        found = analysis.place_tuning(made.trains[unit], track)
        assert (
            found.p < 0.002
            and found.field.ravel()[
                track.cell_of(0.5 + 0.33 * np.array([np.cos(angle), np.sin(angle)]))
            ]
        )
    assert [
        analysis.conjunctive_tuning(made.trains[u], track, trials).preferred for u in (2, 7, 1)
    ] == ["0", "1", ""]
    null = Session(80, 600)
    track, _, objects = classify(null)
    assert is_about_five_percent([found.p for found in objects])
    assert is_about_five_percent([analysis.place_tuning(train, track).p for train in null.trains])


def test_idle_time_is_no_part_of_a_place_map():
    times = np.arange(0, 100, 0.1)
    path = np.column_stack([np.sin(times), np.cos(0.7 * times)])
    path[300:500] = path[300]
    track = analysis.Track(times, path, [0, 100])
    used = track.starts_s[track.steps()]
    assert len(used) > 500 and not ((used > 30.3) & (used < 49.5)).any()


def test_coactivity_is_a_scaled_correlation_and_finds_planted_pairs():
    made = Session(40, 3000, coactivity=0.6)

    def pair(first, second):
        trials = made.task.during("retrieval")[made.task.objects == first // 5]
        peaks = made.peaks[spans.contains(trials, made.peaks)]
        return peaks, analysis.coactivity(
            made.trains[first], made.trains[second], peaks, made.observed, 0.05
        )

    peaks, found = pair(0, 1)
    active = [spans.count_between(made.trains[u], peaks - 0.05, peaks + 0.05) > 0 for u in (0, 1)]
    assert found.z[5, 5] == pytest.approx(np.corrcoef(active)[0, 1] * np.sqrt(len(peaks) - 1))
    together, apart = ([pair(u, u + step)[1] for u in range(0, 40, 5)] for step in (1, 3))
    for best, *_ in analysis.coactivity_contrasts(together, apart).values():
        assert best.p < 0.01 and best.bins[5, 5]


@given(st.lists(st.floats(-10, 10), min_size=2, max_size=12))
def test_ppc_is_the_mean_cosine_of_all_pairs(phases):
    expected = np.mean([np.cos(a - b) for a, b in combinations(phases, 2)])
    assert ppc(abs(np.exp(1j * np.array(phases)).sum()), len(phases)) == pytest.approx(
        expected, abs=1e-9
    )


def test_the_ppc_spectrum_peaks_at_the_locking_frequency():
    rng, time = np.random.default_rng(0), np.arange(60_000) / 1000
    angle = np.cumsum(2 * np.pi * (90 + 20 * rng.normal(size=len(time))) / 1000)
    trace = np.cos(angle) + rng.normal(size=len(time))
    locked = time[rng.random(len(time)) < 0.01 * np.exp(-1.5 * np.cos(angle))]
    found = analysis.ppc_spectrum(
        trace, 1000, [locked, rng.uniform(0, 60, 900)], pieces_of([0, 60], 2)
    )
    assert found.frequency_hz[found.z[0].argmax()] == pytest.approx(90, rel=0.2)
    assert found.frequency_hz[found.by_trial.sum(axis=0).argmax()] == pytest.approx(90, rel=0.2)
    strongest = found.to_frame().nlargest(1, "z").iloc[0]
    assert (strongest["unit"], strongest["frequency_hz"]) == pytest.approx((0, 90), rel=0.2)
    assert found.z[0].max() > 10 and np.abs(found.z[1]).max() < 4.5
    analytic = analysis.analytic_band(trace, 1000)
    assert abs(analysis.phase_locking(analysis.phases_at(analytic, 1000, locked)).phase_deg) > 170
    nulls = (analysis.phases_at(analytic, 1000, rng.uniform(0, 60, 30)) for _ in range(400))
    assert is_about_five_percent([analysis.phase_locking(phases).p for phases in nulls])


def test_spikes_that_leak_into_the_band_lock_only_until_they_are_cut_out():
    rng, rate = np.random.default_rng(0), 10_000
    spikes = np.arange(1, 59, 0.1) + rng.uniform(0, 0.05, 580)
    trace = rng.normal(size=60 * rate).cumsum()
    trace[np.round(spikes * rate).astype(int)[:, None] + np.arange(-3, 8)] -= 60
    raw, cleaned = (
        analysis.phase_locking(analysis.phases_at(analysis.analytic_band(t, rate), rate, spikes))
        for t in (trace, analysis.without_spikes(trace, rate, spikes))
    )
    assert raw.p < 1e-20 and cleaned.p > 0.01


def test_wires_align_in_large_ripples():
    def alignment(seed, spread):
        rng = np.random.default_rng(seed)
        sizes, starts = rng.uniform(1, 3, 25), np.arange(25.0)
        offsets = np.repeat(rng.normal(size=(8, 25)) * spread(sizes), 100, axis=1)
        analytic = np.exp(1j * (0.6 * np.arange(2500) + offsets + rng.normal(0, 0.3, (8, 2500))))
        return analysis.wire_alignment(analytic, 100, starts[:, None] + [0, 0.4], sizes)

    assert alignment(0, lambda sizes: 2 / sizes**2).p < 0.02
    assert is_about_five_percent([alignment(seed, lambda _: 50).p for seed in range(80)])


@given(st.permutations(range(9)), st.sets(st.integers(0, 8), max_size=4))
def test_the_matching_index_is_kendalls_tau_of_the_common_units(order, silent):
    first, second = np.arange(9.0), np.array(order, float)
    second[list(silent)] = np.nan
    common = first[np.isfinite(second)], second[np.isfinite(second)]
    assert analysis.matching_index(first[None], second[None]) == pytest.approx(
        kendalltau(*common)[0]
    )
    assert sequence_replay.rank_correlation(first[None], second[None]) == pytest.approx(
        spearmanr(*common)[0]
    )


def test_the_controls_count_who_fired_and_know_nothing_of_a_silent_burst():
    fired = np.where([[1, 1, 1, 1, 0], [0, 0, 0, 1, 1], [0, 0, 0, 0, 0]], 0.01, np.nan)
    jaccard, cosine = sequence_replay.jaccard(fired, fired), sequence_replay.cosine(fired, fired)
    assert (jaccard[0, 1], cosine[0, 1]) == pytest.approx((1 / 5, 1 / np.sqrt(8)))
    assert jaccard[0, 2] == 0 and np.isnan([jaccard[2, 2], cosine[0, 2]]).all()


def replayed(made):
    phases = [made.task.during(name) for name in ("encoding", "retrieval")]
    bursts = analysis.population_bursts(
        made.trains, spans.as_spans(sorted(np.vstack(phases).tolist()))
    )
    inputs = []
    for trials in phases:
        peaks = bursts.peaks_s[spans.contains(trials, bursts.peaks_s)]
        inputs += [analysis.sequences(made.trains, peaks), np.searchsorted(trials[:, 0], peaks) - 1]
    return bursts, peaks, inputs, analysis.replay_of_encoding(*inputs)


def test_sequences_are_replayed_in_correct_trials_just_after_ripples():
    made = Session(40, 2000, replay=0.5, gain=3)  # which makes a burst of each ripple
    _, peaks, inputs, found = replayed(made)
    by_trial = found.by_trial(len(made.task.correct))
    assert found.overall.p < 0.002
    assert (
        np.nanmean(by_trial[made.task.correct])
        > 0.05
        > abs(np.nanmean(by_trial[~made.task.correct]))
    )
    onsets, retrievals = made.ripples[:, 0], made.task.during("retrieval")
    assert (
        analysis.replay_after_ripples(peaks, found.burst_z, onsets, observed=retrievals).p < 0.002
    )
    played = sequence_replay.Played(inputs[1], inputs[1], inputs[0])
    assert sequence_replay.within_encoding(played).overall().p < 0.002
    assert analysis.matching_p(np.arange(8.0), np.arange(8.0)) < 0.01


def test_independent_units_make_bursts_but_no_more_than_shifted_ones_and_no_replay():
    results = [replayed(Session(25, 130, seed)) for seed in range(60)]
    rates = np.array([bursts.per_s for bursts, *_ in results])
    assert rates[:, 0].mean() > 1 and rates[:, 0].mean() == pytest.approx(
        rates[:, 1].mean(), rel=0.03
    )
    assert is_about_five_percent(rates[:, 2]) and is_about_five_percent(
        [r[-1].overall.p for r in results]
    )
