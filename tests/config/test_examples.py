import pytest

from rtripple import Engine, load_config
from rtripple.templates.examples import example_configs
from rtripple.templates.study import RIGS, USES, study_files
from support import ROOT

EXAMPLES = {path.name: path.read_text("utf-8") for path in (ROOT / "configs").glob("*.toml")}


def test_the_examples_are_current():
    assert example_configs() == EXAMPLES, "Run `make configs`."


def test_every_released_name_has_an_example():
    released = {path.name for path in (ROOT / "tests" / "released").glob("0.1.0/configs/*.toml")}
    assert len(released) == 8 and released <= set(EXAMPLES)


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("rig", RIGS)
def test_the_command_that_an_example_names_writes_that_example(rig, use):
    (example,) = (text for text in EXAMPLES.values() if f"--rig {rig} --use {use}\n" in text)
    written = study_files(rig, use)["bedside.toml"]
    assert example.partition("version =")[2] == written.partition("version =")[2] != ""


def test_the_photodiode_is_a_source_of_markers_and_is_not_searched():
    config = load_config(ROOT / "configs" / "lsl.toml")
    assert [entry.kind for entry in config.markers] == ["lsl", "channel"]
    assert Engine(config, 2000, ["LH1", "LH2", "Photodiode"]).channels == ["LH1-LH2"]
