"""The audit, the arms and the group report, on a simulated study."""

import shutil
from collections import Counter

import numpy as np
import pytest

from rtripple import Config, Event, RtrippleError
from rtripple.config import with_settings
from rtripple.runlog.folder import open_run
from rtripple.study.analysis.run.analysed import analysed
from rtripple.study.analysis.run.audit import audit_measures, headline, verdicts_of
from rtripple.study.analysis.run.stimulation import stimulation_tests
from rtripple.study.report import ReportOptions, write_group_report, write_report, writing
from rtripple.study.report.group import writing as group_writing
from rtripple_sim.synthetic.study import Effects, simulate_cohort
from rtripple_sim.validation.reference import Reference
from rtripple_sim.validation.validate import Validation
from support import rtripple, table
from support.nulls import untried_p_values
from support.report import RATE, Page, marker, numbers, ripple, write_run

QUICK = ReportOptions(noise_floor_s=0)


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    effects = Effects(suppression=0.9, recall=0.9, recall_change=-0.7)
    return simulate_cohort(tmp_path_factory.mktemp("study") / "cohort", 4, effects, 240)


@pytest.fixture(scope="module")
def run_report(cohort):
    return write_report(cohort.parent / "patient-1", QUICK).parent


@pytest.fixture(scope="module")
def cohort_report(cohort):
    rtripple("report", cohort, "--out", cohort.parent / "group", "--jobs", 2, "--noise-floor-s", 0)
    return cohort.parent / "group"


def differences(folder, **options):
    with analysed(folder, ReportOptions(**options)) as run:
        return stimulation_tests(run).set_index("measure")["difference"]


def by_measure(folder, name="stimulation", **where):
    rows = [r for r in numbers(folder, name) if where.items() <= r.items()]
    return {row["measure"]: row for row in rows}


def test_the_audit_judges_shams_and_infers_the_triggers(run_report):
    run, page = run_report, Page(run_report / "report.html")
    assert next(iter(page.text)) == "Summary" and "inferred from the shams" in page.text["Audit"]
    shams, triggers = (
        by_measure(run, "audit", decisions=k)["in a ripple"] for k in ("shams", "triggers")
    )
    assert (shams["basis"], triggers["basis"]) == ("judged", "inferred")
    assert float(shams["value"]) == float(triggers["value"]) > 80
    verdicts = Counter((r["trial_type"], r["hindsight"]) for r in numbers(run, "audit-triggers"))
    assert verdicts["trigger", "hidden by stimulation"] == len(table(run, "trigger"))
    assert 10 < float(by_measure(run, "audit")["delay from onset"]["value"]) < 40
    assert float(by_measure(run)["recalled"]["p"]) < 0.05
    assert len(page.pictures["Stimulation against sham"]) == 2


def test_validate_and_the_audit_agree_on_a_stimulated_run(cohort):
    folder = cohort.parent / "patient-1"
    run, reference = open_run(folder), Reference.parse("peak", folder)
    result = Validation(folder, run.config, reference, run, triggers=True, excerpt_s=0).result()
    with analysed(folder, QUICK) as opened:
        audit = headline(audit_measures(opened)).set_index("measure")["value"]
    scores = result["overall"]
    assert scores["hidden"] >= len(table(folder, "trigger")) > 10
    assert "Stimulation hides" in " ".join(result["notes"])
    assert not any(channel["flags"] for channel in result["channels"])
    same = {
        "in a ripple": "precision",
        "clear ripples hit": "recall",
        "spikes fired on": "spike_share",
    }
    for measure, key in same.items():
        assert audit[measure] == pytest.approx(100 * scores[key]["value"])
    assert audit["delay from onset"] == pytest.approx(scores["latency_ms"]["value"])


def test_a_replay_of_a_stimulated_run_knows_where_the_artifacts_are(cohort, tmp_path):
    run, out = cohort.parent / "patient-1", tmp_path / "again"
    rtripple("replay", run, "--out", out, "--set", "trigger.mode=sham")
    with analysed(out, QUICK) as replayed:
        verdicts = Counter(verdicts_of(replayed).fired["hindsight"])
    assert (
        verdicts["hidden by stimulation"] == len(table(run, "trigger"))
        and not verdicts["on a spike"]
    )


