"""From a simulation, through the real engine, to the report's numbers."""

import pytest

from rtripple import RtrippleError
from rtripple.cli.replay import replay
from rtripple.cli.report import report
from rtripple.cli.tune import tune
from rtripple.cli.validate import validate
from rtripple.study.analysis.run import recall, rhythms
from rtripple.study.analysis.run.analysed import analysed
from rtripple.study.report import ReportOptions
from rtripple_sim.synthetic import Scenario, save, simulate
from support import rtripple
from support.report import Page, numbers


def replayed(tmp_path, **planted):
    scenario = Scenario(duration_s=900, rate=1000, channels=3, ripples_per_min=20, **planted)
    save(simulate(scenario), tmp_path / "a.edf")
    replay(tmp_path / "a.edf", out=tmp_path / "run")
    return tmp_path / "run"


def test_planted_effects_are_recovered(tmp_path):
    folder = replayed(
        tmp_path,
        recall_gain=4,
        coupling_share=0.4,
        coupling_lag_ms=30,
        delta_locking=1.2,
        delta_phase_deg=90,
    )
    rtripple("report", folder, "--phase", "study=encode,distract", "--noise-floor-s", 30)
    rise = {
        row["condition"]: row for row in numbers(folder, "pre-recall") if row["channel"] == "all"
    }
    assert float(rise["recall/correct"]["p"]) < 0.001 < 0.05 < float(rise["recall/intrusion"]["p"])
    assert next(iter(rise)) == "later correct" and float(rise["later correct"]["p"]) < 0.001
    pair = numbers(folder, "coupling")[0]
    assert (pair["first"], pair["second"]) == ("LH1", "LH2") and float(pair["p_holm"]) < 1e-6
    assert float(pair["peak_lag_ms"]) == pytest.approx(30, abs=6)
    for row in numbers(folder, "delta-phase"):
        assert float(row["p_holm"]) < 0.01 and float(row["mean_deg"]) == pytest.approx(90, abs=25)
    assert [row["phase"] for row in numbers(folder, "phases")] == ["study"]
    pictures = Page(folder / "report.html").pictures
    assert {title for title, drawn in pictures.items() if drawn} == {
        *("Timeline", "Latency", "Ripple attributes", "Noise floor", "Mean ripple", "Gallery"),
        *(
            "Marker-locked rate",
            "Task phases",
            "Coupling",
            "Delta phase",
            "Summary",
            "Audit",
            "Power elsewhere",
            "High-frequency power",
        ),
    }


def test_nothing_is_found_when_nothing_is_planted(tmp_path):
    with analysed(replayed(tmp_path), ReportOptions(noise_floor_s=0)) as run:
        assert recall.pre_recall_tests(run)["p"][0] > 0.05
        for tests in rhythms.coupling_tests(run), rhythms.delta_tests(run):
            assert tests["p_holm"].min() > 0.05


def test_the_results_of_validate_and_tune_are_drawn(tmp_path):
    truth = str(save(simulate(Scenario(duration_s=100, rate=1000, channels=1)), tmp_path / "a.edf"))
    tune(
        [tmp_path / "a.edf"],
        out=tmp_path / "tuned",
        against=truth,
        jobs=1,
        sweep=["detector.false_per_min=1,2"],
    )
    validate(tmp_path / "a.edf", against=truth, out=tmp_path / "scores.json", excerpt_s=20)
    report([tmp_path / "tuned"], results=[tmp_path / "scores.json"])
    page = Page(tmp_path / "tuned" / "report.html")
    assert [len(page.pictures[title]) for title in ("Validation", "Tuning")] == [2, 1]
    assert "Held out" in page.text["Tuning"] and "Recall" in page.text["Validation"]


def test_bad_options_are_named(tmp_path):
    with pytest.raises(RtrippleError, match="NAME=OPEN,CLOSE"):
        report([tmp_path], phase=["study"])
    with pytest.raises(RtrippleError, match="expected 0"):
        report([tmp_path], noise_floor_s=-1)
