"""Streams as Brain Products' LSL connectors send them."""

from contextlib import closing

import numpy as np
import pytest

from rtripple.config.connections import ChannelMarkersConfig
from rtripple.sources import open_marker_sources
from rtripple.sources.channel import ChannelMarkers
from support import stream_name, wait_for
from support.wire import RATE, config_of, joined, opened, poll_markers, pylsl, read_samples


def amplifier(name, scale_key):
    info = pylsl().StreamInfo(name, "EEG", 5, RATE, "int16", name)
    voltage = {"unit": "microvolts", scale_key: "0.5"}
    channels = info.desc().append_child("channels")
    for stated in [
        {"label": "1", "type": "EEG"} | voltage,
        {"label": "2", "type": "EEG"} | voltage,
        {"label": "3", "type": "AUX"} | voltage,
        {"label": "4", "type": "SampleCounter", "unit": ""},
        {"label": "triggerStream", "type": "EEG", "unit": "code"},
    ]:
        entry = channels.append_child("channel")
        for key, text in stated.items():
            entry.append_child_value(key, text)
    return pylsl().StreamOutlet(info)


@pytest.mark.parametrize(
    ("key", "settings", "microvolts"),
    [("scaling_factor", {}, 50), ("scalingfactor", {}, 50), ("scaling_factor", {"gain": 2}, 200)],
)
def test_counts_are_scaled_and_codes_are_not(key, settings, microvolts):
    outlet = amplifier(name := stream_name(), key)
    counts = np.full((40, 5), 100, np.int16)
    counts[:, 4] = -1
    counts[[10, 25, 35], 4] = 7, 0, 7
    with opened(kind="lsl", name=name, **settings) as source:
        outlet.push_chunk(counts)
        samples = joined(read_samples(source, 40))
    assert source.layout.auxiliary == ["3", "4", "triggerStream"]
    assert (samples[:, :3] == microvolts).all()
    line = ChannelMarkersConfig(kind="channel", channel="triggerStream", edge="code")
    found = ChannelMarkers(line, RATE, source.layout.channels).find(samples, 0)
    assert found == [("7", 10), ("7", 35)]


def test_the_empty_strings_of_a_sampled_marker_stream_are_no_flood():
    name = stream_name()
    outlet = pylsl().StreamOutlet(
        pylsl().StreamInfo(name, "sampledMarkers", 1, 5000, "string", name)
    )
    with closing(
        open_marker_sources(config_of(markers=[{"kind": "lsl", "name": name}]))[0]
    ) as task:
        wait_for(outlet.have_consumers)
        outlet.push_chunk([[{1000: "12", 4999: "13"}.get(i, "")] for i in range(5000)])
        assert [marker.text for marker in poll_markers(task, 2)] == ["12", "13"]
        assert task.notices == []
