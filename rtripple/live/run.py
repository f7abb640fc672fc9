"""A run at the bedside, from opening its parts to closing them."""

import gc
import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from rtripple.config import Config
from rtripple.control.server import ControlServer
from rtripple.detect.chain import compiled_chain
from rtripple.engine import Engine
from rtripple.errors import RtrippleError
from rtripple.events import NEVER, Event
from rtripple.live.cache_warmer import CacheWarmer
from rtripple.live.commands import Commands
from rtripple.live.loop import Loop
from rtripple.live.markers import MarkerAligner
from rtripple.live.preflight import FirstSeconds, cautions, check_playback, check_rules
from rtripple.live.priority import responsive
from rtripple.live.timing import REPORT_S
from rtripple.live.watchdog import Watchdog
from rtripple.outputs import CallbackOutput, open_outputs
from rtripple.outputs.base import Output, Trigger
from rtripple.policy.assignment import with_drawn_seed
from rtripple.recordings.hints import config_for
from rtripple.runlog.live import LiveLog, check_room
from rtripple.runlog.records import header_line
from rtripple.runlog.starting import keep_final_baseline, starting_point
from rtripple.sources import open_marker_sources, open_source
from rtripple.system import give_way, monotonic, outlasting_the_console

_WAIT_S = 0.004
_CHORES_S, _SLOW_CHORES_S = 0.0018, 0.25


