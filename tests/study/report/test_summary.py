"""The first screen and the methods, of one run and of many."""

from dataclasses import replace

import numpy as np
import pytest
from pandas import DataFrame

from rtripple import Config, Event, load_config
from rtripple.config import preset_names, with_settings
from rtripple.study.analysis.group.audit import audit_summary
from rtripple.study.analysis.group.cohort import Cohort
from rtripple.study.analysis.group.left_out import left_out
from rtripple.study.analysis.group.roster import roster_of
from rtripple.study.analysis.group.run_tables import digest
from rtripple.study.analysis.run import account, overview
from rtripple.study.analysis.run.analysed import analysed
from rtripple.study.analysis.run.audit import audit_measures, verdicts_of
from rtripple.study.analysis.run.method_sentences import _preset_of
from rtripple.study.report import ReportOptions, audit, methods, summary, timeline
from rtripple.study.report.group import summary as group_summary
from rtripple.study.report.page import Answer, Text
from rtripple.study.result import load_run
from rtripple_sim.synthetic import waveforms
from support.looptest import measured
from support.report import RATE, marker, ripple, write_run

QUICK = ReportOptions(noise_floor_s=0)
LIVE = {"trigger.mode": "live", "trigger.sham_share": 0.5, "outputs": [{"kind": "zmq"}]}
ARMS = [
    {"name": "on", "timing": "ripple"},
    {"name": "late", "timing": "delayed", "delay_ms": [400, 900]},
    {"name": "none", "timing": "sham", "share": 2},
]


def at(time_s, kind, reason=None, **more):
    return Event(kind, round(time_s * RATE), reason=reason, **more)


def fired(time_s, kind, number, *fates, **details):
    events = [at(time_s, kind, channel="A1", id=number, details=details)]
    return events + [at(time_s, fate[0], *fate[1:], id=number) for fate in fates]


def make(folder, events, settings=LIVE, end_s=100, **header):
    ends = [at(end_s, "end")] if end_s else []
    events = [at(10, "calibrated"), at(12, "armed"), *events, *ends]
    return write_run(folder, events, config=with_settings(Config(), settings), **header)


def words(parts):
    said = {}
    for part in parts:
        if isinstance(part, Answer):
            said[part.question] = " ".join([part.headline, *part.alerts, *part.details])
        elif isinstance(part, Text):
            said[part.style] = f"{said.get(part.style, '')} {part.text}"
    return said


@pytest.fixture(autouse=True)
def no_figure(monkeypatch):
    """Drawing is slow, and the tests of the whole page do it."""
    monkeypatch.setattr(timeline, "states", lambda run: None)


def first_screen(folder):
    with analysed(folder, QUICK) as run:
        return words(summary.section(run)) | {"Methods": words(methods.of_run(run))["plain"]}


STORMY = [
    *fired(20, "trigger", 1, ["sent"]),
    *(at(21, "hold", "rhythmic-spikes", channel="A2"), at(33, "disarmed", "afterdischarge")),
    *(at(35, "released"), at(36, "disarmed", "rhythmic-spikes")),  # a refusal to arm
    *(at(37, "hold", "muscle"), at(38, "released"), at(40, "armed")),
    *fired(45, "sham", 2),
    *(at(46, "hold", "muscle"), at(48, "released"), at(60, "hold", "muscle"), at(61, "released")),
    *fired(65, "trigger", 3, ["unsent", "expired"]),
    *(at(80, "gap", onset=80 * RATE, length=5 * RATE), at(80, "disarmed", "gap")),
    *(at(90, "armed"), at(95, "disarmed", "task-ended")),
]


def test_every_moment_has_one_state_and_every_stop_its_arm(tmp_path):
    with analysed(folder := make(tmp_path / "run", STORMY), QUICK) as run:
        seconds = account.time_by_state(run).set_index(["state", "reason"])["seconds"].to_dict()
        by_arm = account.stops_by_arm(account.stops(run), account.delivery_by_arm(run))
    assert seconds == {
        ("calibrating", ""): 10,
        ("disarmed", "not yet armed"): 2,
        ("armed", ""): 51,
        ("held", "rhythmic-spikes"): 12,
        ("disarmed", "afterdischarge"): 7,
        ("held", "muscle"): 3,
        ("no signal", ""): 5,
        ("disarmed", "gap"): 5,
        ("disarmed", "task-ended"): 5,
    }
    # The disarming came 13 s after its trigger, but the hold that led to it began at once.
    assert by_arm.to_numpy().tolist() == [
        ["trigger", 2, 1, 1],
        ["sham", 1, 1, 0],
        ["(no trigger)", None, 1, 1],
    ]
    said = first_screen(folder)
    assert said["Time"].startswith("Armed for 51 s, held for 15 s and disarmed for 19 s. 3 disarm")
    assert said["Delivered"].startswith("1 trigger was sent. 1 trigger was not sent: expired")
    assert "not measured" in said["Delay"] and "3 holds and 2 unplanned" in said["Methods"]


