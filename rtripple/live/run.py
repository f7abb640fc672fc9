"""A run at the bedside, from opening its parts to closing them."""

import gc
import json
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
from rtripple.live.allowance import Allowance, allowance_lines, max_per_day, why_rehearsal
from rtripple.live.commands import Commands
from rtripple.live.confirmation import Confirmation
from rtripple.live.ledger import Ledger, ledger_path
from rtripple.live.loop import Loop
from rtripple.live.markers import MarkerAligner
from rtripple.live.preflight import FirstSeconds, cautions, check_playback, check_rules
from rtripple.live.priority import responsive
from rtripple.live.resuming import Resumption, described
from rtripple.live.state_stream import StateStream
from rtripple.live.timing import REPORT_S
from rtripple.live.watchdog import Watchdog
from rtripple.outputs import CallbackOutput, open_outputs
from rtripple.outputs.base import Output, Trigger
from rtripple.policy.assignment import with_drawn_seed
from rtripple.recordings.hints import config_for
from rtripple.runlog.checkpoint import Checkpoints
from rtripple.runlog.claim import RUN, claim
from rtripple.runlog.folder import check_unused, create_run_folder
from rtripple.runlog.live import LiveLog, check_room
from rtripple.runlog.looptest import looptest_for
from rtripple.runlog.records import header_line
from rtripple.runlog.signal import start_signal
from rtripple.runlog.starting import (
    LATEST_BASELINE,
    StartingPoint,
    keep_final_baseline,
    starting_point,
)
from rtripple.sources import open_marker_sources, open_source
from rtripple.sources.base import StreamLayout
from rtripple.system import give_way, monotonic, outlasting_the_console, staying_awake

_WAIT_S = 0.004  # the longest sleep for a block, so that chores go on in a silence
_CHORES_S = 0.0018  # between two polls of markers, commands, outputs and the disk
_SLOW_CHORES_S = 0.25  # between two renewals of `status`


