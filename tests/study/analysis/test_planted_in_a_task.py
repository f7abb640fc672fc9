"""The tests of one run find what is planted among states, bursts and blanking, and no more."""

import numpy as np
import pandas as pd
import pytest

from rtripple import Config, Event, RtrippleError
from rtripple.recordings import Marker
from rtripple.study.analysis.clusters import departures
from rtripple.study.analysis.phase_amplitude import AMPLITUDE_HZ, PHASE_HZ, phase_amplitude_coupling
from rtripple.study.analysis.recalls import compared_kinds, sort_recalls
from rtripple.study.analysis.run import by_channel, rhythms
from rtripple.study.analysis.run.analysed import Excerpt, analysed
from rtripple.study.analysis.run.marker_tests import marker_locked_tests, regional_psths
from rtripple.study.analysis.run.options import ReportOptions
from rtripple.study.analysis.run.phase_tests import phase_tests
from rtripple.study.analysis.run.recall import pre_recall_tests, recall_means
from rtripple.study.analysis.run.recall_contrasts import recall_contrast_tests, recall_contrasts
from rtripple.study.analysis.run.task import marker_groups, phase_rates
from rtripple.study.analysis.transitions import WordLists
from rtripple.study.analysis.trials import TrialOutcome
from rtripple_sim.nulls import ripples, trains
from rtripple_sim.nulls.made_run import (
    MadeRun,
    evoked,
    free_recall,
    no_task,
    noisy_run,
    triggers_of,
)
from support.report import RATE, marker, ripple, write_run

HARD = (ripples.STATES, ripples.BURSTS, ripples.BLANKING)


def hard_run(planted, lists=30):
    rng = np.random.default_rng(0)
    task = free_recall(rng, lists)
    return ripples.made_run(rng, task, HARD, [planted(task)], channels=4)


