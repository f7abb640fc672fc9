"""Moved events keep a run's state and task, and the tests that use them still find an effect."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rtripple import Event
from rtripple.recordings import Marker
from rtripple.study import analysis
from rtripple.study.analysis.run.analysed import analysed
from rtripple.study.analysis.units import bursts, coactive, over_patients, spike_locking
from rtripple.study.analysis.units.chance import count_p, moved, period_of
from rtripple.study.analysis.units.marked import marked_times
from rtripple.study.analysis.units.run import pairs, tables
from rtripple.study.analysis.units.run.neurons import Neurons
from rtripple.study.report import ReportOptions
from rtripple.study.signal import spans
from rtripple_sim.nulls import trains
from rtripple_sim.nulls.suite import Draw
from rtripple_sim.nulls.unit_sessions import Hardships, write_session
from support.report import RATE, marker, ripple, write_run


def test_moved_events_stay_near_and_observed_and_keep_the_profile_despite_blanking():
    rng = np.random.default_rng(0)
    cues = np.cumsum(rng.uniform(1.5, 4, 400))
    response = trains.during(cues[:, None] + [0.2, 0.6], 6)
    events, shams = trains.blanked(trains.train(rng, cues[-1], 0.5, response), 0.3, 1)
    observed = spans.without([0, cues[-1]], shams[:, None] + [0.001, 0.3])
    places = moved(events, observed, [cues]).times_s
    assert (places[:, 0] == events).all() and spans.contains(observed, places).all()
    assert np.abs(places - events[:, None]).max() < 2 and np.mean(places == places[:, :1]) < 0.1
    assert response(places).mean() == pytest.approx(response(events).mean(), rel=0.02)
    assert response(moved(events, observed).times_s).mean() < 0.7 * response(events).mean()


@pytest.mark.parametrize("events", [[], [3.0], [3.0, 3.0]])
def test_too_few_events_give_no_test_and_no_error(events):
    ripples = np.array(events)[:, None] + [0, 0.05]
    assert np.isnan(analysis.ripple_gain([], ripples, [0, 10], [[1.0], []]).p)
    assert np.isnan(analysis.size_against_firing(events, ripples, [[3.01]], [0, 10]).p)
    assert not analysis.burstiness([[3.01, 3.02]], ripples, [0, 10]).p < 0.02


def test_the_p_of_a_count_is_exact():
    one_in_32 = np.tile(np.arange(32) == 0, (3, 1)).astype(float)
    assert count_p(one_in_32) == pytest.approx(32.0**-3)


def test_a_gain_is_recovered_where_the_state_and_the_task_would_hide_or_swell_it():
    rng = np.random.default_rng(0)
    cues = np.cumsum(rng.uniform(2, 5, 400))
    asleep, task = (
        trains.during(np.array([[700, 1400]]), 3),
        trains.during(cues[:, None] + [0, 0.5], 4),
    )
    onsets = trains.train(rng, 1400, 0.2, asleep, task).round(2) - 1e-6  # on the rates' grid
    ripples = spans.union(onsets[:, None] + [0, 0.06])
    for gain in 0.6, 1, 1.5:
        spikes = trains.train(
            rng, 1400, 60, lambda t: 1 / asleep(t), task, trains.during(ripples, gain)
        )
        found = analysis.ripple_gain(spikes, ripples, [0, 1400], [cues])
        assert found.gain == pytest.approx(gain, rel=0.05) and (found.p < 0.001) == (gain != 1)
    assert analysis.ripple_gain(spikes, ripples, [0, 1400]).gain > 1.8  # the task was not given


def test_units_lock_at_phases_of_their_own_or_at_a_shared_one_but_not_by_bursting():
    rng = np.random.default_rng(0)
    angle = np.cumsum(2 * np.pi * 0.05 + rng.normal(0, 0.15, 20_001))

    def unit(preferred, depth):
        def rate(times):
            return 1 + depth * np.cos(angle[(100 * times).astype(int)] - preferred)

        spikes = trains.in_bursts(rng, trains.train(rng, 199, 1, rate), 3, 0.004)
        return spike_locking.spike_phases(np.exp(1j * angle), 100, moved(spikes, [0, 200]))

    bursting = [unit(0, 0) for _ in range(40)]
    assert sum(own.p < 0.05 for own in bursting) <= 5
    assert abs(np.mean([own.ppc for own in bursting])) < 0.003  # 0.007 among all pairs of spikes
    opposed, alike = [unit(n * np.pi, 0.6) for n in range(4)], [unit(1, 0.6) for _ in range(4)]
    assert spike_locking.mean_locking(opposed).p < 0.01 < spike_locking.shared_locking(opposed).p
    assert spike_locking.shared_locking(alike).p < 1e-6
    assert alike[0].phase_deg == pytest.approx(57, abs=35)


def test_a_pair_is_coactive_in_ripples_but_not_by_firing_together_at_all_times():
    rng, observed = np.random.default_rng(0), np.array([[0, 400.0]])
    peaks = trains.train(rng, 398, 0.5) + 1
    places = moved(peaks, observed).times_s

    def strongest_p(shared):
        pair = (np.sort(np.r_[shared, trains.train(rng, 400, 2)]) for _ in range(2))
        active = (coactive.activity(own, places, observed, 0.05) for own in pair)
        sums = coactive.joint_firing(*active, period_of(peaks))
        return min((c.p for c in analysis.cluster_test(sums[:, 0] / sums[:, 1], tail=1)), default=1)

    assert strongest_p(peaks[::3]) < 0.01 < 0.05 < strongest_p(trains.train(rng, 400, 3))


def test_pairs_that_fire_in_their_objects_retrievals_stand_out_from_other_pairs(tmp_path):
    rng, run = np.random.default_rng(0), tmp_path / "run"
    options = write_session(run, Draw(rng), 700, Hardships(task=True, tuned=True))
    with analysed(run, replace(options, split=())) as opened:
        rows, spikes = (pd.read_csv(path, sep="\t") for path in (run / "trials.tsv", options.units))
        rows = rows.query("phase == 'retrieval' and response_x == target_x")
        for shown, own in rows.groupby("object"):
            during = np.column_stack([own["onset"], own["onset"] + own["duration"]])
            peaks = opened.peaks["LH1"][spans.contains(during, opened.peaks["LH1"])]
            # The object's cell and its place's fire in every other ripple, and not in the rest.
            in_ripple = spans.contains(spans.union(peaks[:, None] + [-0.05, 0.05]), spikes["time"])
            is_of_pair = spikes["unit"].isin([3 * shown, 3 * shown + 1])
            added = spikes[is_of_pair].drop_duplicates("unit").assign(time=[peaks[::2]] * 2)
            spikes = pd.concat([spikes[~(in_ripple & is_of_pair)], added.explode("time")])
            spikes = spikes.astype({"time": float}).reset_index(drop=True)
        spikes.to_csv(options.units, sep="\t", index=False)
        neurons = Neurons(opened)
        tests, maps = pairs.coactivity_tests(neurons), pairs.coactivity_maps(neurons)
    p = tests.query("ripples == 'all' and contrast.str.endswith('peak')").set_index("phase")["p"]
    assert p["retrieval"] < 0.01 < p["re-encoding"]
    assert tests.set_index("contrast").loc["difference, at the peak", "r_at_peak"] > 0.1
    at_peak = maps.query("first_s == second_s == 0").set_index("map")
    excess = at_peak["z"] - at_peak["chance"]
    assert excess["retrieval, associative"] > 0.5 and np.isnan(excess["retrieval, other pairs"])


def test_bursts_of_the_population_exceed_chance():
    rng = np.random.default_rng(0)
    shared, trials = trains.train(rng, 200, 1), np.arange(0, 200, 4)[:, None] + [0, 4]
    units = [
        np.r_[shared[rng.random(len(shared)) < 0.5], trains.train(rng, 200, 0.5)] for _ in range(20)
    ]
    assert bursts.bursts_and_share(units, trials)[1].p < 0.01


def test_ticks_and_echoes_of_the_triggers_are_no_task_and_a_lists_words_are_one_kind():
    triggers, words = np.arange(20) * 7.3, np.arange(20) * 5.0
    said = [(t + 0.01, "pulse") for t in triggers] + [(t, "rtripple/heartbeat") for t in range(99)]
    said += [(t / 10, "frame") for t in range(999)] + [(t, "w" * int(t + 1)) for t in words]
    (kind,) = marked_times([Marker(*one) for one in sorted(said)], triggers)
    assert kind.tolist() == words.tolist()


def memory_run(folder, seed, trials=24):
    """Units fire more in the ripples of retrievals alone, and rest replays the correct trials."""
    rng, phases = np.random.default_rng(seed), ("encoding", "distractor", "retrieval")
    starts = 2 + 4 * np.arange(3 * trials)
    is_correct, is_fast = np.arange(trials) % 3 > 0, np.arange(trials) % 2
    rows = {"onset": starts, "duration": 4, "phase": phases * trials}
    by_trial = {"trial": np.arange(trials), "correct": is_correct.astype(int), "rt": is_fast}
    seconds = 12 * trials + 4
    onsets = np.arange(2.3, seconds - 3, 0.9)
    events = [Event("calibrated", 0), Event("end", seconds * RATE), *map(ripple, onsets)]
    write_run(folder, events + [marker(t, "go") for t in starts[::3]])
    table = pd.DataFrame(rows | {name: own.repeat(3) for name, own in by_trial.items()})
    table.to_csv(folder / "trials.tsv", sep="\t", index=False)
    in_retrievals = onsets[(onsets - 2) % 12 > 8]
    units = [[trains.train(rng, seconds, 1), in_retrievals[unit::4] + 0.02] for unit in range(10)]
    for start, correct in zip(starts[::3], is_correct, strict=True):
        lags = rng.permutation(10) * 0.01
        for offset, own in (0, lags), (4, lags if correct else rng.permutation(lags)):
            for unit, lag in zip(units, own, strict=True):
                unit.append(start + offset + lag + np.array([0.7, 1.9, 3.1]) + start % 0.37)
    spikes = [(n, time_s) for n, own in enumerate(units) for time_s in np.concatenate(own)]
    pd.DataFrame(spikes, columns=["unit", "time"]).to_csv(folder / "u.csv", index=False)
    return folder


def test_a_split_and_a_rest_are_found_in_runs_and_in_their_group(tmp_path):
    names = ["units", "unit-firing", "unit-firing-tests", "unit-rest-tests"]
    pooled = []
    for patient in range(3):
        run = memory_run(tmp_path / str(patient), patient)
        options = ReportOptions(units=run / "u.csv", split="phase=retrieval,encoding")
        with analysed(run, options) as opened:
            neurons = Neurons(opened)
            found = tables.unit_tables(neurons, names)
            pooled.append(tables.by_kind(found, neurons, {}))
    planted = [
        "gain of all units in ripples, phase retrieval less phase encoding",
        "replay in distractor: matching index",
        "replay in distractor, high correct less low",
    ]
    tests = pooled[-1]["unit tests"].set_index("measure")
    assert (tests.loc[planted, "p_fdr"] < 0.02).all()
    assert tests.loc["gain of all units in ripples, high less low rt", "p"] > 0.01
    assert "firing: phase retrieval less phase encoding" in set(found["unit-firing"]["curve"])
    units, tests = (
        pd.concat(own[kind].assign(patient=n, run=n) for n, own in enumerate(pooled))
        for kind in ("units", "unit tests")
    )
    assert (over_patients.effects(units, tests).set_index("measure").loc[planted, "low"] > 0).all()


def test_a_group_weighs_runs_by_their_length_and_takes_no_mean_of_gains():
    def run(name, seconds, *counts):
        columns = ["excess_spikes", "expected_spikes"]
        return pd.DataFrame(counts, columns=columns).assign(run=name, observed_s=seconds)

    whole, aborted = run("a", 3600, (99.1, 99.9), (0.9, 0.1)), run("b", 36, (8, 1))
    units = pd.concat([whole, aborted]).assign(patient="p", region="")
    effects = over_patients.effects(units, pd.DataFrame(columns=["measure", "ripples_in"]))
    assert effects.loc[0, "value"] == pytest.approx(2.07, abs=0.01)
