"""What a notebook gets from `rtripple.replay` and `rtripple.load_run`."""

import inspect
import pickle
import shutil
import sys
import tempfile
from datetime import UTC, datetime

import mne
import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from pandas.testing import assert_frame_equal

import rtripple
from rtripple import Event, RtrippleError, analysis
from rtripple.dsp.referencing import SETTLE_S
from rtripple.recordings import ArrayRecording
from rtripple.runlog.folder import open_run
from rtripple.study.analysis.from_runs import FROM_A_RUN
from rtripple.study.methods import detect_ripples
from rtripple.study.result.for_mne import _own_samples
from rtripple_sim.replay import replay_events
from rtripple_sim.synthetic import Scenario, simulate
from support import ROOT
from support.report import marker, ripple, write_run

RATE = 1000
NAMES = ["LH1", "LH2", "LH3"]
QUICK = {"detector.calibration_s": 5}
LIVE_RUN = ROOT / "tests" / "released" / "0.2.0" / "live-run"


@pytest.fixture(scope="module")
def signal():
    scenario = Scenario(duration_s=25, rate=RATE, channels=3, lead_in_s=6, ripples_per_min=50)
    return simulate(scenario).signal


@pytest.fixture(scope="module")
def run(signal):
    return rtripple.replay(signal, QUICK, rate=RATE, channels=NAMES, markers=[(12, "cue")])


def raw_of(signal, types="seeg", first_samp=0, volts_per_uv=1e-6):
    info = mne.create_info(NAMES, RATE, types)
    return mne.io.RawArray(signal.T.astype(float) * volts_per_uv, info, first_samp, verbose="error")


def calibrated_s(result):
    return result.events.query("trial_type == 'calibrated'")["decided"].item()


def found(result):
    return list(zip(result.ripples["channel"], result.ripples["decided"], strict=True))


def test_a_raw_an_array_either_way_and_a_file_give_the_same_ripples(signal, run, tmp_path):
    raw = raw_of(signal)
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    assert len(found(run)) > 20
    for source, more in [
        (raw, {}),
        (raw.get_data(), {"rate": RATE, "channels": np.array(NAMES), "unit": "V"}),
        (raw_of(signal, "misc"), {"unit": "V"}),
        (tmp_path / "a_raw.fif", {}),
    ]:
        assert found(rtripple.replay(source, QUICK, **more)) == found(run)
    events = replay_events(raw, rtripple.Config(detector={"calibration_s": 5}))
    assert sum(event.kind == "ripple" for event in events) == len(run.ripples)


