"""High gamma raises the rate of detections, and the floor says that ripples did not rise."""

from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

from rtripple import Config
from rtripple.recordings import ArrayRecording, open_recording
from rtripple.runlog.folder import open_run
from rtripple.study.analysis.beyond_floor import p_beyond_floor
from rtripple.study.analysis.group.courses import patient_psths, psth_clusters
from rtripple.study.analysis.group.task import recall_tests
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.audit import audit_measures
from rtripple.study.analysis.run.marker_tests import regional_psths
from rtripple.study.analysis.run.recall import pre_recall_tests, recall_means
from rtripple.study.analysis.run.recall_contrasts import recall_contrasts
from rtripple.study.analysis.run.task import marker_locked_rates, phase_rates
from rtripple.study.methods import detect_ripples
from rtripple.study.report import ReportOptions, charts, recall, task
from rtripple.study.report.group.cohort import summary_of
from rtripple.study.report.page import PageTable, Text
from rtripple.study.scoring import noise
from rtripple.study.scoring.wording import validation_tables
from rtripple_sim.replay import Replay
from rtripple_sim.validation.reference import Reference
from rtripple_sim.validation.validate import Validation
from support.methods import RATE, swelling
from support.validation import simulated

GAMMA = {
    "broadband_markers": ("recall/correct",),
    "broadband_lag_ms": -750,
    "broadband_ms": (700, 900),
}
RIPPLES = {"recall_gain": 6}


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    settings = {"duration_s": 240, "channels": 6, "ripples_per_min": 15}
    effects = {"gamma": GAMMA, "ripples": RIPPLES, "both": GAMMA | RIPPLES | {"channels": 1}}
    return {
        name: simulated(tmp_path_factory.mktemp(name), **settings | effect)
        for name, effect in effects.items()
    }


@pytest.fixture
def study_of(recordings, tmp_path):
    def make(name, rules=3, method=None, channels=("LH1",), **options):
        montage = {"channels": channels}
        out = tmp_path / f"{name}-{len(list(tmp_path.iterdir()))}"
        with open_recording(recordings[name]) as recording:
            if method:
                detect_ripples(recording, method, Config(montage=montage)).write(out)
            else:
                config = Config(rules=rules, montage=montage, detector={"calibration_s": 8})
                Replay(recording, config).write(out, [], None, lambda _: None)
        return AnalysedRun(open_run(out), ReportOptions(**options), files)

    with ExitStack() as files:
        yield make


def read(section):
    """A section's words, and its first table."""
    with charts.house_style():
        parts = list(section)
    table = next(part for part in parts if isinstance(part, PageTable))
    words = " ".join(part.text for part in parts if isinstance(part, Text))
    return words, pd.DataFrame(table.rows, columns=list(table.columns))


@pytest.mark.parametrize("detector", [{"rules": 3}, {"rules": 2}, {"method": "consensus"}])
def test_a_rise_of_high_gamma_is_no_ripple_effect(study_of, detector):
    words, table = read(recall.section(study_of("gamma", **detector)))
    assert "no ripple effect" in words and table["p_beyond_floor"][0] > 0.05
    if detector != {"rules": 3}:  # nothing but the floor tells these from ripples
        assert table["p"][0] < 0.05
        assert table["floor_pre_recall_hz"][0] > 0.5 * table["pre_recall_hz"][0]


@pytest.mark.parametrize("detector", [{"rules": 3}, {"rules": 2}, {"method": "peak"}])
def test_a_rise_of_ripples_is_one(study_of, detector):
    words, table = read(recall.section(study_of("ripples", channels=("LH1", "LH2"), **detector)))
    assert ": a ripple effect" in words and table["p_beyond_floor"][0] < 0.05


def test_high_gamma_does_not_hide_a_rise_of_ripples(study_of):
    first = pre_recall_tests(study_of("both", rules=2)).iloc[0]
    assert first["floor_pre_recall_hz"] > 0.5 * first["pre_recall_hz"]
    assert first["p_beyond_floor"] < 0.05


def test_every_rate_in_a_task_has_its_floor_or_a_warning(study_of):
    study = study_of("gamma", rules=2, markers="recall/correct")
    phases = phase_rates(study).set_index("phase")
    assert phases["floor_per_min"]["retrieve"] > 5 * phases["floor_per_min"]["encode"]
    curve = marker_locked_rates(study).query("marker == 'recall/correct'")
    assert -0.7 < curve["time_s"][curve["floor_hz"].idxmax()] < 0
    words, phases = read(task.phases(study_of("gamma", noise_floor_s=0)))
    assert "no noise floor" in words and phases["floor_per_min"].isna().all()


@pytest.mark.parametrize(("name", "is_effect"), [("gamma", False), ("ripples", True)])
def test_a_groups_tests_allow_for_the_floor(study_of, name, is_effect):
    """Each channel stands for a patient."""
    study = study_of(name, rules=2, channels=(), markers="recall/correct")
    own = {channel: channel for channel in study.channels}
    contrasts, means = (
        rows.assign(patient=rows["channel"], run=0, region="all")
        for rows in (recall_contrasts(study), recall_means(study))
    )
    psths = regional_psths(study, own).assign(patient=lambda rows: rows["region"], region="all")
    for tests in recall_tests(contrasts, means), psth_clusters(patient_psths(psths)):
        assert tests["p"][0] < 0.05
        assert (tests["p_beyond_floor"][0] < 0.05) == is_effect
        assert "pass beyond the noise floor" in summary_of(tests).text


def test_hindsight_stands_beside_its_chance_level(study_of):
    """Both recordings have ripples. In one, the detector and `consensus` also agree on noise."""
    study = study_of("gamma", rules=2)
    in_ripple, calm = (audit_measures(s).iloc[0] for s in (study, study_of("ripples", rules=2)))
    assert min(in_ripple.value, calm.value) > 50
    assert calm.chance < 20 < in_ripple.chance
    reference = Reference.parse("consensus", study.folder)
    result = Validation(study.folder, study.config, reference, study.log, excerpt_s=1).result()
    assert 100 * result["channels"][0]["chance"]["precision"] == pytest.approx(in_ripple.chance)
    assert validation_tables(result)[0][0][-1] == "By chance"


def test_a_floor_that_is_too_high_makes_no_effect():
    assert p_beyond_floor(2.0, 0.001, -1.0, 0.001) == 1
    assert p_beyond_floor(-0.1, 0.7, -1.0, 0.001) == 0.7


def test_a_surrogate_keeps_the_timeline_across_gaps_pieces_and_rates(monkeypatch):
    monkeypatch.setattr(noise, "_PIECE_S", 10)
    x, is_raised = swelling(0, slope=0, rate=4 * RATE, seconds=30)
    segments = [(0, 50_000), (400_000, 70_000)]
    surrogate = noise.SurrogateRecording(ArrayRecording(x, 4 * RATE, segments=segments))
    assert (surrogate.rate, surrogate.segments) == (2 * RATE, [(0, 25_000), (200_000, 35_000)])
    steps = np.diff(surrogate.read(0, 60_000)[:, 0], prepend=np.nan)
    assert np.isfinite(steps).mean() > 0.99
    for part in slice(0, 25_000), slice(25_000, None):
        raised = is_raised[::2][part]
        assert np.nanstd(steps[part][raised]) > 1.7 * np.nanstd(steps[part][~raised])