def test_a_cohort_gives_back_both_effects(cohort_report):
    out = cohort_report
    found = by_measure(out)
    low, high = (float(found["recalled"][key]) for key in ("low", "high"))
    assert low < -0.7 < high < 0
    assert (
        float(found["ripple rate after"]["high"]) < 0 < float(found["ripple rate before"]["high"])
    )
    assert {row["region"] for row in numbers(out, "channels")} == {
        "hippocampus",
        "temporal cortex",
    }
    pictures = Page(out / "report.html").pictures
    assert pictures["Power elsewhere"] and pictures["Delta phase"]
    assert [row["cases"] for row in numbers(out, "delta-phase-tests")[:2]] == ["4", "8"]
    terms = {row["term"] for row in numbers(out, "rate-model-tests")}
    assert {"artifact share", "performance by trial"} <= terms
    r = by_measure(out, "high-frequency-tests", of="all")["r"]
    assert (r["patients"], r["p"]) == ("4", "n/a")


def two_arms(folder, more=(), blind_for_s=0.0):
    """A trigger or sham every 10 s, and a ripple every half second that can be seen."""
    events = [Event("calibrated", 0), Event("armed", 0), Event("end", 410 * RATE), *more]
    for n, time_s in enumerate(range(10, 410, 10)):
        kind = ("trigger", "sham")[n % 2]
        events.append(Event(kind, time_s * RATE, "A1", id=n + 1))
        blind_s = 0.43 + blind_for_s * (kind == "trigger")
        events += [
            Event("blind", time_s * RATE, name, "settling", length=round(blind_s * RATE))
            for name in ("A1", "A2")
        ]
        events += [ripple(time_s + lag) for lag in (0.6, 0.7, 0.8, 2, 3, 8.5) if lag > blind_s]
    config = with_settings(Config(), {"trigger.mode": "live", "trigger.sham_share": 0.5})
    return write_run(folder, events, config=config)


def test_the_arms_are_compared_only_when_both_could_see(tmp_path):
    found = differences(two_arms(tmp_path / "run", blind_for_s=0.7))
    assert found["ripple rate after"] == pytest.approx(0, abs=1e-6)


def test_outcomes_come_from_markers_or_from_a_table(tmp_path):
    said = [marker(t + 5, f"answer/{'wrong' if t % 20 else 'correct'}") for t in range(10, 410, 10)]
    said += [marker(t + 6, f"speed={t % 20}") for t in range(10, 410, 10)]
    found = differences(run := two_arms(tmp_path / "run", said))
    assert found["answer"] == -1 and "speed" not in found
    assert differences(run, outcomes="speed")["speed"] == 10
    rows = [f"{1000 * t - 500};{'yes' if t % 20 else 'no'}" for t in range(10, 410, 10)]
    (tmp_path / "t.csv").write_text("\n".join(["Onset (ms);Recalled", *rows]))
    assert differences(run, trials=tmp_path / "t.csv")["recalled"] == 1
    with pytest.raises(RtrippleError, match="no column of the trials"):
        write_report(run, ReportOptions(outcomes="mood"))
    (tmp_path / "t.csv").write_text("\n".join(["onset;recalled", *rows]))
    with pytest.raises(RtrippleError, match="onset_ms"):
        write_report(run, ReportOptions(trials=tmp_path / "t.csv"))


def recall_run(folder, rng, gain):
    """Ripples rise before later correct recalls on A1, and are twice as many at rest."""
    events, times = [Event("calibrated", 0), Event("end", 620 * RATE)], []
    for start in range(10, 610, 30):
        events += [marker(start, "retrieve"), marker(start + 20, "rest")]
        for n in range(6):
            events.append(
                marker(at := start + 3 + 3 * n, "recall/" + ("correct", "intrusion")[n == 3])
            )
            times += [at - 0.35] * int(n not in (0, 3) and rng.random() < 0.6)
    events += map(ripple, times)
    for name in "A1", "A2":
        calm, resting = rng.uniform(0, 610, 150 * gain), rng.uniform(0, 610, 150)
        events += [ripple(t, name) for t in (*calm, *resting[(resting - 10) % 30 > 20])]
    write_run(folder, events)


