"""One signal with auxiliary channels, live and from each format that can state what they are."""

import json
import threading

import numpy as np
import pytest

import support.recordings as files
from rtripple import LiveRun, load_config
from rtripple.recordings import ArrayRecording, open_recording
from rtripple.runlog.folder import open_run
from rtripple_sim.player import PlaySettings, play
from rtripple_sim.replay import Replay, replay_events
from support import free_address, rtripple, stream_name
from support.library_formats import eeglab, matlab_73
from support.live import add_ripple, background, live_config, logged
from support.recordings import RATE, microvolts

# Nothing in these names tells an ECG or a trigger line from a contact.
NAMES = ["X1", "X2", "X3", "X4", "X5", "X6"]
TYPES = ["seeg", "seeg", "seeg", "seeg", "ecg", "stim"]
GROUPS = ["left", "left", "right", "right", "other", "other"]


def _signal():
    signal = background(10, np.random.default_rng(0), 6)
    for at_s, column in ((5.5, 0), (7, 2), (8, 4), (9, 3)):
        add_ripple(signal, at_s, column)
    signal[:, 4:] *= 20
    return np.round(signal / files.GAIN).astype(np.int16)


X = _signal()


def xdf(folder):
    stated = [
        {"label": name, "unit": "microvolts", "type": kind, "group": group}
        for name, kind, group in zip(NAMES, TYPES, GROUPS, strict=True)
    ]
    stamps = np.arange(len(X)) / RATE
    return files.xdf_of(folder, files.xdf_stream("EEG", microvolts(X), stamps, stated))


def bids(folder):
    signals = [(name, "uV", column, RATE) for name, column in zip(NAMES, X.T, strict=True)]
    rows = [f"x {i + 1:02}\t{TYPES[i].upper()}\t{GROUPS[i]}\n" for i in range(len(NAMES))]
    (folder / "sub-1_channels.tsv").write_text("name\ttype\tgroup\n" + "".join(rows))
    return files.edf_signals(folder / "sub-1_ieeg.edf", signals)


def nwb(folder):
    return files.nwb(folder, X, columns={"label": NAMES, "type": TYPES}, groups=GROUPS)


def fif(folder):
    import mne

    values = X.T * np.array([files.GAIN / 1e6] * 5 + [files.GAIN])[:, None]
    raw = mne.io.RawArray(values, mne.create_info(NAMES, RATE, TYPES), verbose="error")
    raw.save(folder / "a_raw.fif", fmt="double", verbose="error")
    return folder / "a_raw.fif"


def matlab(folder):
    fields = {"data": microvolts(X), "fs": RATE, "label": NAMES, "chantype": TYPES}
    return matlab_73(folder / "a.mat", {"rec": fields})


def eeglab_set(folder):
    return eeglab(folder, X, NAMES, TYPES)


def decisions(events):
    return [(e.kind, e.sample, e.channel) for e in events if e.kind in ("ripple", "rejected")]


def config_with(reference, source=None, **montage):
    montage |= {"reference": reference}
    return live_config(montage=montage, source=source or {}, trigger={"mode": "monitor"})


def expected(reference):
    contacts = ArrayRecording(microvolts(X[:, :4]), RATE, NAMES[:4])
    config = config_with(reference, shafts=[NAMES[:2], NAMES[2:4]])
    found = decisions(replay_events(contacts, config))
    assert len(found) >= 3
    return ["X1-X2", "X3-X4"] if reference == "bipolar" else NAMES[:4], found


def replayed(path, config, out, source=None):
    with open_recording(path) as recording:
        Replay(recording, config, source).write(out, [], None, lambda _: None)
    return open_run(out).header["detection_channels"], decisions(logged(out))


@pytest.mark.parametrize(
    ("write", "reference"),
    [
        *((write, "average") for write in (xdf, bids, nwb, fif, matlab, eeglab_set)),
        *((write, "bipolar") for write in (xdf, bids, nwb)),
    ],
)
def test_from_a_file(write, reference, tmp_path):
    assert replayed(write(tmp_path), config_with(reference), tmp_path / "run") == expected(
        reference
    )


@pytest.mark.parametrize("reference", ["average", "bipolar"])
@pytest.mark.parametrize("protocol", ["lsl", "zmq"])
def test_live_and_from_the_runs_own_folder(protocol, reference, tmp_path):
    place = {"name": stream_name()} if protocol == "lsl" else {"address": free_address()}
    config = config_with(reference, {"kind": protocol} | place)
    stop, folder = threading.Event(), tmp_path / "live"
    with open_recording(xdf(tmp_path)) as recording:
        how = (recording, PlaySettings(to=protocol, speed=20, linger_s=120, **place))
        player = threading.Thread(target=play, args=how, kwargs={"stop": stop})
        player.start()
        try:
            with LiveRun(config, folder, duration_s=10) as live:
                live.run()
        finally:
            stop.set()
            player.join()
    run = open_run(folder)
    assert (run.header["detection_channels"], decisions(logged(folder))) == expected(reference)
    assert replayed(folder, run.config, tmp_path / "again", run) == expected(reference)
    assert replayed(folder, config, tmp_path / "afresh") == expected(reference)


def test_check_prints_the_montage_and_names_what_is_left_out(tmp_path):
    settings = ["--set", "montage.reference=bipolar", "--set", "montage.bad=X4"]
    said = rtripple("check", xdf(tmp_path), *settings, "--set", "detector.calibration_s=4").stdout
    assert "Montage: bipolar" in said and "\n  X1-X2\n" in said
    for words in ("neighbour on their shaft: X3.", "marked bad: X4.", "not brain signal: X5, X6."):
        assert words in said


@pytest.mark.parametrize(
    ("reference", "stored"),
    [("bipolar", ["C3-C4", "D1_9-D2_0"]), ("average", ["C3", "C4", "D1_9", "D2_0", "MKR1+"])],
)
def test_a_run_from_before_names_were_read_so_keeps_its_montage(reference, stored, tmp_path):
    names = ["C3", "C4", "D1_9", "D2_0", "MKR1+", "CO2"]
    path = files.edf_signals(
        tmp_path / "a.edf", [(n, "uV", x, RATE) for n, x in zip(names, X.T, strict=True)]
    )
    as_then = {"shafts": [names[:2], names[2:4]], "brain": ["MKR1+"]}
    before = replayed(path, config_with(reference, **as_then), tmp_path / "old")
    log = tmp_path / "old" / "log.jsonl"
    header, rest = log.read_text().split("\n", 1)
    header = json.loads(header)
    for key in ("shafts", "brain", "scalp", "auxiliary"):
        del header["config"]["montage"][key]
    log.write_text(f"{json.dumps(header)}\n{rest}")
    run = open_run(log.parent)
    again = load_config(base=run.config)
    assert replayed(log.parent, again, tmp_path / "new", run) == before and before[0] == stored
