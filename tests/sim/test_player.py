import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from rtripple import RtrippleError
from rtripple.recordings import ArrayRecording, Marker, Segment
from rtripple.sources import open_marker_sources
from rtripple_sim.player import PlaySettings, play
from support import RTRIPPLE, free_address, rtripple, stream_name
from support.wire import RATE, config_of, gaps, joined, noise, opened, poll_markers, read_samples


def endpoints(kind):
    key, make = ("name", stream_name) if kind == "lsl" else ("address", free_address)
    places = {key: make(), f"marker_{key}": make()}
    return places, *({"kind": kind, key: place} for place in places.values())


@pytest.mark.parametrize("kind", ["lsl", "zmq"])
def test_a_recording_arrives_whole_with_its_gaps_and_markers_at_high_speed(kind):
    samples = noise(20 * RATE, 3)
    recording = ArrayRecording(samples, rate=RATE, channels=["A1", "A2", "A3"])
    recording.segments = [Segment(0, 9001), Segment(9004, 999), Segment(14_000, 30_000)]
    marked = [0, 77, 9004, 12_000, 14_000, 43_999]
    recording.markers = [Marker(sample / RATE, f"é {sample}") for sample in marked]
    places, source_entry, marker_entry = endpoints(kind)
    settings, stop = PlaySettings(to=kind, speed=20, linger_s=60, **places), threading.Event()
    (markers,) = open_marker_sources(config_of(markers=[marker_entry]))
    with ThreadPoolExecutor() as pool, closing(markers):
        playing = pool.submit(play, recording, settings, stop=stop)
        try:
            with opened(**source_entry, silence_ms=30_000) as source:
                chunks = read_samples(source, len(samples))
                placed = [(m.text, source.sample_at(m.host_time)) for m in poll_markers(markers, 6)]
        finally:
            stop.set()
    assert source.layout.channels == recording.channels
    assert joined(chunks).tobytes() == samples.tobytes()
    assert gaps(chunks) == [(9001, 3), (10_000, 3997)]
    assert placed == [(f"é {sample}", sample) for sample in marked]
    assert source.notices == []
    assert all(c.acquired <= c.received and c.samples.flags.writeable for c in chunks)
    assert playing.result()[:2] == (len(samples), 6)


def test_the_command_plays_part_of_a_file_and_ends_cleanly_on_sigterm(tmp_path):
    np.save(tmp_path / "signal.npy", samples := noise(4 * RATE))
    address = free_address()
    words = f"--rate {RATE} --to zmq --address {address} --speed 10 --duration 2 --linger 60"
    command = [*RTRIPPLE, "play", tmp_path / "signal.npy", *words.split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as player:
        try:
            with opened(kind="zmq", address=address) as source:
                assert np.array_equal(joined(read_samples(source, 2 * RATE)), samples[: 2 * RATE])
                player.send_signal(signal.SIGTERM)
                assert player.wait(30) == 0
        finally:
            player.kill()
        assert "Played 2.0 s" in player.stdout.read()


def test_bad_settings_are_named(tmp_path):
    assert "expected lsl or zmq" in rtripple("play", tmp_path, "--to", "udp", ok=False).stderr
    with pytest.raises(RtrippleError, match="speed is 0"):
        PlaySettings(speed=0)
