import random
import tomllib

import pytest

from rtripple import load_config
from rtripple.config import with_settings
from rtripple.config.editing import Original
from rtripple.config.loading import for_a_new_run, preset_names
from rtripple.templates.study import RIGS, USES, study_files

# The same settings in each of TOML's spellings.
SPELLINGS = [
    "",
    "detector.min_chance = 0.6 # mine\ntrigger.train_ms = 100\ndetector.edge_sd = 2",
    "detector = {min_chance = 0.6} # mine\noutputs = [{kind = 'udp'}]\ntrigger = {train_ms = 100}",
    "[[trigger.windows]]\nopen = 1\nclose = 'b'\n[detector]\nthreshold_sd = 4\n[trigger]\nseed = 1",
    "preset = 'vaz' # mine\n[source]\nkind = 'lsl'\nname = 'a'\n[trigger]\nchannels = 'LH1'",
]
CHANGES = [
    "detector.min_chance=0.5",
    "detector.false_per_min=1",
    "detector.threshold_sd=3",
    "detector.band_hz=[80,140]",
    "gates.transient=true",
    'trigger.channels=["A\'1 \\u001b", "Ü2"]',
    "trigger.windows=[{open='a',close='b'},{open='c',max_duration_s=3}]",
    "outputs=[]",
    "outputs=[{kind='zmq'}]",
    "source={kind='zmq'}",
    "montage.bad=X1",
    "rules=2",
    "ledger.patient=7",
]


def edit(folder, text, settings=(), preset=None, changes=None):
    """Return the edited text, after seeing that it loads as it should."""
    (given := folder / "a.toml").write_text(text, encoding="utf-8")
    config = with_settings(load_config(given, preset=preset, settings=settings), changes or {})
    (out := folder / "out").mkdir(exist_ok=True)
    edited = Original.read(given, preset, settings).edited(config, out, "tune", ["a\nb"])
    (out / "b.toml").write_text(edited, encoding="utf-8")
    assert load_config(out / "b.toml") == config, edited
    return edited


def test_every_other_line_of_a_study_stays(tmp_path):
    text = study_files("lsl", "stimulation")["bedside.toml"]
    edited = edit(tmp_path, text, changes={"detector.min_chance": 0.9})
    (lost,) = set(text.splitlines()) - set(edited.splitlines())
    assert lost.replace("0.5", "0.9") in edited and "train_ms = 100 " in edited
    assert edit(tmp_path, edited) == edited


def test_any_change_to_any_spelling_loads_as_meant_and_states_the_detector(tmp_path):
    rng = random.Random(0)
    studies = [study_files(rig, rng.choice(USES))["bedside.toml"] for rig in RIGS]
    for text in [*studies, *SPELLINGS] * 8:
        preset = rng.choice([None, rng.choice(preset_names())])
        edited = edit(tmp_path, text, rng.sample(CHANGES, 3), preset)
        stated = tomllib.loads(edited)
        assert stated["rules"] and stated["detector"]["kind"]
        assert edited.count("# mine") == text.count("# mine")


def test_paths_lead_to_the_same_files_and_relative_ones_stay_relative(tmp_path, monkeypatch):
    text = f"baseline.file = 'b.json'\ndetector.model = '{tmp_path / 'm.json'}'"
    stated = tomllib.loads(edit(tmp_path, text))
    assert stated["baseline"]["file"] == "../b.json"
    assert stated["detector"]["model"] == str(tmp_path / "m.json")
    monkeypatch.chdir(tmp_path)
    typed = Original().edited(load_config(settings=["baseline.file=c.json"]), tmp_path / "out", "")
    assert tomllib.loads(typed)["baseline"]["file"] == str(tmp_path / "c.json")


@pytest.mark.parametrize(("given", "written"), [(1, 3), (2, 2), (3, 3)])
def test_a_study_keeps_its_rules_if_they_may_run_live(given, written):
    assert for_a_new_run(load_config(settings=[f"rules={given}"])).rules == written
