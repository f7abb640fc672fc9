import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

from rtripple import Config, RtrippleError, open_recording
from rtripple.events import Event
from rtripple.runlog.claim import RUN, claim
from rtripple.study.export import drafts
from rtripple.study.export.options import ExportOptions
from rtripple.study.export.privacy import Privacy
from support import ROOT, needs_posix, rtripple, wait_for
from support.export import (
    CHANNELS,
    CONFIG,
    GAP,
    SECRETS,
    all_text,
    bids_errors,
    export,
    nwb_findings,
    session,
    stored_run,
)

mne_bids = pytest.importorskip("mne_bids")
pynwb = pytest.importorskip("pynwb")
pd = pytest.importorskip("pandas")

STIMULATION = "electrical_stimulation"
TEXTS = ['wörd "one", two', "[patient 1] on [host 2]: [path 3] at [date 4]", "recall"]


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    """A run, and its two exports."""
    place = tmp_path_factory.mktemp("export")
    np.save(place / "samples", stored_run(place / "run"))
    for name in "bids", "run.nwb":
        export(place / "run", place / name, task="free recall", age=93, sex="female")
    return place


def beside(header, ending):
    path = header.with_name(header.name.replace("ieeg.vhdr", ending))
    if ending.endswith(".json"):
        return json.loads(path.read_text("utf-8"))
    return pd.read_csv(path, sep="\t", na_values="n/a", keep_default_na=False)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def onsets(events):
    return {kind: list(rows["onset"]) for kind, rows in events.groupby("trial_type")}


def test_bids_reads_back_with_each_event_on_its_sample(place):
    samples, header = np.load(place / "samples.npy"), next(place.glob("bids/*/ieeg/*.vhdr"))
    filled = np.insert(samples, [GAP[0]] * GAP[1], np.nan, axis=0)
    path = mne_bids.get_bids_path_from_fname(header)
    raw = mne_bids.read_raw_bids(path, verbose="error")
    np.testing.assert_allclose(raw.get_data()[:5].T * 1e6, filled[:, :5], rtol=1e-6)
    assert raw.get_channel_types() == ["seeg", "seeg", "seeg", "ecog", "ecg", "misc"]
    assert raw.info["bads"] == ["LH3", "G1"] and raw.info["meas_date"] is None
    assert [a["onset"] for a in raw.annotations if a["description"] == STIMULATION] == [1, 3.937]
    events = beside(header, "events.tsv")
    assert onsets(events) == {
        "marker": [0.5, 1.5, 3.6],
        "ripple": [3.9],
        STIMULATION: [1, 3.937],
        "sham": [4.5],
        "unsent": [5],
        "unconfirmed_trigger": [5.5, 6],
        "gap": [2],
        "BAD_ACQ_SKIP": [2],
        "blanking": [1.001, 3.931, 4.501, 5.001, 5.501, 6.001],
        "channel": [0.1],
        "fault": [2],
        "end": [7.5],
    }
    given = events[events["trial_type"] == STIMULATION]
    assert list(given["delivery"]) == ["sent", "confirmed"] and list(given["decided"]) == [1, 3.93]
    assert set(given["electrical_stimulation_site"]) == {"LH1, LH2"}
    sidecar = beside(header, "ieeg.json")
    assert sidecar["ElectricalStimulation"] and sidecar["RecordingDuration"] == 7.5
    assert sidecar["RtrippleSettings"]["trigger"]["mode"] == "live"
    assert "sub-01\t89\tF" in (place / "bids/participants.tsv").read_text()
    with open_recording(header) as again:
        assert again.markers == list(zip([0.5, 1.5, 3.6], TEXTS, strict=True))
        np.testing.assert_array_equal(again.read(0, again.stored_samples), filled)


def test_nwb_is_valid_and_reads_back_with_each_event_on_its_sample(place):
    pytest.importorskip("nwbinspector")
    samples = np.load(place / "samples.npy")
    assert nwb_findings(place / "run.nwb") == []
    with pynwb.NWBHDF5IO(place / "run.nwb") as file:
        nwb = file.read()
        series, events = nwb.acquisition["ElectricalSeries"], nwb.events
        np.testing.assert_array_equal(series.data[:], samples[:, :5])
        np.testing.assert_array_equal(nwb.acquisition["SpO2"].data[:], samples[:, 5])
        np.testing.assert_array_equal(series.timestamps[:], np.r_[:2000, 3500:7500] / 1000)
        assert series.conversion == 1e-6 and nwb.subject.age == "P89Y/"
        assert list(nwb.electrodes["status"][:]) == ["good", "good", "bad", "bad", "good"]
        assert list(nwb.electrodes["type"][:]) == ["SEEG", "SEEG", "SEEG", "ECOG", "ECG"]
        assert list(events["markers"]["annotation"][:]) == TEXTS
        times = {name: list(table["timestamp"][:]) for name, table in events.items()}
        assert times == {
            "markers": [0.5, 1.5, 3.6],
            "ripples": [3.9],
            "stimulations": [1, 3.937],
            "shams": [4.5],
            "other_events": times["other_events"],
        }
        invalid = nwb.invalid_times.to_dataframe()
        assert len(invalid) == 7 and list(invalid.iloc[1]) == [2, 3.5, ["gap"]]
        assert json.loads(nwb.data_collection)["settings"]["guard"]["stimulated"] == ["LH1", "LH2"]