@pytest.mark.parametrize(
    ("settings", "header", "why"),
    [
        (LIVE, {"playback": True}, "a rehearsal, since it reads a playback"),
        (LIVE, {"has_outputs": False}, "a rehearsal, since it has no outputs"),
        (LIVE | {"outputs": []}, {}, "on_trigger"),
        (LIVE | {"trigger.mode": "sham"}, {}, "this is a sham run."),
        (LIVE | {"trigger.mode": "sham"}, {"playback": True}, "a rehearsal, since it reads a play"),
        (LIVE, {"origin": "replay"}, "this is a replay"),
    ],
)
def test_a_rehearsal_or_replay_delivered_nothing(tmp_path, settings, header, why):
    said = first_screen(
        make(tmp_path / "run", fired(20, "trigger", 1, ["sent"]), settings, **header)
    )
    assert said["Delivered"].startswith("Nothing: ") and why in said["Delivered"]
    assert "Nothing was delivered" in said["Methods"] and "sent 1" not in said["Methods"]


def test_a_stray_pulse_in_a_sham_run_is_not_nothing(tmp_path):
    events = fired(20, "sham", 1, ["stray", "after-sham"])
    said = first_screen(make(tmp_path / "run", events, LIVE | {"trigger.mode": "sham"}))
    assert "Nothing by rtripple" in said["Delivered"] and "1 stray pulse" in said["Delivered"]
    assert "1 pulse came without a trigger" in said["Methods"]


def test_a_callback_counts_as_an_output_and_a_kill_leaves_a_doubt(tmp_path):
    events = [*fired(20, "trigger", 1, ["sent"]), *fired(30, "trigger", 2)]
    said = first_screen(
        make(tmp_path / "run", events, LIVE | {"outputs": []}, None, has_outputs=True)
    )
    assert "1 trigger was sent. The log does not say whether 1 trigger left" in said["Delivered"]


def test_a_wire_and_a_task_say_what_arrived_and_when(tmp_path):
    events = [replace(ripple(19.98), id=7), *fired(20, "trigger", 1, ["sent"], detection=7)]
    events += [at(20, "delivered", id=1, onset=20_014, details={"delay_ms": 14.0})]
    events += [marker(20.03, "rtripple/cue 1"), marker(20.5, "rtripple/cue 1")]
    events += fired(30, "trigger", 2, ["sent"], ["unconfirmed", "lost"])
    events += fired(40, "trigger", 3, ["sent"], ["unconfirmed", "gap"])
    events += [*fired(50, "sham", 4, ["stray", "after-sham"]), at(60, "stray")]
    said = first_screen(make(tmp_path / "run", events))
    assert said["Delivered"].startswith(
        "1 pulse was delivered, of 3 triggers sent. 1 pulse never came. 2 stray pulses came "
        "without a trigger, 1 right after a sham. A gap"
    )
    assert all(part in said["Delay"] for part in ("14 ms after", "took 50 ms", "no cue for 2"))
    assert "confirmed 1 of 3 pulses" in said["Methods"]
    with analysed(tmp_path / "run", QUICK) as run:
        assert account.fates(run)["pulse_s"].dropna().tolist() == [20.014]
    (looptest := measured()).keep(folder := make(tmp_path / "tested", []))
    assert f"loop test's pulses came {looptest.median_ms:.3g} ms" in first_screen(folder)["Delay"]


def audited(folder, arms, settings):
    """A clear ripple every 2 s, each with a decision. A `late` one comes well after it."""
    stored = np.random.default_rng(0).normal(0, 3, ((20 + 2 * len(arms)) * RATE, 2)).astype("<f4")
    events = []
    for number, arm in enumerate(arms, start=1):
        time_s = 12 + 2 * number
        waveforms.add(stored[:, 0], waveforms.ripple(RATE, 100, 0.08, 0), time_s * RATE, 30)
        kind, named = "sham" if arm == "none" else "trigger", {"arm": arm} if arm else {}
        events += [replace(ripple(time_s - 0.02), id=number)]
        events += fired(time_s + 0.6 * (arm == "late"), kind, number, detection=number, **named)
    make(folder, events, settings, len(stored) / RATE)
    stored.tofile(folder / "signal.eeg")
    (folder / "signal.vhdr").touch()
    return analysed(folder, QUICK)


