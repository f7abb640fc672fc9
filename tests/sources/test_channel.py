import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtripple import RtrippleError
from rtripple.config.connections import ChannelMarkersConfig
from rtripple.sources.channel import ChannelMarkers


def finder(channel="dc 1", **settings):
    config = ChannelMarkersConfig(kind="channel", channel=channel, **settings)
    return ChannelMarkers(config, 1000, ["LH1", "DC01"])


def block(values):
    return np.column_stack([np.zeros(len(values)), values]).astype(np.float32)


def test_edges_ignore_the_starting_level_noise_and_missing_values():
    values = np.repeat([5, 0, 2.45, 2.55, np.nan, 5, 2.45, 5, 0], 10)
    found = finder(threshold=2.5, edge="both").find(block(values), 100)
    assert found == [("DC01 off", 110), ("DC01 on", 150), ("DC01 off", 180)]


def test_a_flickering_screen_is_one_marker():
    values = np.r_[np.zeros(10), np.tile(np.repeat([9, 0], 8), 10), np.zeros(50), 9]
    found = finder(threshold=4, debounce_ms=25, text="shown").find(block(values), 0)
    assert found == [("shown", 10), ("shown", 220)]


def test_codes_are_marked_when_they_change():
    found = finder(edge="code").find(block(np.repeat([0, 3, 12, 0, 3], 10)), 0)
    assert found == [("3", 10), ("12", 20), ("3", 40)]


def test_a_change_during_a_gap_is_no_edge():
    markers = finder(threshold=1)
    assert markers.find(block([0, 0]), 0) == markers.find(block([5, 5]), 50) == []


def test_a_wrong_channel_gets_a_suggestion():
    with pytest.raises(RtrippleError, match="Did you mean 'DC01'"):
        finder("DC02", threshold=1)


@given(
    values=st.lists(st.sampled_from([0, 1, 2.5, 5, np.nan, np.inf]), min_size=1, max_size=200),
    size=st.integers(1, 20),
    settings=st.sampled_from([{"edge": "code"}, {"edge": "both", "threshold": 2.5}]),
)
def test_block_size_changes_nothing(values, size, settings):
    whole, pieces = block(values), finder(**settings)
    found = [m for at in range(0, len(whole), size) for m in pieces.find(whole[at : at + size], at)]
    assert found == finder(**settings).find(whole, 0)