@pytest.mark.parametrize("name", ["bids", "run.nwb"])
def test_nothing_private_is_shared_unless_it_is_asked_for(place, tmp_path, name):
    text = all_text(place / name)
    assert [word for word in (*SECRETS, str(place)) if word.casefold() in text] == []
    export(place / "run", tmp_path / name, keep=("dates,paths", "Notes", "patient"))
    text = all_text(tmp_path / name)
    assert [word for word in (*SECRETS, "2031-05-17t10:00") if word.casefold() not in text] == []


def test_markers_lose_their_dates_and_places_and_nothing_else():
    private = (
        *("17.05.2031", "5/17/31", "17 May 2031", "May 17th, 2031", "17-MAY-31", "20310517-101500"),
        *("1936778400.25", "/home/j doe/a.png", "~/a", r"\\ward\share\a", "D:/a/b", "10.0.0.7:80"),
        *("tcp://pc:1", "May 17 10:15:00 2031"),
    )
    plain = (
        *("S 12", "TTL1 on", "stim/face/01.png", "left/right", "1/2", "rt=0.20310517", "12345678"),
        *("x=1.5,y=2.25", "MAY", "march 12", "LH1-LH2", "1-2-3", "a / b", "+", "P7", "10:15"),
    )
    privacy = Privacy(Config(), "01", ())
    for number, text in enumerate(private, start=1):
        assert privacy.cleaned(f"saw {text} then").split()[2:] == [f"{number}]", "then"], text
    assert list(map(privacy.cleaned, plain)) == list(plain)
    assert "jdoe" not in privacy.cleaned(r'image:/home/jdoe/a.png {"cue_C:\\jdoe\\b": 1}')


def test_a_stimulation_has_its_arm_and_a_stray_pulse_is_none(tmp_path):
    arms = [{"name": "late", "timing": "yoked", "yoke": "jdoe/day1", "value": 4}]
    config = CONFIG | {"trigger": {"mode": "live", "arms": arms}}
    events = [
        *(Event("trigger", 100, "LH1", id=1, details={"arm": "late"}), Event("sent", 100, id=1)),
        Event("stray", 300, onset=290),
    ]
    stored_run(tmp_path / "run", events, config)
    done = export(tmp_path / "run", tmp_path / "bids")
    given, stray = beside(done.paths[0], "events.tsv").itertuples()
    assert (given.trial_type, given.arm, given.output_value) == (STIMULATION, "late", 4)
    assert (stray.trial_type, stray.onset) == ("stray_pulse", 0.29)
    assert "may have stimulated" in str(done.remarks) and "jdoe" not in all_text(tmp_path / "bids")


@pytest.mark.parametrize(
    "header", [{"playback": True}, {"has_outputs": False}, {"origin": "replay"}], ids=str
)
def test_a_rehearsal_or_a_replay_delivered_nothing(tmp_path, header):
    stored_run(tmp_path / "run", **header)
    done = export(tmp_path / "run", tmp_path / "bids")
    assert done.counts["rehearsed_trigger"] == 4 and STIMULATION not in done.counts
    assert beside(done.paths[0], "ieeg.json")["ElectricalStimulation"] is False


def test_further_runs_join_a_dataset_which_stays_valid_and_keeps_its_edits(place, tmp_path):
    pytest.importorskip("bids_validator_deno")
    root = shutil.copytree(place / "bids", tmp_path / "bids")
    (root / "participants.tsv").write_text("participant_id\tsex\tsite\nsub-01\tF\tnorth\n")
    (root / "README").rename(root / "README.md")
    before = contents(root)
    with pytest.raises(RtrippleError, match=r"already, as sub-01_task-freerecall_run-01"):
        export(place / "run", root, task="free recall")
    for options, problem in ({"session": "2"}, "no sessions"), ({"task": "FreeRecall"}, "case"):
        with pytest.raises(RtrippleError, match=problem):
            export(place / "run", root, **options)
    assert contents(root) == before

    night = 8 * 3600 * 1000
    samples = stored_run(tmp_path / "resumed", session(night), channels=CHANNELS | {"RH1": {}})
    first, second = export(tmp_path / "resumed", root, task="free recall").paths
    assert (first.name[-16:], second.name[-16:]) == ("run-02_ieeg.vhdr", "run-03_ieeg.vhdr")
    assert second.with_suffix(".eeg").read_bytes() == samples[GAP[0] :].tobytes()
    assert onsets(beside(first, "events.tsv"))[STIMULATION] == [1]
    assert onsets(beside(second, "events.tsv"))[STIMULATION] == [0.437]
    export(ROOT / "tests/released/0.1.0/live-run", root, "02", session="a", sex="m")

    after = contents(root)
    assert all(after[path].startswith(data) for path, data in before.items())
    grown = {path.name for path, data in before.items() if after[path] != data}
    assert grown == {"participants.tsv", "sub-01_scans.tsv", "sub-01_electrodes.tsv"}
    assert after[root / "participants.tsv"].endswith(b"north\nsub-02\tM\tn/a\n")
    assert bids_errors(root) == []


