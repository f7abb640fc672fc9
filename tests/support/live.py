"""Helpers for tests of a whole live run."""

import json
import os
import select
import socket
import subprocess
import sys
import threading
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from time import monotonic, sleep

import numpy as np
from scipy.signal import lfilter

from rtripple import Config, ControlClient, LiveRun, Publisher, RtrippleError
from rtripple.config.writing import to_toml
from rtripple.runlog.records import read_records, to_event
from support import RTRIPPLE, free_address, needs_posix, wait_for, warm_start

RATE = 2000
CHANNELS = ("A1", "B1")
CALIBRATION_S = 4
# What the runner adds to the engine's events. Its warnings are those without a channel.
_LIVE_ONLY = ("sent", "unsent", "delivered", "unconfirmed", "stray", "stats", "end")


def background(seconds, random, channels=2):
    white = random.normal(0, 5, (round(seconds * RATE), channels))
    return lfilter([1], [1, -0.9], white, axis=0).astype(np.float32)


def add_ripple(block, at_s, column=0):
    time = np.arange(len(block)) / RATE - at_s
    block[:, column] += 60 * np.exp(-0.5 * (time / 0.02) ** 2) * np.sin(2 * np.pi * 105 * time)
    return block


def live_config(**sections):
    """A config that no slow machine can trip, with `sections` laid over it."""
    base = {
        "source": {"kind": "zmq", "timeout_s": 120, "silence_ms": 60_000},
        "detector": {"calibration_s": CALIBRATION_S, "threshold_sd": 12},
        "trigger": {"mode": "live", "max_age_ms": 20_000, "lockout_ms": 200, "max_per_min": 600},
        "log": {"min_free_mb": 1},
    }
    merged = {key: base[key] | value if key in base else value for key, value in sections.items()}
    return Config.model_validate(base | merged)


def saved(config, path):
    path.write_text(to_toml(config, "A test's config."), encoding="utf-8")
    return path


def logged(folder, *kinds):
    events = map(to_event, read_records(folder))
    return [event for event in events if not kinds or event.kind in kinds]


def reasons(folder, kind):
    return [event.reason for event in logged(folder, kind)]


def engine_events(folder):
    kept = (event for event in logged(folder) if event.kind not in _LIVE_ONLY)
    return [event for event in kept if event.kind != "warning" or event.channel]


@contextmanager
def process(*words, **options):
    """The real command, which is killed if the test leaves it running."""
    piped = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*RTRIPPLE, *map(str, words)], **piped | options) as child:
        try:
            yield child
        finally:
            child.kill()


def _started(words, fresh, options):
    """One that is not `fresh` starts warm, and what it prints is kept."""
    if fresh or options or sys.platform != "linux":
        return process(*words, **{"stdout": subprocess.PIPE} | options)
    return warm_start.Started(list(map(str, words)))


def ending(child):
    """The exit status, and what was said on stderr."""
    errors = child.communicate(timeout=120)[1]
    assert "Traceback" not in errors, errors
    return child.returncode, errors


def writers(folder):
    """The ids of the processes that write this run's files, by file name."""
    needs_posix()
    found = {}
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            words = path.read_text(errors="replace").split("\0")
            if words[2:3] == ["rtripple.runlog.sink"] and Path(words[3]).parent == folder:
                found[Path(words[3]).name] = int(path.parent.name)
    return found


class Terminal:
    """A pseudo-terminal, seen from its far end."""

    def __init__(self):
        needs_posix()
        self.far, self.near = os.openpty()
        self.name = os.ttyname(self.near)
        self._seen = b""

    def seen(self):
        while select.select([self.far], [], [], 0)[0]:
            self._seen += os.read(self.far, 4096)
        return self._seen

    def close(self):
        if self.near is not None:
            os.close(self.far)
            os.close(self.near)
            self.near = None


