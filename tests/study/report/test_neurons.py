import numpy as np
import pytest

from rtripple import Config, Event, RtrippleError
from rtripple.study.analysis.run.analysed import analysed
from rtripple.study.analysis.units.run.neurons import Neurons
from rtripple.study.analysis.units.run.tables import TABLES, unit_tables
from rtripple.study.report import ReportOptions, write_group_report, write_report
from rtripple_sim.synthetic.neurons import Planted
from rtripple_sim.synthetic.session import simulate_session
from support import rtripple
from support.nulls import untried_p_values
from support.report import RATE, Page, marker, numbers, ripple, write_run

ONSETS = np.arange(11, 190, 1.3)
CUES = np.cumsum(np.random.default_rng(0).uniform(3, 9, 30))


def test_a_simulated_session_shows_what_was_planted(tmp_path):
    config = Config(trigger={"mode": "sham", "max_per_min": 2})
    simulate_session(
        tmp_path, 15, 900, Planted(locking=1.5, replay=0.5), micro_s=150, config=config
    )
    run, micro = tmp_path / "run", tmp_path / "micro" / "signal.vhdr"
    quick = "--noise-floor-s", 0, "--micro-s", 110, "--channel", "LH1"
    rtripple("report", run, "--units", tmp_path / "units", "--micro", micro, *quick)
    units = numbers(run, "units")
    assert [row["unit"] for row in units] == list(map(str, range(15)))
    assert 2.2 < np.median([float(row["ripple_gain"]) for row in units]) < 3.3
    kinds = ("firing", "decision", "cell", "phase", "micro", "replay")
    p = {row["measure"]: row["p"] for kind in kinds for row in numbers(run, f"unit-{kind}-tests")}
    planted = (
        *("gain just before shams", "share of object cells", "share of place cells"),
        *("PPC with own wire, spikes cut out: ripple", "micro-macro synchrony"),
        *("r of rate and envelope: wires without units", "replay: matching index"),
    )
    assert [name for name in planted if float(p[name]) > 0.02] == []
    assert float(p["gain just before rejected events"]) > 0.001
    sizes = (row for row in numbers(run, "unit-firing-tests") if "size" in row["measure"])
    assert float(next(sizes)["value"]) > 0.1
    assert len(numbers(run, "unit-bimodality-tests")) == 3
    assert [row["phase"] for row in numbers(run, "phases")][:2] == ["cue", "encoding"]
    assert {path.stem for path in run.glob("report-tables/unit*")} == set(TABLES) - {
        "unit-rest-tests"
    }
    assert untried_p_values(run) == set()
    pictures = Page(run / "report.html").pictures
    assert all(pictures[title] for title in ("Firing in ripples", "Coactivity", "Bursts", "Replay"))


def small_run(folder, clock=lambda times: times, seed=0):
    """Unit `<i>` fires once in every ripple, besides as unit 2 does."""
    events = [Event("calibrated", 10 * RATE), Event("end", 200 * RATE), *map(ripple, ONSETS)]
    write_run(folder, events + [marker(time_s, "cue") for time_s in CUES])
    calm = np.random.default_rng(seed).uniform(0, 200, 600)
    trains = {"<i>": np.r_[calm, ONSETS + 0.025], "2": calm}
    rows = [f"{name},{time_s}" for name, times in trains.items() for time_s in clock(times)]
    (folder / "u.csv").write_text("\n".join(["unit,time", *rows]))
    return folder


def test_a_second_amplifiers_clock_is_aligned_and_a_misfit_is_refused(tmp_path):
    run = small_run(tmp_path / "run", lambda times: 5000 + 1.0002 * times)
    with pytest.raises(RtrippleError, match=r"do not fit a run of 200 s.*--unit-markers"):
        write_report(run, ReportOptions(units=run / "u.csv"))
    (run / "m.csv").write_text("\n".join(["time,value", *(f"{5000 + 1.0002 * t},1" for t in CUES)]))
    (run / "i.csv").write_text("unit,region,hemisphere\n2,CA1,L")
    options = ReportOptions(
        units=run / "u.csv", unit_markers=run / "m.csv", unit_info=run / "i.csv"
    )
    page = Page(write_report(run, options))
    assert "aligned on 30 markers" in page.text["Units"] and "i" not in page.tags
    first, second = numbers(run, "units")
    assert first["unit"] == "<i>" and float(first["p"]) < 1e-9 < 0.01 < float(second["p"])
    assert (second["region"], second["hemisphere"]) == ("CA1", "left")
    assert float(numbers(run, "unit-clock")[0]["drift_ppm"]) == pytest.approx(-200, abs=5)


def test_spike_times_in_milliseconds_are_named_as_such(tmp_path):
    run = small_run(tmp_path / "run", lambda times: 1000 * times)
    assert "in milliseconds" in rtripple("report", run, "--units", run / "u.csv", ok=False).stderr


def test_the_tables_can_be_had_without_a_page(tmp_path):
    run = small_run(tmp_path / "run")
    with analysed(run, ReportOptions(units=run / "u.csv")) as opened:
        tables = unit_tables(Neurons(opened), ["units", "unit-firing-tests", "unit-replay"])
    assert list(tables) == ["units", "unit-firing-tests"] and not list(run.glob("report*"))
    assert tables["units"].query("p_fdr < 0.05")["unit"].tolist() == ["<i>"]
    assert tables["unit-firing-tests"].loc[0, "cases"] == len(ONSETS)


def test_a_group_pools_units_by_patient(tmp_path):
    rows = [f"{small_run(tmp_path / str(n), seed=n).name},p{n % 3},{n}/u.csv" for n in range(4)]
    (tmp_path / "runs.csv").write_text("\n".join(["run,patient,units", *rows]))
    page = Page(write_group_report(tmp_path / "runs.csv", tmp_path / "out"))
    assert untried_p_values(tmp_path / "out", is_group=True) == set()
    gain = numbers(tmp_path / "out", "unit-tests")[0]
    assert gain["patients"] == "3" and float(gain["low"]) > 0
    assert len(numbers(tmp_path / "out", "units")) == 8 and page.pictures["Units around ripples"]