def test_six_cases_are_too_few(tmp_path):
    with audited(tmp_path / "run", ["none"] * 6, LIVE) as run:
        assert audit_measures(run)["value"].iloc[0] == 100
        assert "Too few triggers and shams to judge: 6 of" in audit.answer(run).headline
        shown = [part for part in audit.section(run) if getattr(part, "shown", 0)]
        assert shown and "100" not in str([shown, audit.answer(run)])


def test_arms_that_are_meant_to_miss_stay_out_of_the_audit(tmp_path):
    settings = LIVE | {"trigger.sham_share": 0, "trigger.arms": ARMS}
    with audited(tmp_path / "run", ["on", "late", "none", "none"] * 10, settings) as run:
        said = words([audit.answer(run)])["Audit"]
        assert said.startswith("100% of triggers and shams") and "meant to miss: late" in said
        assert (len(verdicts_of(run).fired), len(verdicts_of(run).aimed)) == (40, 30)
        assert list(account.delivery_by_arm(run)["arm"]) == ["on", "late", "none"]


def test_hidden_triggers_without_shams_get_no_share_and_no_interval(tmp_path):
    with audited(tmp_path / "run", [None] * 25, LIVE) as run:
        assert "too few shams" in audit.answer(run).headline
        assert (rows := audit_measures(run))["low"].isna().all()
    assert audit_summary(rows.assign(run="a", patient="P")).empty


def test_a_short_run_weighs_little_in_its_patients_audit():
    rows = DataFrame({"run": ["a", "b"], "value": [50.0, 100.0], "judged": [98, 2]})
    same = {"patient": "P", "decisions": "all", "measure": "in a ripple", "unit": "%"}
    rows = rows.assign(**same, basis="judged", low=0, chance=np.nan)
    assert audit_summary(rows)["median"].tolist() == [51]


def test_a_night_does_not_squash_the_timeline(tmp_path):
    night = [at(100, "gap", onset=100 * RATE, length=50_000 * RATE), *map(ripple, (50, 50_150))]
    with analysed(make(tmp_path / "run", night, end_s=50_200), QUICK) as run:
        bins, place = overview.rate_over_time(run).dropna(), timeline._TimeAxis(run)
        assert len(bins) >= 8 and (bins["to_s"] - bins["from_s"]).max() < 30
        assert np.diff(place([0, 100, 50_100, 50_200])) == pytest.approx([100, 20, 100])


def test_hopeless_candidates_count_as_rejected(tmp_path):
    events = [
        at(20, "rejected", "spike", channel="A1"),
        at(30, "hopeless", details={"spike": [2, 5]}),
    ]
    with analysed(folder := make(tmp_path / "run", events), QUICK) as run:
        assert list(overview.channel_quality(run)["rejected"]) == [3, 5]
    assert list(load_run(folder).summary()["rejected"]) == [3, 5]


@pytest.mark.parametrize(
    ("settings", "said", "unsaid"),
    [
        ({}, ["neural network", "broadband", "both 50 and 60"], ["sham", "guard", "many channels"]),
        (LIVE | {"rules": 2}, ["release 0.2", "fixed limits", "(50%)"], ["broadband", "blocks"]),
        (
            LIVE | {"rules": 1, "detector.kind": "resonator", "detector.threshold_sd": 4},
            ["release 0.1", "4 SD above", "run of spikes"],
            ["network", "guard", "about 1 a minute"],
        ),
        (
            LIVE | {"trigger.sham_share": 0, "trigger.arms": ARMS, "trigger.blank_ms": 0},
            ["blocks of 8", "1:1:2", "a random 400 to 900 ms"],
            ["ignored", "no shams"],
        ),
        (
            LIVE | {"trigger.timing": "away", "trigger.min_channels": 2, "mains.hz": "off"},
            ["500 ms after the last ripple", "on 2 channels within 50 ms", "not removed"],
            ["any trigger channel"],
        ),
        (
            {"montage.reference": "average", "baseline.mode": "frozen", "gates.spike": False},
            ["common average", "held fixed"],
            ["interictal", "time constant"],
        ),
    ],
)
def test_the_methods_follow_the_config(tmp_path, settings, said, unsaid):
    with analysed(make(tmp_path / "run", [], settings), QUICK) as run:
        text = words(methods.of_run(run))["plain"]
    assert [part for part in said if part not in text] == []
    assert [part for part in unsaid if part in text] == []