class LiveRun:
    """Reads a stream, sends triggers and writes a run folder.

    Making one opens the outputs and the source, or raises `RtrippleError` and leaves no folder.
    Use it as a context manager, and call `run` inside.

    Parameters
    ----------
    config
        It must have a `[source]`.
    out
        The run folder to create or, with `resume`, to go on with.
    duration_s
        End after this much signal, gaps included.
    on_trigger
        One more output: called with each `Trigger`, on a thread of its own.
    resume
        Go on with the run in `out`, which must have the same config and stream. `duration_s` then
        counts from here.
    blind
        Say in the status that the operator is blind, so that `rtripple control` hides the arms.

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
        resume: bool = False,
        blind: bool = False,
    ) -> None:
        if duration_s is not None and not 0 < duration_s < math.inf:
            raise RtrippleError(f"The duration is {duration_s:g} s; expected a number above 0.")
        self._config, self._folder = config, Path(out)
        self._duration_s = duration_s or math.inf
        self._stopping = self._spent = False
        self._outputs: list[Output] = []
        with ExitStack() as self._closing:
            self._open(on_trigger, resume)
            self._closing = self._closing.pop_all()
        self._watchdog = Watchdog(self._loop)
        self._commands = Commands(self._loop, self._watchdog, self._folder, blind)
        self.control_address = self._control.address
        self.status: dict[str, Any] = self._commands.status()

    def run(self, *, arm: bool = False) -> None:
        """Go on until `stop` is called or the duration is over. `arm` is an operator's command.

        Returns nothing: the events are in the run folder, which is whole after `close`.
        """
        if self._spent:
            raise RtrippleError("This run is over. Make a new LiveRun, with a new folder.")
        self._spent = True
        loop, reason = self._loop, "error"
        try:
            with staying_awake(), responsive(self._config.performance) as refused:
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
        """Make `run` end. Returns at once, and is safe from another thread or a signal handler."""
        self._stopping = True

    def news(self) -> list[Event]:
        """Return the warnings, faults and changes of state since the last call, the oldest first.

        Only the newest 50 are kept. It is safe to call from any thread.
        """
        waiting = self._loop.journal.news
        return [waiting.popleft() for _ in range(len(waiting))]

    def summary(self) -> list[str]:
        """Return lines of text that sum up the run so far, for a person to read."""
        engine = self._loop.engine
        lines = self._loop.journal.tally.summary(engine.position, len(engine.channels))
        return lines + allowance_lines(self._config, self._loop.allowance, self._rehearsal)

    def introduction(self) -> list[str]:
        """Return lines of text that say what the run inherits from earlier ones, if anything."""
        return self._inherited + allowance_lines(
            self._config, self._loop.allowance, self._rehearsal
        )

    def close(self) -> None:
        """Close the outputs and the source. Returns once the run folder is written."""
        self._spent = True
        self._close_outputs()
        self._closing.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, on_trigger: Callable[[Trigger], object] | None, resume: bool) -> None:
        config, folder, closing = self._config, self._folder, self._closing
        check_rules(config)
        earlier = Resumption(folder, config, closing) if resume else None
        if earlier:
            config = earlier.run.config
        else:
            check_unused(folder)
        check_room(folder, config.log)
        start = starting_point(config, earlier.run if earlier else None)
        looptest = looptest_for(config, earlier.run if earlier else None)
        closing.enter_context(outlasting_the_console(self.stop))
        closing.callback(self._close_outputs)
        self._outputs += open_outputs(config)
        self._outputs += [CallbackOutput(on_trigger)] if on_trigger else []
        self._control = ControlServer(config.control)
        closing.callback(self._control.close)
        self._state = StateStream(config)
        closing.callback(self._state.close)
        streams = open_marker_sources(config)
        for stream in streams:
            closing.callback(stream.close)
        compiled_chain()  # before samples start to queue up
        self._source = open_source(config)
        closing.callback(self._source.close)
        layout, opened = self._source.layout, monotonic()
        check_playback(config, layout)
        if earlier:
            earlier.check_layout(layout)
        else:
            config = self._fitted(config, layout)
        self._first_seconds = FirstSeconds(config, layout)
        if config.log.signal and self._duration_s < math.inf:
            check_room(
                folder, config.log, 4 * len(layout.channels) * layout.rate * self._duration_s
            )
        engine = self._new_engine(config, layout, start)
        engine.warm_up()
        markers = MarkerAligner(config, self._source, streams)
        confirmation = None
        if config.delivery.confirms and self._outputs:
            confirmation = Confirmation(config, layout.rate, layout.channels)
        header = self._header(engine, layout)
        started = (earlier.run.header if earlier else json.loads(header))["started"]
        allowance = self._open_ledger(config, layout, started)
        if earlier:
            earlier.prepare(allowance.entered if allowance else 0)
        else:
            self._create_folder(header, layout, start)
            if looptest:
                looptest.keep(folder)
        has_signal = earlier.progress.has_signal if earlier else config.log.signal
        log = LiveLog(folder, config.log.model_copy(update={"signal": has_signal}))
        closing.callback(log.close)
        self._checkpoints = Checkpoints(folder / LATEST_BASELINE)
        closing.callback(self._checkpoints.close)
        self._loop = loop = Loop(
            engine, log, markers, self._outputs, layout.playback, allowance, confirmation
        )
        self._inherited = [earlier.go_on(loop, opened)] if earlier else []
        if allowance:
            loop.write(allowance.tell(engine))
        elif config.ledger and config.trigger.mode != "monitor":  # a rehearsal has a day of its own
            loop.write(engine.allow(max_per_day(config) - engine.status()["triggers"]))
        for reason, message in cautions(engine, layout, self._outputs, looptest):
            loop.warn(reason, message)
        self._control.announce(folder)

    def _fitted(self, config: Config, layout: StreamLayout) -> Config:
        return with_drawn_seed(config_for(layout, config))

    def _new_engine(self, config: Config, layout: StreamLayout, start: StartingPoint) -> Engine:
        return Engine(config, layout.rate, layout.channels, *start)

    def _header(self, engine: Engine, layout: StreamLayout) -> bytes:
        return header_line(
            origin="live",
            rate=layout.rate,
            channels=layout.channels,
            detection_channels=engine.channels,
            described=described(layout),
            config=engine.config.model_dump(mode="json"),
            decimation_delay_ms=engine.decimation_delay_ms,
            playback=layout.playback,
            control=self._control.address,
            has_outputs=bool(self._outputs),
            unix_minus_host_time=time.time() - monotonic(),
        )

    def _create_folder(self, header: bytes, layout: StreamLayout, start: StartingPoint) -> None:
        create_run_folder(self._folder, header)
        self._closing.enter_context(claim(self._folder, RUN))
        if self._config.log.signal:
            start_signal(self._folder, layout.rate, layout.channels)
        start.keep(self._folder)

    def _open_ledger(self, config: Config, layout: StreamLayout, run: str) -> Allowance | None:
        self._rehearsal = why_rehearsal(config, layout.playback, bool(self._outputs))
        if config.ledger is None or self._rehearsal:
            return None
        ledger = Ledger(ledger_path(config.ledger))
        self._closing.callback(ledger.close)
        return Allowance(ledger, config, run)

    def _cycle(self) -> None:
        source, loop, engine = self._source, self._loop, self._loop.engine
        is_awake = is_always_awake = self._config.performance.busy_poll
        self._first = engine.position
        last = self._first + round(min(self._duration_s * engine.rate, NEVER))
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
                    loop.gap(last - engine.position)
                else:
                    whole = len(chunk.samples) <= room
                    loop.take(chunk if whole else chunk.first(room, engine.rate))
                if self._first_seconds.room:
                    for remark in self._first_seconds.add(chunk.samples):
                        loop.warn("stream", remark)
            loop.attend(now := monotonic())
            if is_awake and chunk is None and now < chores_due + _WAIT_S:
                give_way()
                continue
            # A core that has slept is slow, so the run stays awake while a trigger may be near.
            is_awake = is_always_awake or engine.is_deciding
            if is_awake:  # which leaves a trigger only its own block to hand over
                loop.log.hand_over_signal()
            if now >= chores_due:
                chores_due = now + _CHORES_S
                self._chores(now)
                if loop.source_lost and self._is_overdue(now, started):
                    return

    def _is_overdue(self, now: float, started: float) -> bool:
        """Whether the duration is over, now that the clock must stand in for the signal."""
        signal_s = (self._loop.engine.position - self._first) / self._loop.engine.rate
        return max(now - started, signal_s + now - self._loop.lost_at) > self._duration_s

    def _chores(self, now: float) -> None:
        loop = self._loop
        loop.markers.poll(now)
        if loop.markers.waiting:
            loop.mark(loop.markers.place(now))
        loop.handle_notices(loop.markers.notices)
        self._control.serve(self._commands.answer)
        self._watchdog.check(now)
        self._state.publish(loop.engine, loop.markers.task, now)
        loop.log.flush(now)
        loop.journal.catch_up()
        self._checkpoints.follow(loop.engine, now)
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
        if loop.confirmation:
            loop.confirm(loop.confirmation.finish())
        loop.write([*engine.finish(), *loop.timing.report(engine.position)])
        self._checkpoints.close()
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