class Rig(ExitStack):
    """An amplifier, an operator and a trigger listener around one run.

    It sends each block at once, and so declares a playback.
    """

    playback = True

    def __init__(self, place, channels=CHANNELS, **sections):
        super().__init__()
        place.mkdir(exist_ok=True)
        self.folder, self.channels = place / "run", channels
        self.address = free_address()
        # UDP has no subscription to wait for, so a trigger that is not heard was not sent.
        self._ear = self.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._ear.bind(("127.0.0.1", 0))
        self._heard = []
        source = sections.pop("source", {}) | {"address": self.address}
        outputs = [
            {"kind": "udp", "port": self._ear.getsockname()[1]},
            *sections.pop("outputs", []),
        ]
        self.config = live_config(source=source, outputs=outputs, **sections)
        self.sent = 0
        self._random = np.random.default_rng(0)

    def start(self, *, arm=True, **options):
        """Run on a thread. `ended` is then the future of the whole run."""
        self.publish()
        self.run = LiveRun(self.config, self.folder, **options)
        self.ended = self.enter_context(ThreadPoolExecutor(1)).submit(self._run, arm)
        self.callback(self.run.stop)
        return self._attend()

    def launch(self, *more, fresh=False, **options):
        """Run as `rtripple run --arm`, in the process `child`."""
        self.publish()
        file = saved(self.config, self.folder.with_name("run.toml"))
        words = ("run", file, "--out", self.folder, "--arm", *more)
        self.child = self.enter_context(_started(words, fresh, options))
        return self._attend()

    def kill(self):
        self.child.kill()
        self.child.wait()

    def resume(self, *more):
        """Go on as `rtripple run --resume`, with the same amplifier."""
        self.child = self.enter_context(
            _started(("run", "--resume", self.folder, *more), False, {})
        )
        return Rig._attend(self)

    def publish(self, channels=None):
        self.amplifier = Publisher(
            self.address, rate=RATE, channels=channels or self.channels, playback=self.playback
        )
        self.callback(self.amplifier.close)

    def block(self, seconds=1.0):
        return background(seconds, self._random, len(self.channels))

    def send(self, block, *, age_s=0.0, skip=0):
        first, self.sent = self.sent + skip, self.sent + skip + len(block)
        time = monotonic() - age_s - (len(block) - 1) / RATE
        self.amplifier.send(block, first_sample=first, time=time)

    def feed(self, block, **how):
        """Send, and wait until the run has dealt with it."""
        goal = self.status()["position"] + how.get("skip", 0) + len(block)
        self.send(block, **how)
        wait_for(lambda: self.status()["position"] >= goal)

    def calibrate(self):
        self.feed(self.block(CALIBRATION_S + 1))
        assert self.status()["calibrated"]

    def ripple(self, column=0, **how):
        self.feed(add_ripple(self.block(1.5), 0.9, column), **how)

    def status(self):
        return self.operator.status()

    def await_event(self, kind, reason=None):
        return wait_for(lambda: [e for e in logged(self.folder, kind) if e.reason == reason])[0]

    def rearm(self):
        """Arm as soon as the run allows it."""

        def armed():
            with suppress(RtrippleError):
                return self.operator.arm()["armed"]

        wait_for(armed)

    def heard(self):
        """The ids of all the triggers that have come."""
        while select.select([self._ear], [], [], 0.02)[0]:
            self._heard.append(json.loads(self._ear.recv(4096))["id"])
        return self._heard

    def finish(self):
        self.run.stop()
        self.ended.result(120)

    def _run(self, arm):
        with self.run:
            self.run.run(arm=arm)

    def _attend(self):
        def operator():
            with suppress(RtrippleError):
                return ControlClient(self.folder, timeout_s=60)
            assert not hasattr(self, "child") or self.child.poll() is None, ending(self.child)

        self.operator = self.enter_context(wait_for(operator, 200))
        return self


class RealTimeRig(Rig):
    """Its amplifier runs by the clock, and sends background whenever it has nothing else.

    It truly runs at `speed`, whatever it states, and `stamp_offset_s` is added to its stamps.
    """

    playback = False
    speed, stamp_offset_s = 1.0, 0.0
    _BLOCK = 20

    def __init__(self, place, **sections):
        sections["detector"] = {"calibration_s": 2} | sections.get("detector", {})
        super().__init__(place, **sections)
        self._waiting, self._stopping, self._leap_s = deque(), threading.Event(), 0.0

    def feed(self, block):
        self._waiting.extend(np.split(block, len(block) // self._BLOCK))
        wait_for(lambda: not self._waiting)
        goal = self.sent
        wait_for(lambda: self.status()["position"] >= goal)

    def calibrate(self):
        """A backlog can end the calibration before the stream's pace has been verified."""
        wait_for(lambda: self.status()["calibrated"])
        wait_for(lambda: "pace" not in (self.status()["hindrance"] or ""))

    def ripple(self, column=0):
        """Briefer than in a playback, since its time passes. Two are still past the blanking."""
        self.feed(add_ripple(self.block(0.7), 0.4, column))

    def leap(self, block):
        """Send this at once, as after the run's computer has slept through it."""
        self._waiting.extend(np.split(block, len(block) // self._BLOCK))
        self._leap_s += len(block) / RATE

    def _attend(self):
        super()._attend()
        pump = threading.Thread(target=self._pump)
        pump.start()
        self.callback(pump.join)
        self.callback(self._stopping.set)
        return self

    def _pump(self):
        start, spare = (
            monotonic(),
            background(20, np.random.default_rng(9)).reshape(-1, self._BLOCK, 2),
        )
        while not self._stopping.is_set():
            first = self.sent
            sleep(
                max(
                    start + (first + self._BLOCK) / RATE / self.speed - self._leap_s - monotonic(),
                    0,
                )
            )
            block = (
                self._waiting[0]
                if (is_fed := bool(self._waiting))
                else spare[first // self._BLOCK % len(spare)]
            )
            self.amplifier.send(block, time=start + first / RATE / self.speed + self.stamp_offset_s)
            self.sent += self._BLOCK
            if is_fed:
                self._waiting.popleft()
