"""Each test finds a planted effect, and rejects about 5% of cases that have none."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_1samp

from rtripple.recordings import Marker
from rtripple.study import analysis
from rtripple.study.analysis.patients import anova_over_patients, trend_over_patients
from rtripple.study.signal import spans
from rtripple.study.signal.wavelet import morlet
from support import is_about_five_percent


def trial(rng, change, count=60):
    blocks = np.arange(count) // 4
    arm = np.concatenate([rng.permutation([True, True, False, False]) for _ in range(count // 4)])
    exposure, drift = rng.uniform(0.2, 1, count), 3 + 2 * np.sin(blocks)
    counts = rng.poisson((drift + change * arm) * exposure)
    return analysis.arm_difference(counts, exposure, arm, blocks, draws=199)


def test_arms_are_compared_under_drift_and_blocks():
    rng = np.random.default_rng(0)
    assert is_about_five_percent([trial(rng, 0).p for _ in range(400)])
    found = [trial(rng, 2) for _ in range(200)]
    assert 0.9 < np.mean([one.low < 2 < one.high for one in found]) < 0.99
    assert all((one.p <= 0.05) == (one.low > 0 or one.high < 0) for one in found)


def test_too_few_draws_give_no_interval():
    few = analysis.arm_difference([1, 2, 8, 9], [1] * 4, [True, True, False, False])
    assert few.difference == -7 and few.p > 0.3 and np.isnan(few.low)
    assert np.isnan(analysis.arm_difference([1, 2], [1, 0], [True, False]).difference)
    assert analysis.arm_difference([0] * 8, [1] * 8, [True, False] * 4).p == 1


def cohort(rng, change=0.0, runs=lambda patient: 2):
    """Patients differ in their response, and a run's channels are alike."""
    rows = [
        (
            patient,
            run,
            channel,
            level,
            own + shared + (change + slope) * (level == "a") + rng.normal(),
        )
        for patient in range(7)
        for own, slope in [rng.normal(0, (3, 1))]
        for run in range(runs(patient))
        for level in "ab"
        for shared in [rng.normal()]
        for channel in range(3)
    ]
    return pd.DataFrame(rows, columns=["patient", "run", "channel", "level", "value"])


def test_the_patient_is_the_unit():
    rng = np.random.default_rng(0)
    nulls = [cohort(rng) for _ in range(150)]
    assert is_about_five_percent(
        [analysis.difference_over_patients(n, "level", "a", "b").p for n in nulls]
    )
    assert is_about_five_percent([anova_over_patients(null, "level")[1] for null in nulls])
    uneven = cohort(rng, 4, lambda patient: 1 + patient % 3)
    found = analysis.difference_over_patients(uneven, "level", "a", "b")
    assert found.low < 4 < found.high and found.p < 0.01 and found.patients == 7


def test_levels_that_no_patient_shares_are_compared_between_patients():
    rows = cohort(np.random.default_rng(0), 20)
    rows = rows[(rows["level"] == "a") == (rows["patient"] < 3)]
    found = analysis.difference_over_patients(rows, "level", "a", "b")
    assert found.low < 20 < found.high and found.low > 0
    assert np.isnan(analysis.mean_over_patients(rows[rows["patient"] == 0]).p)


def test_clusters_are_found_where_planted_despite_missing_bins():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(150, 10, 30)).cumsum(axis=2) / np.sqrt(np.arange(1, 31))
    nulls = [analysis.cluster_test(one, permutations=100) for one in noise]
    assert is_about_five_percent([found[0].p if found else 1 for found in nulls])
    maps = rng.normal(size=(2, 12, 8, 9))
    maps[0, :, 2:5, 3:6] += 3
    maps[0, 0, 3] = np.nan
    for best, *_ in analysis.cluster_test(maps[0]), analysis.cluster_test(*maps, tail=1):
        assert best.p < 0.01 and best.bins[2:5, 3:6].all() and best.bins.sum() < 15
    best = analysis.cluster_test(maps[0])[0]
    t = ttest_1samp(maps[0], 0, nan_policy="omit").statistic
    assert best.t_sum == pytest.approx(t[best.bins].sum())