class LiveRun:
    """Reads a stream, sends triggers and writes a run folder.

    Making one opens the outputs and the source, or raises `RtrippleError` and leaves no folder.
    Use it as a context manager, and call `run` inside.

    Parameters
    ----------
    config
        It must have a `[source]`.
    out
        The run folder to create.
    duration_s
        End after this much signal, gaps included.
    on_trigger
        One more output: called with each `Trigger`, on a thread of its own.

    Attributes
    ----------
    control_address : str
        Where a `ControlClient` reaches this run.
    status : dict
        What `ControlClient.status` would return, renewed four times a second.
    """

    def __init__(
        self,
        config: Config,
        out: str | Path,
        *,
        duration_s: float | None = None,
        on_trigger: Callable[[Trigger], object] | None = None,
    ) -> None:
        if duration_s is not None and not 0 < duration_s < math.inf:
            raise RtrippleError(f"The duration is {duration_s:g} s; expected a number above 0.")
        self._config, self._folder = config, Path(out)
        self._duration_s = duration_s or math.inf
        self._stopping = self._spent = False
        self._outputs: list[Output] = []
        with ExitStack() as self._closing:
            self._open(on_trigger)
            self._closing = self._closing.pop_all()
        self._watchdog, self._warmer = Watchdog(self._loop), CacheWarmer()
        self._commands = Commands(self._loop, self._watchdog, self._folder)
        self.control_address = self._control.address
        self.status: dict[str, Any] = self._commands.status()

    def run(self, *, arm: bool = False) -> None:
        """Go on until `stop` is called or the duration is over. `arm` is an operator's command."""
        if self._spent:
            raise RtrippleError("This run is over. Make a new LiveRun, with a new folder.")
        self._spent = True
        loop, reason = self._loop, "error"
        try:
            with responsive(self._config.performance) as refused:
                for message in refused:
                    loop.warn("performance", message)
                if arm:
                    loop.write(loop.engine.arm())
                self._cycle()
            reason = "stopped" if self._stopping else "finished"
        except RtrippleError as error:
            loop.fault("error", str(error))
            raise
        except KeyboardInterrupt:
            reason = "stopped"
            raise
        finally:
            self._close_outputs()
            self._finish(reason)

    def stop(self) -> None:
        """Make `run` return. Safe to call from another thread or a signal handler."""
        self._stopping = True

    def news(self) -> list[Event]:
        """The warnings, faults and changes of state since the last call. Safe from any thread."""
        waiting = self._loop.journal.news
        return [waiting.popleft() for _ in range(len(waiting))]

    def summary(self) -> list[str]:
        """Lines that sum up the run so far."""
        engine = self._loop.engine
        return self._loop.journal.tally.summary(engine.position, len(engine.channels))

    def close(self) -> None:
        self._spent = True
        self._close_outputs()
        self._closing.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, on_trigger: Callable[[Trigger], object] | None) -> None:
        config, folder, closing = self._config, self._folder, self._closing
        check_rules(config)
        check_room(folder, config.log)
        start = starting_point(config)
        closing.enter_context(outlasting_the_console(self.stop))
        closing.callback(self._close_outputs)
        self._outputs += open_outputs(config)
        self._outputs += [CallbackOutput(on_trigger)] if on_trigger else []
        self._control = ControlServer(config.control)
        closing.callback(self._control.close)
        streams = open_marker_sources(config)
        for stream in streams:
            closing.callback(stream.close)
        compiled_chain()  # before samples start to queue up
        self._source = open_source(config)
        closing.callback(self._source.close)
        layout = self._source.layout
        check_playback(config, layout)
        config = with_drawn_seed(config_for(layout, config))
        self._first_seconds = FirstSeconds(config, layout)
        if config.log.signal and self._duration_s < math.inf:
            check_room(
                folder, config.log, 4 * len(layout.channels) * layout.rate * self._duration_s
            )
        engine = Engine(config, layout.rate, layout.channels, *start)
        engine.warm_up()
        markers = MarkerAligner(config, self._source, streams)
        header = header_line(
            origin="live",
            rate=layout.rate,
            channels=layout.channels,
            detection_channels=engine.channels,
            described=[
                {"type": c.type, "unit": c.unit, "group": c.group, "bad": c.bad}
                for c in layout.described
            ],
            config=config.model_dump(mode="json"),
            decimation_delay_ms=engine.decimation_delay_ms,
            playback=layout.playback,
            control=self._control.address,
            unix_minus_host_time=time.time() - monotonic(),
        )
        log = LiveLog(folder, header, layout, config.log)
        closing.callback(log.close)
        start.keep(folder)
        self._loop = Loop(engine, log, markers, self._outputs, layout.playback)
        for reason, message in cautions(engine, layout, self._outputs):
            self._loop.warn(reason, message)
        self._control.announce(folder)

    def _cycle(self) -> None:
        source, loop, engine = self._source, self._loop, self._loop.engine
        is_awake = is_always_awake = self._config.performance.busy_poll
        last = round(min(self._duration_s * engine.rate, NEVER))
        loop.attend(started := monotonic())
        chores_due = self._slow_chores_due = started
        self._report_due = started + REPORT_S
        while not self._stopping and engine.position < last:
            chunk = source.read(0.0 if is_awake else _WAIT_S)
            if source.notices:
                loop.handle_notices(source.notices)
            if source.markers:
                loop.markers.take(source.markers, monotonic())
            if chunk is not None:
                room = last - engine.position - chunk.missing
                if room <= 0:
                    loop.write(engine.gap(last - engine.position))
                else:
                    whole = len(chunk.samples) <= room
                    loop.take(chunk if whole else chunk.first(room, engine.rate))
                if self._first_seconds.room:
                    for remark in self._first_seconds.add(chunk.samples):
                        loop.warn("stream", remark)
            loop.attend(now := monotonic())
            if is_awake and chunk is None and now < chores_due + _WAIT_S:
                self._warmer.step(now)
                give_way()
                continue
            # A core that has slept is slow, so the run stays awake while a trigger may be near.
            is_awake = is_always_awake or engine.is_deciding
            if now >= chores_due:
                chores_due = now + _CHORES_S
                self._chores(now)
                if loop.source_lost and self._is_overdue(now, started):
                    return

    def _is_overdue(self, now: float, started: float) -> bool:
        """Whether the duration is over, now that the clock must stand in for the signal."""
        signal_s = self._loop.engine.position / self._loop.engine.rate
        return max(now - started, signal_s + now - self._loop.lost_at) > self._duration_s

    def _chores(self, now: float) -> None:
        loop = self._loop
        loop.markers.poll(now)
        if loop.markers.waiting:
            loop.mark(loop.markers.place(now))
        loop.handle_notices(loop.markers.notices)
        self._control.serve(self._commands.answer)
        self._watchdog.check(now)
        loop.log.flush(now)
        loop.journal.catch_up()
        if now >= self._slow_chores_due:
            self._slow_chores_due = now + _SLOW_CHORES_S
            self.status = self._commands.status()
            gc.collect(1)
            loop.write(loop.timing.long_block_warning(loop.engine.position))
        elif now >= self._report_due:
            self._report_due = now + REPORT_S
            loop.write(loop.timing.report(loop.engine.position))

    def _finish(self, reason: str) -> None:
        loop, engine = self._loop, self._loop.engine
        loop.markers.poll(monotonic())
        loop.mark(loop.markers.place(monotonic(), last=True))
        loop.handle_notices(loop.markers.notices)
        loop.write([*engine.finish(), *loop.timing.report(engine.position)])
        try:
            keep_final_baseline(self._folder, engine)
        except OSError as error:
            loop.warn("baseline-unsaved", f"Cannot write the baseline: {error.strerror}.")
        loop.write([Event("end", engine.position, reason=reason)])
        self.status = self._commands.status()
        self._commands.answer_last_watchers(self._control)

    def _close_outputs(self) -> None:
        with ExitStack() as closing:
            while self._outputs:
                closing.callback(self._outputs.pop().close)
