"""Helpers for tests that send and receive over loopback."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import numpy as np
import zmq

from rtripple import Config, RtrippleError
from rtripple.config.connections import LslConfig
from rtripple.live.markers import MarkerAligner
from rtripple.outputs import open_outputs
from rtripple.outputs.base import Trigger
from rtripple.sources import open_source
from rtripple.wire.lsl import load_lsl
from support import wait_for

RATE = 2000


def noise(samples, channels=2, seed=0):
    return np.random.default_rng(seed).normal(0, 50, (samples, channels)).astype(np.float32)


def config_of(**sections):
    return Config.model_validate(sections)


def opened(**source):
    return closing(open_source(config_of(source={"timeout_s": 30, **source})))


def read_samples(source, count):
    """Read chunks until they hold `count` samples."""
    chunks, deadline = [], time.monotonic() + 60
    while count > 0:
        assert time.monotonic() < deadline, f"{count} samples never came: {source.notices}"
        if (chunk := source.read(0.05)) is not None:
            chunks.append(chunk)
            count -= len(chunk.samples)
    return chunks


def joined(chunks):
    return np.concatenate([chunk.samples for chunk in chunks])


def gaps(chunks):
    """(samples received before it, length) of each gap."""
    starts = np.cumsum([0, *(len(chunk.samples) for chunk in chunks)])
    return [(int(at), c.missing) for at, c in zip(starts, chunks, strict=False) if c.missing]


def await_notice(source, reason):
    def found():
        source.read(0.01) if hasattr(source, "read") else source.poll()
        return [notice for notice in source.notices if notice.reason == reason]

    return wait_for(found)[0]


def placed(source):
    """The markers that came with the signal, each on its sample."""
    aligner = MarkerAligner(Config(), source, [])
    aligner.take(source.markers, time.monotonic())
    return aligner.place(time.monotonic())


def poll_markers(source, count):
    markers = []
    wait_for(lambda: markers.extend(source.poll()) or len(markers) >= count)
    return markers


def pylsl():
    return load_lsl(LslConfig())


def lsl_outlet(name, labels=("A1", "A2"), unit="microvolts", dtype="float32", rate=RATE):
    info = pylsl().StreamInfo(name, "EEG", len(labels), rate, dtype, name)
    if any(labels):
        info.set_channel_labels(list(labels))
    if unit:
        info.set_channel_units(unit)
    return pylsl().StreamOutlet(info)


def trigger(number=1, valid_s=30.0):
    now = time.monotonic()
    return Trigger(number, 1000 * number, 'LH "1"', now, now + valid_s)


@contextmanager
def bare_socket(kind, address):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, 30_000
        socket.bind(address)
        yield socket


def bare_publisher(address):
    """Its `recv()` waits for a subscriber."""
    return bare_socket(zmq.XPUB, address)


@contextmanager
def opened_after(socket, messages, **source):
    """Open a source that is sent `messages`, each a list of frames, once it has subscribed."""
    with ThreadPoolExecutor() as pool:
        opening = pool.submit(opened, **source)
        socket.recv()
        for frames in messages:
            socket.send_multipart(frames)
        with opening.result() as connected:
            yield connected


def opened_output(**entry):
    return closing(open_outputs(config_of(outputs=[entry]))[0])


def failure(output):
    """What `check` raises, if anything."""
    try:
        output.check()
    except RtrippleError as error:
        return str(error)
    return None
