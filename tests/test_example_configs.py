import pytest

from rtripple import Engine, load_config
from rtripple.sources.channel import ChannelMarkers
from support import ROOT

CONFIGS = sorted((ROOT / "configs").glob("*.toml"))
CHANNELS = ["LH1", "LH2", "LH3", "LH4", "LT5", "LT6", "CH1", "DC01", "Photodiode"]


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.stem)
def test_each_example_loads_and_is_documented(path):
    config = load_config(path)  # never opened: some name a real device
    Engine(config, rate=2000, channels=CHANNELS)
    for entry in config.markers:
        if entry.kind == "channel":
            ChannelMarkers(entry, 2000, CHANNELS)
    assert path.name in (ROOT / "docs" / "rigs.md").read_text(encoding="utf-8")


def test_every_kind_of_connection_has_an_example():
    configs = [load_config(path) for path in CONFIGS]
    assert {c.source.kind for c in configs} == {"lsl", "zmq", "blackrock", "open-ephys"}
    assert {m.kind for c in configs for m in c.markers} == {"lsl", "zmq", "channel"}
    assert len({o.kind for c in configs for o in c.outputs}) == 6