def test_without_out_nothing_stays_on_disk(signal, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert len(rtripple.replay(raw_of(signal), QUICK).epochs())
    assert not list(tmp_path.iterdir())


def test_a_kept_run_loads_as_it_was_and_takes_its_signal_back(signal, tmp_path):
    raw = raw_of(signal)
    kept = rtripple.replay(raw, QUICK, tmp_path / "run")
    loaded = rtripple.load_run(tmp_path / "run")
    assert_frame_equal(loaded.events, kept.events)
    with pytest.raises(RtrippleError, match=r"no signal.*recording=raw"):
        loaded.epochs()
    again = rtripple.load_run(tmp_path / "run", recording=raw).epochs()
    np.testing.assert_array_equal(again.get_data(), kept.epochs().get_data())
    with pytest.raises(RtrippleError, match="lasts"):
        rtripple.load_run(tmp_path / "run", recording=raw.copy().crop(0, 10))
    with pytest.raises(RtrippleError, match="already exists"):
        rtripple.replay(raw, QUICK, tmp_path / "run")


@pytest.mark.parametrize("date", [None, datetime(2020, 1, 2, tzinfo=UTC)])
def test_all_lines_up_with_a_cropped_raw_that_has_pauses_and_is_on_disk(signal, date, tmp_path):
    whole = raw_of(signal, first_samp=7000).set_meas_date(date)
    whole.save(tmp_path / "a_raw.fif", verbose="error")
    raw = mne.io.read_raw(tmp_path / "a_raw.fif", verbose="error").crop(0.5)
    texts = ["BAD_ACQ_SKIP", "cue", "BAD_ACQ_SKIP", "BAD_chewing"]
    raw.set_annotations(mne.Annotations([0, 9, 12, 18], [0.2, 0, 1, 3], texts))
    run = rtripple.replay(raw, QUICK)
    assert not raw.preload
    assert run.markers.set_index("value")["onset"]["cue"] == 9

    ours, expected = run.to_raw(), raw.get_data()
    expected[:, :200] = expected[:, 12_000:13_000] = 0
    np.testing.assert_allclose(ours.get_data(), expected, atol=1e-9)
    assert (ours.first_samp, ours.info["meas_date"]) == (raw.first_samp, date)
    np.testing.assert_allclose(
        ours.copy().crop(3).pick(1).get_data(), expected[1:2, 3000:], 0, 1e-9
    )

    for annotated in ours, raw.set_annotations(run.annotations()):
        events, codes = mne.events_from_annotations(annotated, verbose="error")
        assert set(codes) == {"marker/cue", "ripple/LH1", "ripple/LH2", "ripple/LH3"}
        onsets_s = np.sort([9, *run.ripples["onset"]])
        assert (events[:, 0] - raw.first_samp) / RATE == pytest.approx(onsets_s, abs=0.0021)

    epochs = run.epochs(tmin=-0.1, tmax=0.1)
    peaks_s = epochs.metadata["peak"]
    assert run.ripples["peak"].between(18, 21).any() and not peaks_s.between(18, 21).any()
    at_peaks = expected[:, np.round(peaks_s * RATE).astype(int)].T
    np.testing.assert_allclose(epochs.get_data()[:, :, 100], at_peaks, atol=1e-9)


def test_bad_and_other_channels_are_left_out_and_pairs_are_subtracted(signal):
    raw = raw_of(signal, ["ecog", "ecog", "ecg"])
    paired = rtripple.replay(raw, {"montage": {"reference": "bipolar"}} | QUICK).to_raw()
    assert (paired.ch_names, paired.get_channel_types()) == (["LH1-LH2"], ["ecog"])
    np.testing.assert_allclose(paired.get_data(units="uV")[0], signal[:, 0] - signal[:, 1], 0, 1e-3)
    raw.info["bads"] = ["LH1"]
    assert list(rtripple.replay(raw, QUICK).summary().index) == ["LH2"]
    with pytest.warns(UserWarning, match="Not searched.*EKG"):  # only its name says so
        rtripple.replay(signal, QUICK, rate=RATE, channels=["LH1", "LH2", "EKG"])


def test_a_raw_that_is_cropped_afterwards_gives_no_shifted_epochs(signal):
    raw = raw_of(signal)
    run = rtripple.replay(raw, QUICK)
    raw.crop(1)
    with pytest.raises(RtrippleError, match="cropped"):
        run.epochs()


def test_events_on_one_sample_each_get_an_epoch(tmp_path):
    rejected = Event("rejected", 3000, "A1", "spike", id=9, onset=2990, length=10)
    folder = write_run(tmp_path / "run", [ripple(1.0), ripple(1.0, "A2"), marker(1, "x"), rejected])
    header = open_run(folder).header
    zeros = np.zeros((100 * RATE, len(header["channels"])))
    run = rtripple.load_run(folder, recording=zeros)
    assert [len(run.epochs()[name]) for name in ("A1", "A2")] == [1, 1]
    epochs = mne.Epochs(run.to_raw(), verbose="error")
    assert set(epochs.event_id) == {"ripple/A1", "ripple/A2", "marker/x"}
    assert epochs["marker"].events[0, 0] == RATE
    assert list(run.annotations("rejected").description) == ["rejected/spike/A1"]


@given(st.lists(st.integers(0, 12), max_size=12))
def test_no_two_events_share_a_sample_and_none_moves_further_than_it_must(wanted):
    rows = pandas.DataFrame({"trial_type": ["ripple"] * len(wanted)})
    samples = _own_samples(rows, wanted, 1).tolist()
    assert len(set(samples)) == len(wanted)
    for asked, got in zip(wanted, samples, strict=True):
        assert asked <= got and set(range(asked, got)) <= set(samples)


def test_a_live_run_loads_and_replays_with_its_own_config(tmp_path):
    live = rtripple.load_run(shutil.copytree(LIVE_RUN, tmp_path / "run"))
    fates = live.triggers.fillna({"delivery": ""})[["trial_type", "delivery"]]
    assert set(fates.itertuples(index=False)) == {("trigger", "sent"), ("sham", "")}
    with pytest.warns(UserWarning, match=r"At \d+.\d s: Activity"):  # it ends in a seizure
        again = rtripple.replay(tmp_path / "run", {"trigger.mode": "monitor"})
    assert again.triggers.empty and len(again.markers) == len(live.markers)
    assert (again.summary()["searched_s"] > live.summary()["searched_s"]).all()
    assert len(live.select("LH3").epochs(["trigger", "sham"])) == len(live.triggers)


def test_rates_count_only_the_time_that_was_searched(signal):
    broken = signal.copy()
    broken[15_000:, 2] = 0
    recording = ArrayRecording(broken, RATE, NAMES, segments=[(0, 10_000), (40_000, 15_000)])
    run = rtripple.replay(recording, QUICK)
    table = run.summary()
    settling_s = run.events.query("trial_type == 'blind'")["duration"].sum()
    expected_s = np.array([25, 25, 15]) - calibrated_s(run) - settling_s
    assert list(table["searched_s"]) == pytest.approx(expected_s, abs=0.1)
    assert table["per_min"].tolist() == pytest.approx(60 * table["ripples"] / table["searched_s"])
    assert "flat" in table["flags"]["LH3"] and not table["flags"]["LH1"]


def test_a_run_without_ripples_has_its_tables_and_says_why(signal, run):
    with pytest.warns(UserWarning, match="before calibration"):
        empty = rtripple.replay(signal[:2000], rate=RATE)
    assert empty.ripples.empty and list(empty.ripples) == list(run.ripples)
    assert empty.summary()["per_min"].isna().all() and not len(empty.to_raw().annotations)
    with pytest.raises(RtrippleError, match="no ripple events"):
        empty.epochs()
    pyplot.close(empty.plot())


def test_the_plot_shows_every_ripple(run):
    figure = run.plot()
    ticks = figure.axes[1].collections[-1].get_segments()
    assert [tick[0, 0] for tick in ticks] == run.ripples["peak"].tolist()
    assert len(figure.axes) == 2 + 2 * 4
    pyplot.close(figure)


def test_a_papers_method_gives_the_same_shape(signal, run):
    raw = raw_of(signal)
    kunz, released = rtripple.replay(raw, method="kunz"), detect_ripples(raw, "kunz")
    assert kunz.ripples.dtypes.equals(run.ripples.dtypes)
    assert_frame_equal(released.summary(), kunz.summary())
    assert sum(event.kind == "ripple" for event in released.events()) == len(released.epochs()) > 9
    seconds = [own.seconds for own in released.channels]
    assert kunz.summary()["searched_s"].tolist() == pytest.approx(seconds)
    assert analysis.ripple_attributes(released).ripples == len(kunz.ripples)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: rtripple.replay(x), "no sampling rate"),
        (lambda x: rtripple.replay(x, RATE), "goes in rate="),
        (lambda x: rtripple.replay(x, rate=RATE, channels=["A"]), "3 channels.*1 are named"),
        (lambda x: rtripple.replay(x * 1e-6, rate=RATE), 'unit="V"'),
        (lambda x: rtripple.replay(x[None], rate=RATE), "shape"),
        (lambda x: rtripple.replay(x, rate=RATE, markers=[1.5]), "pairs"),
        (lambda x: rtripple.replay(x, {"montage.refrence": "none"}, rate=RATE), "reference"),
        (lambda x: rtripple.replay(None), "NoneType"),
        (lambda x: rtripple.replay(raw_of(x, volts_per_uv=1)), "montage.gain"),
        (lambda x: rtripple.replay(raw_of(x), unit="V"), "states its unit"),
        (lambda x: rtripple.replay(raw_of(x), channels=["LH1"]), "montage.channels"),
        (lambda x: rtripple.replay(mne.make_fixed_length_epochs(raw_of(x))), "Give the Raw"),
        (lambda x: list(replay_events(x)), "ArrayRecording"),
    ],
)
def test_bad_input_gets_one_clear_error(signal, call, words):
    with pytest.raises(RtrippleError, match=words):
        call(signal)