def test_a_rise_that_both_channels_owe_to_the_task_is_no_coupling():
    rng, cues = np.random.default_rng(0), np.cumsum(np.random.default_rng(1).uniform(4, 7, 80))

    def ripples():
        evoked = cues[rng.random(80) < 0.6]
        return np.r_[rng.uniform(0, 450, 90), evoked + rng.normal(0.4, 0.12, len(evoked))]

    pairs = [(ripples(), ripples()) for _ in range(300)]
    assert np.mean([analysis.coupling(*pair, [0, 450]).p < 0.05 for pair in pairs[:40]]) > 0.25
    assert (
        0.01
        < np.mean([analysis.coupling(*pair, [0, 450], [cues]).p < 0.05 for pair in pairs])
        < 0.08
    )
    first, second = pairs[0]
    assert analysis.coupling(first, np.r_[second, first[::4] + 0.02], [0, 450], [cues]).p < 1e-4


def test_a_psth_has_the_asked_span_and_leaves_out_unsearched_time():
    markers = np.arange(10, 3000, 10.0)
    times = np.random.default_rng(0).uniform(0, 3000, 9000)
    searched = np.column_stack([markers - 9, markers + np.tile([0, 1], 150)[: len(markers)]])
    seen = times[spans.contains(searched, times)]
    found = analysis.marker_locked_rate([seen], markers, 4, [searched])
    assert found.time_s[[0, -1]] == pytest.approx([-3.95, 3.95])
    assert found.rate_hz[40:50].mean() == pytest.approx(3, rel=0.15)


def test_recalls_are_sorted_by_list_order_and_correctness():
    texts = "encode recall/intrusion recall/correct sync recall/correct rest recall/correct"
    markers = [Marker(n, text) for n, text in enumerate(texts.split())] + [Marker(99, "recall")]
    assert [(r.kind, r.list_number) for r in analysis.sort_recalls(markers)] == [
        ("intrusion", 1),
        ("first correct", 1),
        ("later correct", 1),
        ("first correct", 2),
        ("first correct", 3),
    ]
    assert [r.list_number for r in analysis.sort_recalls(markers, new_list=["sync"])] == [
        1,
        1,
        2,
        2,
        2,
    ]