@pytest.fixture(scope="module")
def recall_report(tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("recall")
    rng, rows = np.random.default_rng(0), ["Run,Subject,Condition,Channel,Region,Sex,Age"]
    for patient in range(7):
        for condition, gain in ("wake", 1), ("<b>sleep", 2):
            recall_run(tmp_path / (name := f"{patient}-{gain}"), rng, gain)
            rows += [f"{name},p{patient},{condition},A1,CA1,{'Ff M'[patient % 4]},{20 + patient}"]
            rows += [f"{name},,,a2,cortex,,"]
    (tmp_path / "runs.csv").write_text("\n".join(rows))
    return write_group_report(tmp_path / "runs.csv", tmp_path / "out").parent


def test_a_group_report_compares_phases_conditions_regions_and_recalls(recall_report):
    out, page = recall_report, Page(recall_report / "report.html")
    assert "<b>sleep" in page.text["Conditions"]
    for name, region, sign in ("condition-tests", "cortex", -1), ("phase-tests", "cortex", -1):
        row = by_measure(out, name, region=region)["per_min"]
        assert float(row["p_fdr"]) < 0.01 and sign * float(row["difference"]) > 0
    tests = {(r["region"], r["contrast"]): r for r in numbers(out, "recall-tests")}
    for contrast in (
        "rise before later recalls",
        "rise, later less first",
        "rate before, correct less intrusion",
    ):
        assert float(tests["CA1", contrast]["low"]) < 1.2 < float(tests["CA1", contrast]["high"])
        assert float(tests["CA1", contrast]["p"]) < 0.001 < float(tests["cortex", contrast]["p"])
    assert float(tests["CA1 less cortex", "rate before later recalls"]["p"]) < 0.001
    covariates = {r["covariate"]: r["patients"] for r in numbers(out, "covariate-tests")}
    assert covariates == {"sex: f less m": "5", "age: rho": "7"}
    best = numbers(out, "marker-locked-clusters")[0]
    assert float(best["p"]) < 0.05 and float(best["from_s"]) < -0.35 < float(best["to_s"])


def test_every_p_value_of_every_table_has_a_hard_null(run_report, cohort_report, recall_report):
    """A new table fails here until one of these reports writes it. The units' have their own."""
    of_recalls = write_report(recall_report.parent / "0-1").parent
    for folders, module, unwritten in (
        ([run_report, of_recalls], writing, {"noise-floor"}),  # it is slow, and has no test
        ([cohort_report, recall_report], group_writing, set()),
    ):
        written = {path.stem for own in folders for path in own.glob("report-tables/*.tsv")}
        assert {name for name in module._TABLE_NAMES if "unit" not in name} - written == unwritten
        for folder in folders:
            assert untried_p_values(folder, module is group_writing) == set()


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("run\na", "no column 'patient'"),
        ("run,patient\nnowhere,p", "line 2: .*not a run folder"),
        ("run,patient\na,p\na,q", "line 3: its patient is 'q'"),
        ("run,patient,age\na,p,30\na,p,31", "line 3: its age is 31"),
        ("run,patient,hour\na,p,noon", "line 2.*noon"),
        ("run,patient\na,", "patient is missing"),
        ("run,patient,channel,region\na,p,B9,CA1", "no channel 'B9'"),
        ("run,patient,channel,region\na,p,A*,CA1\na,p,A1,DG", "in both"),
    ],
)
def test_a_bad_table_of_runs_gets_one_clear_error(tmp_path, rows, words):
    write_run(tmp_path / "a", [])
    (tmp_path / "runs.csv").write_text(rows)
    with pytest.raises(RtrippleError, match=words):
        write_group_report(tmp_path / "runs.csv", tmp_path / "out")


def test_runs_without_a_table_or_without_events_still_get_a_report(tmp_path):
    runs = [two_arms(tmp_path / "a"), tmp_path / "b", write_run(tmp_path / "c", [])]
    shutil.copytree(runs[0], runs[1])
    page = Page(write_group_report(runs, tmp_path / "out"))
    assert "patient of its own" in page.text["Summary"] and "share a seed" in page.text["Summary"]
    assert "--out" in rtripple("report", *runs, ok=False).stderr
    for given, out, words in (runs * 2, tmp_path / "out", "once"), (runs, runs[0], "is a run"):
        with pytest.raises(RtrippleError, match=words):
            write_group_report(given, out)
