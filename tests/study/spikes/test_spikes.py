"""Units from each sorter's files, from a wide-band signal, and on another clock."""

import shutil
import struct
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from rtripple import RtrippleError
from rtripple.recordings import ArrayRecording, Marker, open_recording
from rtripple.study.spikes import align_clocks, crossings, read_units
from rtripple.study.spikes.wires import columns_of
from support import shared
from support.recordings import counts, nev, nsx

TIMES = np.array([0.5, 1.0, 1.5, 2.0, 2.5, 3.0])
LABELS = np.array([7, 3, 7, 0, 3, 7])
SHAPES = np.outer(np.ones(6), [0, -50, 25, 0]) + np.random.default_rng(0).normal(size=(6, 4))


def found(path):
    return {unit.id: unit.times_s.round(6).tolist() for unit in read_units(path).units}


def test_a_sortings_frame_is_a_table_that_reads_back(tmp_path):
    (tmp_path / "in.csv").write_text("unit,wire,time\nb,LA1,2\na,RA1,1.5\nb,LA1,0.5")
    spikes = read_units(tmp_path / "in.csv").to_frame()
    assert spikes["wire"].tolist() == ["LA1", "LA1", "RA1"]
    spikes.to_csv(tmp_path / "out.csv", index=False)
    assert found(tmp_path / "out.csv") == {"b": [0.5, 2], "a": [1.5]}