def test_the_methods_name_a_preset_only_while_it_holds():
    assert [_preset_of(load_config(preset=name)) for name in preset_names()] == preset_names()
    assert _preset_of(with_settings(load_config(preset="vaz"), {"detector.edge_sd": 1})) is None


def test_a_group_keeps_real_runs_apart_and_says_where_runs_differ(tmp_path):
    def trials(phase):
        events = [
            event
            for n in range(1, 13)
            for event in fired(10 + 6 * n, ("sham", "trigger")[n % 2], n, ["sent"])
        ]
        events += [marker(13, f"{phase}_start"), marker(60, f"{phase}_end")]
        return [
            *events,
            *map(ripple, range(14, 90, 3)),
            at(17, "hold", "muscle"),
            at(18, "released"),
        ]

    make(tmp_path / "a", trials("study"))
    make(tmp_path / "b", trials("study"), LIVE | {"detector.min_chance": 0.7})
    make(tmp_path / "c", trials("study"), playback=True)
    make(tmp_path / "d", trials("study"), origin="simulation")
    (tmp_path / "runs.csv").write_text("run,patient,age\na,P1,30\nb,P2,-999\nc,P3,40\nd,P4,50")
    roster = roster_of([tmp_path / "runs.csv"])
    digests = [digest(entry, QUICK) for entry in roster.entries]
    digests[1]["phases"]["phase"] = "Study"
    cohort = Cohort(roster, digests)
    assert set(cohort.table("stimulation")["run"]) == {"a", "b"}
    assert set(cohort.table("channels")["run"]) == {"a", "b", "c"}
    assert set(cohort.table("phases")["phase"]) == {"study"}
    assert ["P2", "b", "tests by age"] in left_out(cohort).to_numpy()[:, :3].tolist()
    said = words(group_summary.section(cohort))
    assert said["Delivered"].startswith("12 triggers were sent. Nothing was delivered in c (rehear")
    assert (
        "c of P3: A run that delivered nothing" in said["Left out"]
        and "d of P4" in said["Left out"]
    )
    assert said["Safety stops"].startswith(
        "After a trigger: 0 disarmings and 2 holds. After a sham"
    )
    assert "'Study' is taken for 'study'" in said["warning"]
    text = words(group_summary.paragraph(cohort))["plain"]
    assert "0.5 (3 runs) or 0.7 (run b)" in text and "analysed for runs a and b" in text
    assert "In run d, ripples were detected in a simulated signal" in text


def test_a_patients_sham_run_is_no_rehearsal_and_keeps_its_safety_stops(tmp_path):
    make(tmp_path / "on", fired(20, "trigger", 1, ["sent"]))
    make(tmp_path / "off", STORMY[2:8], LIVE | {"trigger.mode": "sham"})
    (tmp_path / "runs.csv").write_text("run,patient,condition\non,P1,on\noff,P1,off")
    roster = roster_of([tmp_path / "runs.csv"])
    cohort = Cohort(roster, [digest(entry, QUICK) for entry in roster.entries])
    said = words(group_summary.section(cohort))
    assert set(cohort.table("channels")["condition"]) == {"on", "off"}
    assert "off (sham run)" in said["Delivered"] and "never held" in said["Time"]
    assert "they had 1 hold and 1 unplanned disarming" in said["warning"]
    assert "rehears" not in str([said, first_screen(tmp_path / "off")]).lower()


def test_a_patient_without_a_pair_is_named(tmp_path):
    lines = ["run,patient,condition"]
    for name in "1a", "1b", "2a", "2b", "3a":
        make(tmp_path / name, [], {})
        lines.append(f"{name},P{name[0]},{name[1]}")
    (tmp_path / "runs.csv").write_text("\n".join(lines))
    roster = roster_of([tmp_path / "runs.csv"])
    rows = left_out(Cohort(roster, [digest(entry, QUICK) for entry in roster.entries]))
    assert rows.to_numpy()[:, :3].tolist() == [["P3", "3a", "a against b"]]
