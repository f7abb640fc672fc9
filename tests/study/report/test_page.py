import json
import sys
from dataclasses import replace

import numpy as np
import pytest

from rtripple import Config, Event, RtrippleError
from rtripple.config import with_settings
from rtripple.study.methods import detect_ripples
from rtripple.study.report import ReportOptions, write_report
from rtripple.study.report.page import PageSection, PageTable
from rtripple.study.report.saving import save as save_page
from rtripple_sim.synthetic import Scenario, save, simulate, waveforms
from support.report import RATE, Page, marker, numbers, ripple, write_run

READY, END = Event("calibrated", 10 * RATE), Event("end", 130 * RATE)


def test_a_live_run_shows_its_triggers_latency_and_faults(tmp_path):
    timing = {"median": 0.1, "p99": 0.4, "max": 2.5}
    events = [
        *(READY, END, ripple(20), ripple(30), ripple(40, verdict="spike")),
        Event("armed", 11 * RATE),
        Event("trigger", 20_020, "A1", id=1),
        Event("sent", 20_020, id=1, details={"latency_ms": 1.5, "compute_ms": 0.25}),
        Event("sham", 30_020, "A1", id=2),
        Event("withheld", 40_020, "A1", "lockout"),
        Event(
            "stats", 50_000, details={"block_samples": 2, "compute_ms": timing, "age_ms": timing}
        ),
        Event("gap", 60_000, onset=60_000, length=10_000),
        Event("channel", 80_000, "A2", "flat"),
        Event("channel", 100_000, "A2", "recovered"),
        Event("command", 110_000, reason="recalibrate"),
        Event("calibrated", 120_000),
    ]
    folder = write_run(tmp_path / "run", events)
    page = Page(write_report(folder))
    assert "10 s missing" in page.text["Faults and commands"]
    assert "not stored" in page.text["Gallery"] and "no markers" in page.text["Task phases"]
    outcomes = [(r["outcome"], r["reason"], r["count"]) for r in numbers(folder, "triggers")]
    assert outcomes == [("trigger", "n/a", "1"), ("sham", "n/a", "1"), ("withheld", "lockout", "1")]
    worst = [float(row["max_ms"]) for row in numbers(folder, "latency")]
    assert worst == pytest.approx([20, 0.25, 1.5, 2.5, 2.5])
    # Less two calibrations, a gap and two blankings that settle; for A2, its flat time too.
    searched = [float(row["searched_s"]) for row in numbers(folder, "channels")]
    assert searched == pytest.approx([99.14, 79.14])

    write_report(folder, ReportOptions(confirmed_only=True, channels="a1"))
    assert [row["ripples"] for row in numbers(folder, "channels")] == ["2"]


@pytest.mark.parametrize(
    "events", [[], [marker(1, "x")], [READY, replace(ripple(20), length=None, details={})]]
)
def test_a_killed_run_gets_a_report(tmp_path, events):
    folder = write_run(tmp_path / "run", events, channels=["A1"])
    (folder / "events.tsv").unlink()
    with (folder / "log.jsonl").open("ab") as log:
        log.write(b'{"kind":"ripp')
    page = Page(write_report(folder))
    assert "was killed" in page.text["Summary"]
    assert all(text.strip() for text in page.text.values())


def test_a_killed_run_is_read_from_its_own_signal_across_a_gap(tmp_path):
    gap = Event("gap", 15 * RATE, onset=15 * RATE, length=7 * RATE)
    times = [14.9, 25, 28, 31]  # the first is too near the gap to be averaged
    folder = write_run(tmp_path / "run", [READY, gap, *map(ripple, times)])
    stored = np.random.default_rng(0).normal(5000, 1, (31 * RATE, 2)).astype("<f4")
    stored[20_000:20_100, 1] = np.nan
    for time_s in times[1:]:
        waveforms.add(
            stored[:, 0], waveforms.ripple(RATE, 100, 0.05, np.pi), (time_s - 7) * RATE, 30
        )
    stored.tofile(folder / "signal.eeg")
    (folder / "signal.vhdr").touch()
    page = Page(write_report(folder))
    assert "Mean of 3 drawn at random" in page.text["Mean ripple"]
    trough = min(float(row["raw_uv"]) for row in numbers(folder, "mean-waveform"))
    assert trough == pytest.approx(-30, abs=3)
    assert float(numbers(folder, "channels")[0]["searched_s"]) == 21
    assert [row["channel"] for row in numbers(folder, "noise-floor")] == ["A1"]