def test_phy_is_read_without_running_its_params(tmp_path):
    np.save(tmp_path / "spike_times.npy", (TIMES * 25_000).astype(np.uint64)[:, None])
    np.save(tmp_path / "spike_templates.npy", LABELS)
    (tmp_path / "params.py").write_text(
        f"open({str(tmp_path / 'ran')!r}, 'w')\nsample_rate = 25000.\n"
    )
    (tmp_path / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n0\tgood\n3\tmua\n7\tmua\n")
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tgroup\n0\tnoise\n7\tgood\n")
    assert found(tmp_path) == found(tmp_path / "params.py") == {"3": [1, 2.5], "7": [0.5, 1.5, 3]}
    assert [unit.kind for unit in read_units(tmp_path).units] == ["multi", "single"]
    assert not (tmp_path / "ran").exists()
    np.save(tmp_path / "spike_clusters.npy", LABELS[:3])
    with pytest.raises(RtrippleError, match="6 spike times and 3 labels"):
        read_units(tmp_path)
    (tmp_path / "params.py").write_text("sample_rate = __import__('os').getpid()")
    with pytest.raises(RtrippleError, match="sample_rate = 30000"):
        read_units(tmp_path)


def test_kilosort_that_phy_never_opened_has_its_wires_from_the_templates(tmp_path):
    folder = tmp_path / "sorter_output"
    folder.mkdir()
    templates = np.zeros((8, 2, 3))
    templates[[0, 3, 7], 0, [0, 2, 1]], templates[7, 0, 0] = -10, -6
    arrays = {"spike_times": TIMES * 30_000, "templates": templates, "channel_map": [4, 5, 9]}
    arrays["whitening_mat_inv"] = np.diag([2.0, 1, 1])
    for name, values in arrays.items():
        np.save(folder / name, values)
    with pytest.raises(RtrippleError, match=r"needs a params\.py"):
        read_units(tmp_path)
    (folder / "params.py").write_text("sample_rate = np.float64(30000.0)")
    with pytest.raises(RtrippleError, match="neither spike_clusters"):
        read_units(tmp_path)
    np.save(folder / "spike_templates", LABELS)
    assert {u.id: u.column for u in read_units(tmp_path).units} == {"0": 4, "3": 9, "7": 4}


def test_a_curated_copy_of_wave_clus_is_read_in_place_of_the_first(tmp_path):
    savemat(tmp_path / "times_LH1.mat", {"cluster_class": np.c_[LABELS, 1000 * TIMES]})
    shutil.copy(tmp_path / "times_LH1.mat", tmp_path / "times_LH1 - Copy.mat")
    savemat(tmp_path / "times_LH11.mat", {"cluster_class": np.c_[LABELS == 3, 1000 * TIMES]})
    savemat(tmp_path / "times_manual_LH1.mat", {"cluster_class": np.c_[LABELS > 0, 1000 * TIMES]})
    assert found(tmp_path) == {"LH1/1": [0.5, 1, 1.5, 2.5, 3], "LH11/1": [1, 2.5]}
    assert "times_manual_LH1.mat in place of times_LH1.mat" in read_units(tmp_path).notes[0]
    assert "not its curated" in read_units(tmp_path / "times_LH1.mat").notes[0]
    assert read_units(tmp_path / "times_manual_LH1.mat").units[0].wire == "LH1"
    shutil.copy(tmp_path / "times_LH11.mat", tmp_path / "times_RH2.mat")
    assert "same spikes, and so count twice: RH2/1 as LH11/1" in read_units(tmp_path).notes[1]


@pytest.mark.parametrize("per_s", [1, 1000])
def test_wave_clus_with_a_third_column_in_either_unit(tmp_path, per_s):
    savemat(tmp_path / "times_a.mat", {"cluster_class": np.c_[LABELS, per_s * TIMES, LABELS]})
    savemat(tmp_path / "times_b.mat", {"cluster_class": [[1, per_s * 2.25, 0]]})
    savemat(tmp_path / "times_c.mat", {"cluster_class": np.empty((0, 0))})
    assert found(tmp_path) == {"a/3": [1, 2.5], "a/7": [0.5, 1.5, 3], "b/1": [2.25]}
    assert ("taken for seconds" in str(read_units(tmp_path).notes)) == (per_s == 1)


def test_wave_clus_in_both_matlab_formats(tmp_path):
    import h5py

    stored = {"cluster_class": np.column_stack([LABELS, 1000 * TIMES]), "spikes": SHAPES}
    savemat(tmp_path / "times_CSC1.mat", stored)
    assert found(tmp_path / "times_CSC1.mat") == {"3": [1, 2.5], "7": [0.5, 1.5, 3]}
    with h5py.File(tmp_path / "times_CSC2.mat", "w", userblock_size=512) as file:
        file.update({name: values.T for name, values in stored.items()})
    assert found(tmp_path)["CSC2/7"] == found(tmp_path)["CSC1/7"] == [0.5, 1.5, 3]
    assert all(10 < unit.snr < 40 for unit in read_units(tmp_path).units)


def test_a_combinato_unit_is_a_group_of_classes(tmp_path):
    import h5py

    (tmp_path / "CSC1" / "sort_neg_abc").mkdir(parents=True)
    with h5py.File(tmp_path / "CSC1" / "data_CSC1.h5", "w") as file:
        file.update({"neg/times": 1000 * TIMES, "neg/spikes": SHAPES, "pos/times": [1.0]})
    with h5py.File(tmp_path / "CSC1" / "sort_neg_abc" / "sort_cat.h5", "w") as file:
        file.update({"index": [0, 1, 2, 4, 5], "classes": [1, 2, 3, 4, 1]})
        file.update(
            {"groups": [[1, 1], [2, 1], [3, -1], [4, 2]], "types": [[-1, -1], [1, 2], [2, 1]]}
        )
    assert found(tmp_path) == {"CSC1/neg1": [0.5, 1, 3], "CSC1/neg2": [2.5]}
    with h5py.File(tmp_path / "CSC1" / "sort_neg_abc" / "sort_cat.h5", "r+") as file:
        del file["types"]
    (tmp_path / "CSC2").mkdir()
    shutil.copy(tmp_path / "CSC1" / "data_CSC1.h5", tmp_path / "CSC2" / "data_CSC2.h5")
    assert len(found(tmp_path)) == 2 and "data_CSC2.h5" in read_units(tmp_path).notes[0]
    with pytest.raises(RtrippleError, match=r"No sort_\*/sort_cat"):
        read_units(tmp_path / "CSC2")


def test_nwb_units_keep_their_ids_places_and_observed_time(tmp_path):
    import pynwb

    file = pynwb.NWBFile("a session", "id", datetime(2020, 1, 1, tzinfo=UTC))
    group = file.create_electrode_group("g", "depth", "brain", file.create_device("amplifier"))
    for location in "CA1", "amygdala":
        file.add_electrode(group=group, location=location)
    file.add_unit(id=42, spike_times=[1.0, 2.5], electrodes=[1], obs_intervals=[[0.0, 3.0]])
    with pynwb.NWBHDF5IO(str(tmp_path / "a.nwb"), "w") as io:
        io.write(file)
    (unit,) = read_units(tmp_path / "a.nwb").units
    assert (unit.id, unit.region, unit.column, unit.observed.tolist()) == (
        "42",
        "amygdala",
        1,
        [[0, 3]],
    )


def test_nwb_units_without_an_index_are_on_the_columns_of_their_series(tmp_path):
    import h5py
    import pynwb

    file = pynwb.NWBFile("a session", "id", datetime(2020, 1, 1, tzinfo=UTC))
    group = file.create_electrode_group("g", "depth", "brain", file.create_device("amplifier"))
    for _ in range(4):
        file.add_electrode(group=group, location="CA1")
    region = file.create_electrode_table_region([3, 2], "the wires")
    wires = pynwb.ecephys.ElectricalSeries(
        name="a", data=SHAPES[:, :2], electrodes=region, rate=1e4
    )
    file.add_acquisition(wires)
    for electrode in 2, 0, 3:
        file.add_unit(spike_times=TIMES + electrode, electrodes=[electrode])
    other = pynwb.TimeSeries(name="gaze", data=np.zeros(9), unit="deg", rate=1.0)
    file.add_acquisition(other)
    file.add_invalid_time_interval(1.0, 2.0, timeseries=[wires])
    file.add_invalid_time_interval(3.0, 4.0, timeseries=[other])
    file.add_invalid_time_interval(5.0, 9.0, timeseries=[wires])
    with pynwb.NWBHDF5IO(str(tmp_path / "a.nwb"), "w") as io:
        io.write(file)
    with h5py.File(tmp_path / "a.nwb", "r+") as stored:
        del stored["units/electrodes_index"]
        stored["intervals/invalid_times/stop_time"][2] = np.nan
    units = read_units(tmp_path / "a.nwb").units
    assert [(unit.wire, unit.column) for unit in units] == [("2", 1), ("0", None), ("3", 0)]
    assert units[0].observed.tolist() == [[0.5, 1], [2, 5]]
    with open_recording(tmp_path / "a.nwb") as recording:
        assert columns_of(units, recording) == [1, None, 0]


def test_a_nev_unit_is_on_the_wire_that_its_id_names_and_a_stimulation_is_none(tmp_path):
    signal = nsx(tmp_path, counts(1))
    raw = signal.read_bytes()
    for column, electrode in enumerate([15, 16, 17], start=1):
        raw = raw.replace(struct.pack("<2sH", b"CC", column), struct.pack("<2sH", b"CC", electrode))
    signal.write_bytes(raw)
    nev(tmp_path, [])
    with (tmp_path / "a.nev").open("ab") as file:
        for tick, electrode in enumerate([2, 17, 5137]):
            file.write(struct.pack("<IHB", tick, electrode, 1).ljust(104, b"\0"))
    sorting = read_units(tmp_path / "a.nev")
    assert {unit.id: unit.column for unit in sorting.units} == {"2/1": None, "17/1": 2}
    assert "5137" in sorting.notes[0]
    with open_recording(signal) as recording:
        assert columns_of(sorting.units, recording) == [None, 2]
    one_wire = ArrayRecording(SHAPES[:, :1], 30_000, channels=["elec17"])
    assert columns_of(sorting.units, one_wire) == [None, 0]


@pytest.mark.parametrize("spec", [(2, 3), (3, 0)])
def test_nev_units_and_markers(tmp_path, spec):
    nev(tmp_path, [(15_000, 9)], spec)
    packets = [(30_000, 1, 1), (45_000, 1, 0), (60_000, 1, 255), (75_000, 2, 0), (90_000, 1, 1)]
    with (tmp_path / "a.nev").open("ab") as file:
        file.writelines(
            struct.pack("<QHB" if spec[0] == 3 else "<IHB", *p).ljust(104, b"\0") for p in packets
        )
    assert found(tmp_path / "a.nev") == {"1/1": [1, 3], "2/0": [2.5]}
    assert read_units(tmp_path / "a.nev").markers == [Marker(0.5, "9")]


@pytest.mark.parametrize(
    "text",
    [
        "unit\ttime\n007\t2.5\nb\t0.5\n007\t1\n",
        "Cluster,Time (ms)\n007,2500\nb,500\n007,1000\n",
        "my units\nunit;spike_time\n007;2,5\n b;0,5\n\n007;1\n",
        "unit,time\n007,2.5\n b ,0.5\n007,1\n",
    ],
)
def test_a_plain_table(tmp_path, text):
    (tmp_path / "u.csv").write_text(text)
    assert found(tmp_path / "u.csv") == {"007": [1, 2.5], "b": [0.5]}


def test_numbered_units_keep_their_ids_and_are_told_apart_by_wire(tmp_path):
    (tmp_path / "u.csv").write_text("unit,time\n01,1\n2,2\n")
    assert found(tmp_path / "u.csv") == {"01": [1], "2": [2]}
    (tmp_path / "u.csv").write_text("wire,unit,time\n3,1,1\n4,1,2\n")
    assert found(tmp_path / "u.csv") == {"3/1": [1], "4/1": [2]}


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("u.csv", "unit,time\n1,soon", "line 2"),
        ("u.csv", "unit,time\n1,inf", "not a number"),
        ("u.csv", "unit,time\n,1", "has no unit"),
        ("u.csv", "time\n1", "no column 'unit'"),
        ("u.csv", "unit,time\n", "0 units"),
        ("times_a.mat", "nonsense", "damaged"),
        ("u.nev", "nonsense", "u.nev"),
    ],
)
def test_a_bad_file_gets_one_clear_error(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(RtrippleError, match=words):
        read_units(tmp_path / name)


@pytest.mark.parametrize("block_values", [2**13, 2**21])
def test_threshold_crossings_of_either_sign_and_no_artifact(monkeypatch, block_values):
    monkeypatch.setattr(crossings, "_BLOCK_VALUES", block_values)
    samples = np.random.default_rng(0).normal(0, 5, (200_000, 5))
    peaks = np.arange(1000, 199_000, 1637)
    for column, sign in (0, -1), (1, 1):
        samples[peaks[:, None] + np.arange(-6, 7), column] += 70 * sign * np.hanning(13)
    samples[150_500:150_510] += 500
    samples[:, 3], samples[100_000:100_100, 2] = 0, np.nan
    units = crossings.threshold_crossings(ArrayRecording(samples, 20_000)).units
    for unit in units[:2]:
        assert unit.times_s == pytest.approx(peaks / 20_000, abs=1e-4)
    assert [len(unit.times_s) for unit in units[2:]] == [0, 0, 0]


def test_a_real_nev_has_the_spikes_that_neo_finds():
    sorting = read_units(shared("formats/blackrock/events.nev"))
    sizes = {unit.id: len(unit.times_s) for unit in sorting.units}
    assert sizes == {"15/0": 686, "16/0": 778, "17/1": 2, "18/0": 1327, "19/0": 193, "20/0": 212}


def test_real_spike_trains():
    sorting = read_units(shared("recordings/human-units.tsv"))
    assert len(sorting.units) == 10 and sorting.notes == []


def test_a_real_microwire():
    (unit,) = read_units(shared("recordings/human-microwire.edf")).units
    assert 400 < len(unit.times_s) < 520
    with pytest.raises(RtrippleError, match="cannot show"):
        read_units(shared("recordings/human-beta.edf"))


@given(st.integers(0, 999), st.floats(-1e4, 1e4), st.floats(-1e-4, 1e-4), st.booleans())
def test_clocks_are_aligned_despite_drift_and_missing_markers(seed, offset_s, drift, same_texts):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.uniform(1, 20, 200))
    run = [Marker(t + rng.normal(0, 0.001), "cue") for t in times[20:] if rng.random() < 0.9]
    own = [Marker((t - offset_s) / (1 + drift), "cue" if same_texts else "1") for t in times[:-30]]
    fit = align_clocks(own, run)
    assert fit.on_run([marker.time_s for marker in own]) == pytest.approx(times[:-30], abs=0.001)
    assert fit.rms_error_s == pytest.approx(0.001, rel=0.3) and fit.matched > 110


def test_markers_that_fit_in_no_way_or_in_many_are_refused():
    rng = np.random.default_rng(0)
    one, other = ([Marker(t, "x") for t in np.cumsum(rng.uniform(1, 5, 100))] for _ in range(2))
    pulses = [Marker(float(t), "x") for t in range(100)]
    assert align_clocks([Marker(t - 7, x) for t, x in pulses], pulses).offset_s == pytest.approx(7)
    for own, run, words in (
        (one, other, "one session"),
        (pulses[5:], pulses, "more than one"),
        (one[:2], one, "needs 3"),
    ):
        with pytest.raises(RtrippleError, match=words):
            align_clocks(own, run)
