import numpy as np
import pytest

from rtripple.study.scoring.chance import HitCounts, chance_levels, count_hits, evidence_per_min
from rtripple.study.scoring.decisions import Decisions
from rtripple.study.scoring.dose import Scored
from rtripple.study.scoring.labels import Labels
from rtripple.study.scoring.rig import Rig
from rtripple_sim.check.ranking import contenders, ranked


def counts(hits, minutes=5, spikes=0):
    return HitCounts(minutes, hits, hits, hits, hits, spikes)


@pytest.mark.parametrize(("excess", "noise"), [(0, 0.5), (0, 20), (2, 1), (25, 5)])
def test_the_evidence_is_a_lower_bound_and_not_a_needlessly_low_one(excess, noise):
    rng = np.random.default_rng(0)
    pairs = zip(rng.poisson(7 * (excess + noise), 1000), rng.poisson(5 * noise, 1000), strict=True)
    bounds = np.array([evidence_per_min(counts(real, 7), counts(null)) for real, null in pairs])
    assert np.mean(bounds > excess) < 0.035
    assert np.mean(bounds) > excess - 3 * np.sqrt((excess + noise) / 7 + (noise + 1) / 5)


def test_decisions_at_random_times_score_their_chance_levels():
    rng, seconds = np.random.default_rng(0), 6000
    onsets = np.arange(1, seconds - 1, 2.0)
    ripples = np.column_stack([onsets, onsets + 0.08, onsets])
    labels = Labels({"A": ripples}, {"A": ripples[:, :2] + 1})
    made = np.sort(rng.uniform(0, seconds, seconds))[:, None] * [1, np.nan, np.nan]
    decisions = Decisions(1000, {"A": made}, {"A": np.array([[0.0, seconds]])})
    real = count_hits([Scored(labels, decisions, (0, seconds))], Rig())["A"]
    chance = chance_levels(real, counts(0))
    assert real.hits / real.decisions == pytest.approx(chance["precision"], rel=0.15)
    assert real.ripples_hit / real.ripples == pytest.approx(chance["recall"], rel=0.15)
    assert chance["spike_share"] == pytest.approx(1 - np.exp(-0.23), rel=0.01)
    assert evidence_per_min(real, counts(0)) < 0


def test_only_many_hits_beyond_chance_make_a_channel_fit():
    real = {"one": counts(1), "noisy": counts(200), "spiky": counts(300, spikes=1500)}
    real |= {"handful": counts(9, minutes=0.5), "modest": counts(40), "rich": counts(140)}
    noise = dict.fromkeys(real, counts(0)) | {"noisy": counts(190)}
    assert [s.channel for s in ranked([(real, noise)]) if s.is_fit] == ["rich", "modest"]
    assert ranked([(real, noise)])[0].channel == "rich"
    assert contenders([real], 3, wanted=["one"]) == ["one", "noisy", "rich"]