def test_users_text_stays_text(tmp_path):
    names = ["<b>A", "$\\x$ 海"]
    texts = ["recall/<script>", "recall/$\\frac$", "_hidden\x1b", "=cmd()"]
    events = [READY, END, Event("command", 0, reason="note", value="</table><iframe>")]
    events += [marker(14 + 2.5 * i, texts[i % 4]) for i in range(40)]
    events += [ripple(11 + 0.7 * i, names[i % 2]) for i in range(160)]
    config = with_settings(Config(), {"trigger.windows": [{"open": "</pre><video>", "close": "x"}]})
    folder = write_run(
        tmp_path / ("&lt;i&gt;" if sys.platform == "win32" else "<i>"), events, names, config
    )
    page = Page(write_report(folder))
    assert not page.tags & {"script", "iframe", "video", "i"}
    assert all(link.startswith(("#", "data:image/")) for link in page.links)
    assert "<b>A" in page.text["Channel quality"] and names[1] in page.pictures["Timeline"][0]
    assert all(text in page.pictures["Marker-locked rate"][0] for text in texts[:2])
    assert "'=cmd()" in {row["marker"] for row in numbers(folder, "marker-locked-rate")}

    page = Page(write_report(folder, ReportOptions(recall="nothing")))
    assert "Name them with --recall" in page.text["Pre-recall effect"]
    assert not (folder / "report-tables" / "pre-recall.tsv").exists()


def test_what_every_row_shares_is_said_once_and_a_section_of_files_is_not_shown(tmp_path):
    rows = [("<b>all", 617, p) for p in (0.1, 0.2, 0.3)]
    columns = {"region": "Region", "patients": "Patients", "p": "p"}
    sections = [
        PageSection("Tests", [PageTable(columns, rows, "tests")]),
        PageSection("Files", [PageTable(columns, rows, "files", shown=0)]),
    ]
    page = Page(save_page(tmp_path, "run", sections, ()))
    assert page.text["Tests"].count("617") == page.text["Tests"].count("<b>all") == 1
    assert "Files" not in page.text and len(numbers(tmp_path, "files")) == 3


def test_many_channels_and_ripples_make_a_small_page(tmp_path):
    rng, names = np.random.default_rng(0), [f"C{i}" for i in range(256)]
    events = [ripple(t, str(rng.choice(names))) for t in rng.uniform(10, 129, 8000)]
    folder = write_run(tmp_path / "run", [READY, END, *events], names)
    assert write_report(folder).stat().st_size < 2e6
    assert sum(int(row["ripples"]) for row in numbers(folder, "channels")) == 8000
    assert min(float(row["p_holm"]) for row in numbers(folder, "coupling")) > 0.05


def test_an_offline_detection_whose_recording_moves(tmp_path):
    scenario = Scenario(duration_s=40, rate=4000, channels=3, lead_in_s=0, task=False)
    save(simulate(scenario), tmp_path / "a.edf")
    config = with_settings(Config(), {"montage.reference": "bipolar", "montage.bad": ["LH1"]})
    detect_ripples(tmp_path / "a.edf", "vaz", config).write(folder := tmp_path / "run")
    moved = (tmp_path / "a.edf").rename(tmp_path / "b.edf")
    page = Page(write_report(folder, ReportOptions(recording=moved)))
    assert "LH2-LH3" in page.pictures["Gallery"][0] and page.pictures["Noise floor"]
    peak = max(numbers(folder, "mean-spectrum"), key=lambda row: float(row["power_db"]))
    assert 85 < float(peak["frequency_hz"]) < 120

    save(simulate(replace(scenario, channels=2)), tmp_path / "other.edf")
    with pytest.raises(RtrippleError, match="not those of this run"):
        write_report(folder, ReportOptions(recording=tmp_path / "other.edf", noise_floor_s=0))


def test_a_config_from_another_version_is_named(tmp_path):
    log = write_run(tmp_path / "run", [END]) / "log.jsonl"
    log.write_text(log.read_text().replace('"band_hz"', '"future_hz"'))
    with pytest.raises(RtrippleError, match="future_hz"):
        write_report(log.parent)


def test_a_damaged_result_is_named_and_a_wrong_folder_refused(tmp_path):
    with pytest.raises(RtrippleError, match="not a run folder"):
        write_report(tmp_path)
    with pytest.raises(RtrippleError, match="holds no validation"):
        write_report(tmp_path, ReportOptions(results=[tmp_path]))
    partial = {"format": "rtripple-validation", "format_version": 1}
    (tmp_path / "validation.json").write_text(json.dumps(partial))
    assert "cannot be read" in Page(write_report(tmp_path)).text["Validation"]