@pytest.mark.parametrize("step", [1, 7, 40])
def test_a_wavelet_gives_amplitude_and_phase_at_any_step(step):
    angle = 2 * np.pi * 90 * np.arange(4001) / 1000 + 1
    (found,) = morlet(3 * np.cos(angle), 1000, [90], step=step)
    middle = slice(len(found) // 4, len(found) // 2)
    assert found[middle] == pytest.approx(3 * np.exp(1j * angle[::step][middle]), abs=0.01)


def test_power_elsewhere_rises_where_it_was_planted_and_not_at_holes():
    rng, time = np.random.default_rng(0), np.arange(200_000) / 1000
    peaks = np.arange(5, 195, 2.5)
    near = np.abs((time - 5 + 1.25) % 2.5 - 1.25) < 0.1
    trace = rng.normal(size=len(time)) + near * np.sin(2 * np.pi * 40 * time)
    (found,) = analysis.ripple_locked_power(trace, 1000, [peaks])
    row, column = np.unravel_index(np.nanargmax(found.z), found.z.shape)
    assert (
        found.frequency_hz[row] == pytest.approx(40, rel=0.1) and abs(found.time_s[column]) < 0.07
    )
    usable = np.column_stack([peaks - 2, peaks + 0.01])
    (holed,) = analysis.ripple_locked_power(rng.normal(size=len(time)), 1000, [peaks], usable)
    assert abs(np.nanmean(holed.z[25:, :25])) < 0.05


def test_channels_share_a_delta_phase_only_if_it_was_planted():
    rng = np.random.default_rng(0)

    def tested(spread):
        # Shuffled ripples need not fall on every phase alike, and the tests must allow for that.
        shuffled = rng.vonmises(2, 0.8, (12, 200))
        return analysis.common_phase(rng.vonmises(*spread, 12), shuffled)

    nulls = [tested((2, 0.8)) for _ in range(400)]
    assert is_about_five_percent([null.p for null in nulls])
    assert is_about_five_percent([null.kuiper_p for null in nulls])
    found = tested((0.6, 30))
    assert found.mean_deg == pytest.approx(34, abs=8) and max(found.p, found.kuiper_p) < 0.01
    assert np.isnan(analysis.common_phase([1], [[2, 3]]).p)


def test_the_rate_model_tells_performance_from_the_artifacts_that_go_with_it():
    rng = np.random.default_rng(0)
    score, trial = rng.normal(size=4000), np.linspace(-0.5, 0.5, 4000)

    def phase(level, slope):
        share = 10 - 3 * score + rng.normal(0, 2, 4000)
        rate = level - 0.5 * share + slope * score + 4 * trial + rng.normal(size=4000)
        return analysis.PhaseTrials(np.where(rng.random(4000) < 0.1, np.nan, rate), share, score)

    terms = analysis.rate_model({"cue": phase(30, 2), "rest": phase(20, 0)})
    planted = {"artifact share": -0.5, "performance": 1, "trial": 4, "phase cue": 5}
    planted |= {"phase rest": -5, "performance by phase cue": 1, "performance by phase rest": -1}
    assert len(terms) == 12 and terms == pytest.approx(dict.fromkeys(terms, 0) | planted, abs=0.15)
    rest = phase(20, 0)
    blind = analysis.rate_model({"rest": rest._replace(artifact_share=np.full(4000, np.nan))})
    assert "artifact share" not in blind and blind["performance"] == pytest.approx(1.5, abs=0.1)
    assert analysis.rate_model({"rest": rest._replace(performance=np.ones(4000))}) == {}


def test_trends_are_taken_within_patients_or_else_between_them():
    rng = np.random.default_rng(0)

    def tested(slope, days):
        rows = [
            (patient, day, own + slope * day + rng.normal())
            for patient, own in enumerate(rng.normal(0, 1, 9))
            for day in days(patient)
        ]
        return trend_over_patients(pd.DataFrame(rows, columns=["patient", "day", "value"]), "day")

    for days in lambda _: range(4), lambda patient: [patient]:
        assert tested(1.5, days).low > 0
        assert is_about_five_percent([tested(0, days).p for _ in range(70)])


def test_high_frequency_power_follows_ripples_only_while_their_samples_are_in():
    rng, time = np.random.default_rng(0), np.arange(120_000) / 1000
    trials = np.arange(0, 120, 2)[:, None] + [0, 2]
    onsets = np.arange(0.2, 119, 0.2)[
        rng.random(594) < np.repeat(rng.uniform(0, 0.6, 60), 10)[:594]
    ]
    ripples, noise = onsets[:, None] + [0, 0.06], rng.normal(size=len(time))
    bursts = spans.contains(ripples, time) * np.sin(2 * np.pi * 100 * time)
    trace = noise + 2 * bursts + 500 * ((time > 50) & (time < 54)) * noise
    powers = analysis.high_frequency_power(trace, 1000, ripples, trials, [[0, 50], [54, 120]])
    found = analysis.power_against_rate(powers)
    assert found.trials == 58 and found.r > 0.8 and found.p < 0.002 and abs(found.r_without) < 0.3
    nulls = (powers._replace(rate_hz=rng.permutation(powers.rate_hz)) for _ in range(150))
    assert is_about_five_percent([analysis.power_against_rate(null).p for null in nulls])