def test_a_replay_is_exported_with_its_recording_and_no_other(place, tmp_path):
    samples = stored_run(tmp_path / "source")
    other = {"origin": "replay", "recording": str(tmp_path / "source")}
    scaled = CONFIG | {"montage": {"unit": "mV"}}
    for name, events in ("replay", session()), ("of-another", session(gap=1400)):
        stored_run(tmp_path / name, events, scaled, **other)
        (tmp_path / name / "signal.vhdr").unlink()
    with pytest.raises(RtrippleError, match="gaps"):
        export(tmp_path / "of-another", tmp_path / "bids")
    (tmp_path / "source").rename(tmp_path / "moved")
    with pytest.raises(RtrippleError, match="no longer there"):
        export(tmp_path / "replay", tmp_path / "bids")
    done = export(tmp_path / "replay", tmp_path / "bids", recording=tmp_path / "moved")
    assert any("pulses are not listed" in remark for remark in done.remarks)
    assert str(tmp_path).casefold() not in all_text(tmp_path / "bids")
    with open_recording(done.paths[0]) as again:
        np.testing.assert_allclose(again.read(0, 9), samples[:9] * ([1000] * 5 + [1]), rtol=1e-6)


def test_a_channel_is_bad_by_its_share_of_the_stored_samples_in_every_part_of_a_run(tmp_path):
    events = [
        *(Event("channel", 100, name, "flat") for name in ("LH1", "LH2")),
        Event("command", 2000, reason="resume", value="killed", id=2),
        Event("gap", 2000, onset=2000, length=60_000),
        Event("channel", 62_100, "LH2", "flat"),  # LH1 was mended in the break
    ]
    stored_run(tmp_path / "run", events)
    channels = beside(export(tmp_path / "run", tmp_path / "bids").paths[0], "channels.tsv")
    assert list(channels["status"][:3]) == ["good", "bad", "good"]


def test_a_killed_run_without_events_or_all_of_its_signal_is_exported(tmp_path):
    stored_run(tmp_path / "empty", [])
    stored_run(tmp_path / "short", [Event("marker", 9000, value="\0\ud800", onset=9000)])
    for name in "bids", "a.nwb":
        assert export(tmp_path / "empty", tmp_path / f"empty-{name}").counts == {}
        done = export(tmp_path / "short", tmp_path / f"short-{name}")
        assert done.counts == {"marker": 1} and "go on to 9 s" in " ".join(done.remarks)


def test_what_is_there_is_never_overwritten(place):
    before = contents(place)
    for out, problem in ("run.nwb", "already exists"), ("run", "no BIDS dataset"):
        with pytest.raises(RtrippleError, match=problem):
            export(place / "run", place / out)
    with claim(place / "run", RUN), pytest.raises(RtrippleError, match="still going on"):
        export(place / "run", place / "early.nwb")
    said = rtripple("export", place / "run", "--to=edf", "--out=a", "--subject=1", ok=False)
    assert "expected bids or nwb" in said.stderr and contents(place) == before


def test_scalp_eeg_is_not_passed_off_as_intracranial(tmp_path):
    stored_run(tmp_path / "run", [], {}, {"Fz": {}, "Cz": {}, "Pz": {}})
    with pytest.raises(RtrippleError, match="no intracranial contact"):
        export(tmp_path / "run", tmp_path / "bids")
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    out = tmp_path / "a.nwb"
    with pytest.raises(RtrippleError, match="already exists"), drafts.drafted(out) as draft:
        draft.write_text("ours")
        out.write_text("theirs")
    assert contents(tmp_path) == {out: b"theirs"}


@pytest.mark.parametrize(
    "wrong",
    [{"subject": "../a"}, {"task": "_"}, {"age": 1984}, {"sex": "x"}, {"keep": ("all",)}],
    ids=str,
)
def test_a_wrong_option_is_named(wrong):
    with pytest.raises(RtrippleError, match=f"--{next(iter(wrong))} is"):
        ExportOptions(**{"subject": "01"} | wrong)


KILLED = """
import os, pathlib, sys
from rtripple.study.export.drafts import drafted

def die(*_):
    os.kill(os.getpid(), 9)

def move_once(source, target):
    os.replace(source, target)
    die()

with drafted(pathlib.Path(sys.argv[1])) as draft:
    draft.mkdir()
    for name in "a", "b":
        (draft / name).write_text(name)
    pathlib.Path.replace = move_once if sys.argv[2] == "moving" else die()
"""


@pytest.mark.parametrize(("moment", "left"), [("writing", set()), ("moving", {"a", "b"})])
def test_a_killed_export_leaves_all_or_nothing(tmp_path, moment, left):
    needs_posix()
    killed = subprocess.run([sys.executable, "-c", KILLED, tmp_path, moment])
    assert killed.returncode == -9
    wait_for(lambda: {path.name for path in tmp_path.iterdir()} == left, 20)