def test_a_missing_extra_is_named(signal, run, monkeypatch):
    for module in ("mne", "matplotlib", "pandas"):
        monkeypatch.setitem(sys.modules, module, None)
    for call in run.epochs, run.plot, lambda: rtripple.replay(signal, rate=RATE):
        with pytest.raises(RtrippleError, match=r"rtripple\[report\]"):
            call()


def test_an_analysis_of_a_run_is_that_of_its_times_and_spans(run):
    peaks = [run.select(name).ripples["peak"].to_numpy() for name in NAMES]
    searched = [[calibrated_s(run) + SETTLE_S, 25]]
    np.testing.assert_allclose(
        analysis.marker_locked_rate(run, [6, 12]).rate_hz,
        analysis.marker_locked_rate(peaks, [6, 12], searched=3 * [searched]).rate_hz,
    )
    np.testing.assert_equal(
        analysis.coupling(run.select("LH1"), run.select("LH2")),
        analysis.coupling(peaks[0], peaks[1], searched),
    )
    with pytest.raises(RtrippleError, match=r"one channel.*select\('LH1'\)"):
        analysis.delta_phase_locking(run)
    with pytest.raises(RtrippleError, match="no run as `markers_s`"):
        analysis.marker_locked_rate(run, run)
    assert pickle.loads(pickle.dumps(analysis.coupling)) is analysis.coupling


@pytest.mark.parametrize("name", FROM_A_RUN)
def test_each_listed_analysis_takes_a_run(name, run):
    rng = np.random.default_rng(0)
    trains = [np.sort(rng.uniform(0, 25, 200)) for _ in range(3)]
    trials = np.array([[7, 10], [11, 14], [15, 18], [19, 22]])
    others = {
        **dict.fromkeys(("markers_s", "recalls_s", "peaks_s"), trials[:, 0] + 1.0),
        **dict.fromkeys(("spikes_s", "first_s"), trains[0]),
        **dict.fromkeys(("trials", "periods"), trials),
        "second_s": trains[1],
        "trains_s": trains,
        "phases": {"all": trials},
        "burst_z": np.ones(4),
        "analytic": np.exp(2j * np.pi * rng.random((3, 25 * RATE))),
        "rate": RATE,
    } | dict.fromkeys(FROM_A_RUN[name], run.select("LH1"))
    parameters = inspect.signature(getattr(analysis, name)).parameters
    assert set(FROM_A_RUN[name]) <= set(parameters)
    needed = [key for key, own in parameters.items() if own.default is own.empty]
    assert getattr(analysis, name)(*(others[key] for key in needed)) is not None