def test_a_response_is_found_in_the_half_of_the_run_that_has_it():
    run = hard_run(lambda task: evoked(task.words[len(task.words) // 2 :], 6))
    tests = marker_locked_tests(run).query("marker == 'word'").set_index("condition")
    late = tests.loc["second half"]
    assert late.p_holm < 0.05 and late.from_s < 0.4 < late.to_s and late.z_sum > 0
    assert tests.p["first half"] > 0.05 > tests.p_holm["first half less second half"]
    psths = regional_psths(run, dict.fromkeys(run.channels, "all"))
    difference = psths[psths["marker"] == "word: first half less second half"]
    assert difference.set_index("time_s")["above_mean_hz"].idxmin() == pytest.approx(0.4, abs=0.2)


def test_a_phase_that_comes_back_is_tested_and_a_single_rest_is_not():
    run = hard_run(lambda task: trains.during(task.phases["distract"], 3))
    tests = phase_tests(run).set_index("phase")
    assert tests.p_holm["distract"] < 0.05 and tests.cycles["distract"] == 30
    assert np.isnan(tests.p["rest"])


def test_blanking_leaves_the_rise_before_recall_at_its_size():
    rng = np.random.default_rng(0)
    task = free_recall(rng, 200)
    own = trains.train(rng, task.end_s, 0.2, trains.during(task.recalls[:, None] - [0.6, 0.1], 4))
    run = MadeRun(task, [own], triggers_of([own], task.phases["retrieve"]))
    rise = recall_contrasts(run).set_index("contrast")["value"]["rise before later recalls"]
    assert rise == pytest.approx(0.6, abs=0.15)
    assert recall_means(run).set_index("kind")["rise_hz"]["later correct"] == pytest.approx(rise)


def test_a_rate_that_follows_performance_is_found_under_drift_and_blanking():
    rng = np.random.default_rng(0)
    starts, score = np.arange(0, 1000, 5.0), rng.integers(2, size=200)
    good = trains.during(starts[score == 1, None] + [0, 5], 2)
    own = trains.train(rng, 1000, 0.4, good, trains.states(rng, 1000, 200, 0.3))
    run = MadeRun(no_task(1000), [own], triggers_of([own], np.array([[0, 1000]])))
    run.outcomes = {"score": TrialOutcome(starts, starts + 5, score.astype(float), False)}
    assert by_channel.performance_correlations(run)["r"][0] > 0.3
    value = by_channel.rate_model_terms(run).set_index("term")["value"]["performance"]
    assert value == pytest.approx(24, rel=0.35)


def test_a_bump_over_patients_does_not_make_dips_of_its_flanks():
    rng = np.random.default_rng(0)
    curves = rng.normal(0, 0.02, (9, 40))
    curves[:, 10:15] += rng.uniform(0.5, 1.5, (9, 1))
    (bump,) = [cluster for cluster in departures(curves) if cluster.p < 0.05]
    assert bump.t_sum > 0 and np.flatnonzero(bump.bins).tolist() == [10, 11, 12, 13, 14]


def test_an_amplitude_that_follows_a_slow_phase_is_found_unless_the_markers_make_both():
    rng, time = np.random.default_rng(0), np.arange(0, 100, 1 / 400)
    slow = np.cos(2 * np.pi * 3 * time)
    trace = rng.normal(size=len(time)) + slow + (1 + 0.5 * slow) * np.sin(2 * np.pi * 95 * time)
    found = phase_amplitude_coupling(trace, 400, [0, 100])
    assert found.p < 0.01
    row, column = np.unravel_index(np.nanargmax(found.coupling), found.coupling.shape)
    assert AMPLITUDE_HZ[row] == pytest.approx(95, rel=0.2) and abs(PHASE_HZ[column] - 3) <= 1
    assert phase_amplitude_coupling(trace, 400, [0, 100], [np.arange(0, 100, 2)]).p > 0.05
    assert phase_amplitude_coupling(trace, 400, [0, 50]) is None


def test_ripples_that_called_for_a_stimulation_have_no_delta_phase():
    rng = np.random.default_rng(0)
    task, time = free_recall(rng, 4, rest_s=20), np.arange(0, 240, 0.01)
    own = trains.train(rng, 240, 0.4)
    fired = triggers_of([own], np.array([[0, 120]]))
    run = MadeRun(task._replace(markers=[]), [own], fired)
    run.excerpt = Excerpt(
        ["C0"], 0, 100, (rng.normal(size=len(time)) + evoked(fired, 9)(time))[:, None]
    )
    assert rhythms.delta_tests(run)["p"][0] < 0.01
    run.artifacts = np.add.outer(fired, [0, 0.35])
    assert rhythms.delta_tests(run)["p"][0] > 0.05


@pytest.mark.parametrize("are_ripples", [True, False])
def test_a_delta_phase_holds_beyond_the_floor_only_for_ripples(are_ripples):
    rng, time = np.random.default_rng(0), np.arange(0, 900, 0.02)
    at_crests = [evoked(np.arange(900.0), 30, 0, 0.1)]
    run = noisy_run(rng, no_task(900), [at_crests])
    run.excerpt = Excerpt(["C0"], 0, 50, np.cos(2 * np.pi * time)[:, None])
    if are_ripples:
        peaks = run.peak_floor.real.peaks
        peaks["C0"] = np.sort(np.r_[peaks["C0"], trains.train(rng, 900, 0.02, *at_crests)])
    (test,) = rhythms.delta_tests(run).itertuples()
    assert test.p < 0.01 and (test.p_beyond_floor < 0.05) == are_ripples


def test_intrusions_that_open_a_list_and_repeats_are_set_apart():
    texts = "list recall/wrong recall/wrong recall/a recall/repeat list recall/b recall/wrong"
    recalls = sort_recalls([Marker(3 * i, text) for i, text in enumerate(texts.split())])
    assert compared_kinds(recalls) == [
        *("opening intrusion", "intrusion", "first correct", "repeat"),
        *("first correct", "intrusion"),
    ]


def logged(folder, markers, times, end_s, channels=("A1",), **more):
    events = [Event("calibrated", 0), Event("end", round(end_s * RATE))]
    events += [marker(*own) for own in markers]
    events += [ripple(time_s, name) for name in channels for time_s in times]
    return write_run(folder, events, **{"channels": channels} | more)


def test_clustered_recalls_and_early_ones_are_compared_from_the_users_tables(tmp_path):
    """Words of one letter are alike. Ripples come before a recall that leads to a like word."""
    rng, markers, lists, planted = np.random.default_rng(0), [], [], []
    for number in range(30):
        words = [f"{letter}{number}x{i}" for i, letter in enumerate("aabbccaabbcc")]
        lists += [(number, word) for word in words]
        said, times = rng.permutation(words), 50 * number + 12 + 3 * np.arange(12)
        markers += [(50 * number + 10, "recall_start")]
        markers += [(time_s, f"recall: {word}") for time_s, word in zip(times, said, strict=True)]
        planted += [times[i] - 0.4 for i in range(11) if said[i][0] == said[i + 1][0]]
    folder = logged(tmp_path / "run", markers, [*rng.uniform(0, 1510, 400), *planted], 1510)
    words = pd.DataFrame(lists, columns=["list", "word"])
    words.to_csv(folder / "word-lists.tsv", sep="\t", index=False)
    pairs = words.merge(words, on="list").drop(columns="list")
    is_like = pairs["word_x"].str[0] == pairs["word_y"].str[0]
    pairs.assign(similarity=is_like + 0.0).to_csv(tmp_path / "like.csv", index=False)
    options = ReportOptions(similarity=tmp_path / "like.csv", split="recall_start+12")
    with analysed(folder, options) as run:
        tests = recall_contrast_tests(run).set_index("contrast")
        trials = pre_recall_tests(run).drop_duplicates("condition").set_index("condition")["trials"]
    for name in "adjacent semantic", "remote semantic":
        row = tests.loc[f"rate before, {name} less unclustered"]
        assert row.p_holm < 0.01 and row.difference == pytest.approx(2, abs=0.4)
    assert tests.difference["rate before, adjacent less remote"] > 0.3
    early, late = "within 12 s of recall_start", "over 12 s after recall_start"
    assert (trials[f"later correct: {early}"], trials[f"later correct: {late}"]) == (90, 240)
    assert tests.p[f"rise before later recalls: {early} less {late}"] > 0.05


@pytest.mark.parametrize(
    ("lists", "similarity"),
    [
        ("List,Word,Category\n1,Cat,pet\n1,ice cream,food\n1,dog,pet\n1,pie,food", None),
        (
            "list,word,position\n1,dog,3\n1,pie,4\n1,cat,1\n1,Ice cream,2",
            ",cat,Ice cream,dog,pie\ncat,1,.1,.9,.2\nice cream,.1,1,.1,.8\ndog,.9,.1,1,0",
        ),
    ],
)
def test_transitions_are_read_from_categories_or_a_square(tmp_path, lists, similarity):
    (tmp_path / "lists.csv").write_text(lists)
    (tmp_path / "like.csv").write_text(similarity or "")
    words = WordLists(tmp_path / "lists.csv", similarity and tmp_path / "like.csv")
    said = "CAT", "dog", "ice cream", "cat", "zebra", "pie"
    found = words.transitions(sort_recalls([Marker(i, f"recall/{w}") for i, w in enumerate(said)]))
    assert found[:2] == [(2, 1), (1, 0)] and np.isnan(found[2:]).all()


def test_a_similarity_table_of_other_words_is_refused(tmp_path):
    (tmp_path / "lists.csv").write_text("list,word\n1,cat\n1,dog")
    (tmp_path / "like.csv").write_text("a,b,similarity\nkat,hond,0.5")
    with pytest.raises(RtrippleError, match="such as cat, dog"):
        WordLists(tmp_path / "lists.csv", tmp_path / "like.csv")


@pytest.mark.parametrize("is_derived", [True, False])
def test_channels_that_share_a_contact_are_not_compared(tmp_path, is_derived):
    names, times = ["A1-A2", "A2-A3", "A3-A4"], np.random.default_rng(0).uniform(1, 99, 40)
    folder = logged(tmp_path / "run", [], times, 100, names)
    with analysed(folder) as run:
        if is_derived:
            run.header["channels"] = ["A1", "A2", "A3", "A4"]
            run.config = Config(montage={"reference": "bipolar"})
        (pair,) = rhythms.coupling_tests(run).itertuples()
    assert (pair.first, pair.second) == ("A1-A2", "A3-A4") and pair.p_holm < 1e-6


def test_the_marks_of_cues_that_ripples_called_for_are_not_the_task(tmp_path):
    times = np.arange(5.0, 95, 3)
    markers = [(t + 0.1, f"rtripple/cue {i}") for i, t in enumerate(times)]
    markers += [(t, ("move", "wait")[t // 10 % 2]) for t in range(10, 90, 10)]
    with analysed(logged(tmp_path / "run", markers, times, 100)) as run:
        assert {group.name for group in marker_groups(run)} == {"move", "wait"}
        assert set(phase_rates(run)["phase"]) == {"move", "wait"}
