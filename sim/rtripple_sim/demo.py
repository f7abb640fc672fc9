"""The whole loop on one machine: a player, a live run and a listener, each in its own process."""

import multiprocessing
import socket
import statistics
import subprocess
import sys
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Literal

from rtripple.config import Config
from rtripple.config.writing import to_toml
from rtripple.errors import RtrippleError
from rtripple.recordings import open_recording
from rtripple.system import monotonic
from rtripple.wire.listener import TriggerListener
from rtripple.wire.trigger import Trigger
from rtripple_sim.player import PlaySettings, play
from rtripple_sim.synthetic import Scenario, Simulation, save, simulate

CALIBRATION_S = 6.0
# Nothing is stimulated, so every ripple may trigger.
UNLIMITED_TRIGGERS = {"mode": "live", "max_per_min": 60_000, "max_per_run": 10**6} | dict.fromkeys(
    ("train_ms", "lockout_ms", "blank_ms"), 0
)
_EARLY_S, _LATE_S = (
    0.025,
    0.1,
)  # how far outside its quarter-peak points a ripple explains a trigger
_START_UP_S = 180.0


@dataclass(frozen=True)
class Outcome:
    """What the listener heard, set against the ground truth."""

    ripples: int
    distractors: int
    late: int
    false_triggers: int
    from_onset_ms: list[float]  # for each hit, from the ripple's onset to the trigger's arrival
    loop_ms: list[float]  # for each trigger, from when its sample was due to its arrival

    def lines(self) -> list[str]:
        hits = len(self.from_onset_ms)
        lines = [
            f"Hits: {hits} of {self.ripples} ripples, while they were still going on; "
            f"{self.late} more came late.",
            f"False triggers: {self.false_triggers}, with {self.distractors} spikes, sharp waves "
            "and artifacts in the signal.",
        ]
        if hits:
            whole, loop = statistics.median(self.from_onset_ms), statistics.median(self.loop_ms)
            lines.append(
                f"Latency: median {whole:.1f} ms from a ripple's onset to its trigger received, "
                f"of which {loop:.2f} ms after the deciding sample."
            )
        return lines


@dataclass(frozen=True)
class Demo:
    folder: Path
    seconds: float
    seed: int
    over: Literal["lsl", "zmq"]
    monitor: bool

    @property
    def run_folder(self) -> Path:
        return self.folder / "run"

    def perform(self, progress: Callable[[float], None]) -> Outcome:
        duration_s = CALIBRATION_S + self.seconds
        simulation = simulate(
            Scenario(
                seed=self.seed,
                duration_s=duration_s,
                lead_in_s=CALIBRATION_S + 0.5,
                ripples_per_min=30,
                ripple_size=(5, 10),
                spikes_per_min=5,
                artifacts_per_min=8,
            )
        )
        self.folder.mkdir(parents=True, exist_ok=True)
        recording = self.folder / "signal.edf"
        save(simulation, recording)
        playing, trigger_address = self._write_config()
        command = [sys.executable, "-m", "rtripple", "run", str(self.folder / "demo.toml"), "--arm"]
        command += ["--out", str(self.run_folder), "--duration", str(duration_s)]
        command += ["--monitor"] if self.monitor else []
        processes = multiprocessing.get_context("spawn")
        started, starting = processes.Pipe(duplex=False)
        player = processes.Process(target=_play, args=(recording, playing, starting), daemon=True)
        with ExitStack() as stack:
            listener = stack.enter_context(TriggerListener(trigger_address))
            player.start()
            stack.callback(player.join)
            stack.callback(player.terminate)
            run = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
            stack.callback(run.terminate)
            heard: list[tuple[Trigger, float]] = []
            start, deadline = None, monotonic() + _START_UP_S + duration_s
            while run.poll() is None and monotonic() < deadline:
                if trigger := listener.receive(0.1):
                    heard.append((trigger, monotonic()))
                if start is None and started.poll():
                    start = started.recv()
                progress(0 if start is None else (monotonic() - start) / duration_s)
            if run.poll() != 0 or start is None:
                raise RtrippleError("The demo's run did not finish; any cause is printed above.")
        return _score(simulation, [(trigger, at - start) for trigger, at in heard])

    def _write_config(self) -> tuple[PlaySettings, str]:
        signal, markers, triggers = free_addresses(3)
        name = f"rtripple-demo-{uuid.uuid4().hex[:6]}"
        playing = PlaySettings(
            to=self.over,
            name=name,
            marker_name=f"{name}-task",
            address=signal,
            marker_address=markers,
        )
        ends = [{"name": playing.name}, {"name": playing.marker_name}]
        if self.over == "zmq":
            ends = [{"address": signal}, {"address": markers}]
        config = Config.model_validate(
            {
                "source": {"kind": self.over, "timeout_s": 60, "silence_ms": 2000} | ends[0],
                "markers": [{"kind": self.over} | ends[1]],
                "outputs": [{"kind": "zmq", "address": triggers}],
                "detector": {"calibration_s": CALIBRATION_S},
                "trigger": UNLIMITED_TRIGGERS,
                "log": {"min_free_mb": 20},
            }
        )
        comment = "The demo's config. Its trigger limits are not fit for stimulation."
        (self.folder / "demo.toml").write_text(to_toml(config, comment), encoding="utf-8")
        return playing, triggers


def _play(path: Path, settings: PlaySettings, starting: Connection) -> None:
    with open_recording(path) as recording, suppress(KeyboardInterrupt):
        play(recording, settings, on_start=starting.send)


def free_addresses(count: int) -> list[str]:
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.socket()) for _ in range(count)]
        for probe in probes:
            probe.bind(("127.0.0.1", 0))
        return [f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in probes]


def _score(simulation: Simulation, heard: list[tuple[Trigger, float]]) -> Outcome:
    """`heard` gives each trigger's arrival, in seconds from the first sample."""
    unanswered = [event for event in simulation.truth if event.kind == "ripple"]
    ripples, late, false_triggers, from_onset_ms = len(unanswered), 0, 0, []
    for trigger, arrival in heard:
        decided = trigger.sample / simulation.rate
        near = [
            ripple
            for ripple in unanswered
            if ripple.channel == trigger.channel
            and ripple.onset_s - _EARLY_S <= decided <= ripple.end_s + _LATE_S
        ]
        if not near:
            false_triggers += 1
            continue
        unanswered.remove(near[0])
        if arrival <= near[0].end_s:
            from_onset_ms.append(1000 * (arrival - near[0].onset_s))
        else:
            late += 1
    loop_ms = [1000 * (arrival - trigger.sample / simulation.rate) for trigger, arrival in heard]
    distractors = len(simulation.truth) - ripples
    return Outcome(ripples, distractors, late, false_triggers, from_onset_ms, loop_ms)
