"""The pure, streaming engine that both the bedside and a replay drive."""

import heapq
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtripple.arrays import Array, Block
from rtripple.config import Config, with_settings
from rtripple.detect.baseline import Baseline
from rtripple.detect.detector import SIGNS, Detector
from rtripple.detect.model import Model, model_at
from rtripple.detect.pipeline import Traces
from rtripple.errors import RtrippleError
from rtripple.events import NEVER, Event
from rtripple.limits import MAX_TEXT_CHARACTERS, check_stream
from rtripple.policy.policy import Policy
from rtripple.policy.standing import RunStanding
from rtripple.rules import RULES

_SINGLE = np.dtype(np.float32)


class Engine:
    """Samples, markers and commands go in; events come out.

    The engine has no clock, socket or thread. The same input gives the same events, whatever the
    block size or speed. Every method that takes input returns the events that it caused, and
    input other than samples takes effect before the next sample. The events come as a list,
    which can also hold others that fell due on that sample.

    Parameters
    ----------
    config
        The settings. Those of sources, outputs and control are not the engine's concern.
    rate
        Samples a second, from 500 to 32768.
    channels
        The name of each column of a block.
    baseline
        A baseline to start from. By default that of `config.baseline.file`, if set.
    model
        The learned detector's weights. By default those of `config.detector.model`, if set, or
        else the shipped ones.

    Attributes
    ----------
    rate : float
    channels : list of str
        The detection channels, as the montage names them.
    model : Model or None
        The weights in use, if the detector is the learned one.
    position : int
        The next sample on the timeline: samples and gaps so far.
    decimation_delay_ms : float
        What the anti-alias filter adds to the latency; 0 below 3000 Hz, where there is none.
    """

    def __init__(
        self,
        config: Config,
        rate: float,
        channels: Sequence[str],
        baseline: Baseline | None = None,
        model: Model | None = None,
    ) -> None:
        if isinstance(channels, str | int) or not all(isinstance(c, str) for c in channels):
            raise RtrippleError(f"channels is {channels!r}; expected a list of names.")
        check_stream(rate, len(channels))
        if baseline is None and config.baseline.file is not None:
            baseline = Baseline.load(config.baseline.file)
        is_learned = config.detector.kind == "learned"
        self.model = (model or model_at(config.detector.model)) if is_learned else None
        self.config, self.rate, self.position = config, float(rate), 0
        self._columns, self._column_names = len(channels), list(channels)
        self._start(baseline)

    def _start(self, baseline: Baseline | None) -> None:
        config, channels = self.config, self._column_names
        self._detector = Detector(config, self.rate, list(channels), baseline, self.model)
        self.channels = list(self._detector.names)
        self._pipeline = pipeline = self._detector.pipeline
        self._advance, self._states, self._rings = pipeline.advance, pipeline.states, pipeline.rings
        self.decimation_delay_ms = 1000 * pipeline.decimation.delay_s
        self._out: list[Event] = []
        kinds = {entry.kind for entry in config.markers}
        # Without a stream of their own, markers come with the signal.
        in_signal = "channel" in kinds or not kinds
        self._policy = Policy(
            config.trigger, self.rate, self.channels, self._out, config.rules, in_signal
        )
        if RULES[config.rules].guard != "searched":
            repertoires = baseline.repertoires if baseline else None
            self._detector.guard.start(self._policy.selection.counted, repertoires)
        self._set_left_out(self._detector.guard.named(config.guard.ignore, "guard.ignore"))
        self._detector.announce_candidates(self._policy.selection.vetoing)
        self._detector.announce_spikes(self._policy.counts_spikes)
        self._counted = np.isin(self.channels, list(self._policy.selection.counted))
        self._early_markers: list[tuple[int, int, str, bool]] = []
        self._markers_seen = 0
        self._blanked_triggers = 0
        self._due = min(self._detector.due, self._detector.hopeless.due)

    def process(self, block: ArrayLike) -> list[Event]:
        """Take the next (samples, channels) of signal, in microvolts.

        Returns
        -------
        list of Event
            What happened within the block, in order: ripples, rejections, verdicts, triggers and so
            on. It is usually empty. Their `sample`, `onset` and `length` count input samples, gaps
            included.
        """
        samples: Any = block
        if not (
            type(samples) is np.ndarray
            and samples.dtype is _SINGLE
            and samples.ndim == 2
            and samples.shape[1] == self._columns
            and samples.flags.c_contiguous
        ):
            samples = self._as_block(block)
        count, row = len(samples), 0
        while row < count:
            room = self._due - self.position
            stop = count if count - row < room else row + room
            reached = self._advance(samples, row, stop, self._states, self._rings)
            self.position += abs(reached) - row
            row = abs(reached)
            if reached < 0:
                self._consider(self._pipeline.reports())
            if reached < 0 or self.position >= self._due:
                self._run_timers()
        return self._collect() if self._out else []

    def mark(self, text: str, sample: int | None = None, *, placed: bool = True) -> list[Event]:
        """Add a marker that belongs on `sample` (by default the next one).

        One that lies ahead is returned by the call that reaches its sample. One that is not
        `placed`, because its true sample is unknown, closes every task window and opens none.
        Returns the `marker` event, and those of any window that it opens or closes.
        """
        onset = self.position if sample is None else operator.index(sample)
        self._markers_seen += 1
        entry = (onset, self._markers_seen, str(text)[:MAX_TEXT_CHARACTERS], placed)
        heapq.heappush(self._early_markers, entry)
        return self._after_input()

    def gap(self, missing: int) -> list[Event]:
        """Say that `missing` samples were lost here; 0 marks a seam of no length.

        Returns the events that end any open candidates, then the `gap` event and what it causes.
        """
        missing = operator.index(missing)
        if missing < 0:
            raise RtrippleError(f"A gap of {missing} samples is not possible; expected 0 or more.")
        self._consider(self._pipeline.interrupt())
        self._out.append(Event("gap", self.position, onset=self.position, length=missing))
        self._policy.gap(self.position, missing)
        self._out += self._detector.skip(self.position, missing)
        self.position += missing
        return self._after_input()

    def stale(self, samples: int) -> list[Event]:
        """Say that the next `samples` are too old to trigger on.

        Returns one `stale` event, whose `length` is `samples`.
        """
        self._policy.stale_until = self.position + operator.index(samples)
        return [Event("stale", self.position, length=samples)]

    def fault(self, reason: str, message: str = "") -> list[Event]:
        """Report a fault outside the engine, which disarms it.

        Returns the `fault` event, and `disarmed` if the engine was armed.
        """
        self._out.append(Event("fault", self.position, reason=reason, value=message))
        self._policy.fault(self.position, reason)
        return self._after_input()

    def allow(self, left: int, wait: int = 0) -> list[Event]:
        """Say that the patient may have `left` more triggers and shams, none for `wait` samples.

        Returns the `allowance` event, and any that it causes.
        """
        left, wait = max(operator.index(left), 0), operator.index(wait)
        self._out.append(Event("allowance", self.position, length=wait, details={"left": left}))
        self._policy.allow(self.position, left, wait)
        return self._after_input()

    def resume(self, command: Event, baseline: Baseline | None) -> list[Event]:
        """Go on, disarmed, from where a logged `resume` command says that a run stood.

        All else is forgotten, so a new engine and one that saw the earlier signal agree from here.
        Returns `command`, and any events that it causes.
        """
        earlier = RunStanding.among(command.details)
        self.position = command.sample
        self._start(baseline)
        self._detector.skip(0, self.position)
        self._detector.detections = earlier.detections
        self._blanked_triggers = earlier.triggers
        self._out.append(command)
        self._policy.go_on_from(self.position, earlier)
        return self._after_input()

    def arm(self) -> list[Event]:
        """Allow triggers, from when calibration has passed. Does nothing in monitor mode.

        Returns the `command` event, and `armed` if that takes effect at once.
        """
        self._log_command("arm")
        self._policy.arm(self.position)
        return self._after_input()

    def disarm(self) -> list[Event]:
        """Withhold all triggers, delayed ones too, until armed again.

        Returns the `command` event, `disarmed` if it was armed, and those of dropped triggers.
        """
        self._log_command("disarm")
        self._policy.disarm(self.position, "operator")
        return self._after_input()

    def set_min_chance(self, chance: float) -> list[Event]:
        """Change the chance of a ripple at which the learned detector decides.

        `chance` is from 0.01 to 0.99. Returns the `command` event.
        """
        checked = with_settings(self.config, {"detector.min_chance": chance}).detector.min_chance
        self._detector.set_min_chance(checked)
        self._log_command("chance", repr(checked))
        return self._after_input()

    def set_threshold(
        self, *, false_per_min: float | None = None, sd: float | None = None
    ) -> list[Event]:
        """Change the threshold, given in one of the two ways.

        `false_per_min` is false detections a minute on each channel, in steady noise. `sd` is in SD
        above the mean of that noise's envelope. Returns the `command` event.
        """
        if (false_per_min is None) == (sd is None):
            raise RtrippleError("Give the threshold either as false_per_min or as sd.")
        key, value = ("false_per_min", false_per_min) if sd is None else ("threshold_sd", sd)
        checked = with_settings(self.config, {f"detector.{key}": value}).detector
        self._detector.set_threshold(checked.false_per_min, checked.threshold_sd)
        self._log_command("threshold", f"{key}={getattr(checked, key)!r}")
        return self._after_input()

    def recalibrate(self) -> list[Event]:
        """Disarm, stop detecting, and learn the background anew.

        Returns the events that end any open candidates, the `command` event, and `disarmed` if the
        engine was armed.
        """
        self._consider(self._pipeline.interrupt())
        self._log_command("recalibrate")
        self._policy.start_calibration(self.position)
        self._policy.excuse(self._detector.guard.contacts, self.position)
        self._detector.recalibrate(self.position)
        return self._after_input()

    def leave_out(self, contact: str) -> list[Event]:
        """Stop watching a contact, or those of a pattern, for seizures. Its ripples cannot trigger.

        They are still detected and logged. Returns the `command` event, and a `channel` event for
        each detection channel that this leaves out.
        """
        guard = self._detector.guard
        contacts = guard.named([contact], "leave-out")
        self._log_command("leave-out", contact)
        self._set_left_out(list(dict.fromkeys([*guard.left_out, *contacts])))
        return self._after_input()

    def take_back(self, contact: str) -> list[Event]:
        """Undo `leave_out`, or `guard.ignore`, for a contact or a pattern.

        Returns the `command` event, and a `channel` event for each detection channel that is back.
        """
        guard = self._detector.guard
        contacts = guard.named([contact], "take-back")
        self._log_command("take-back", contact)
        self._set_left_out([name for name in guard.left_out if name not in contacts])
        return self._after_input()

    def note(self, text: str) -> list[Event]:
        """Put an operator's note on the timeline. Returns its `command` event."""
        self._log_command("note", str(text)[:MAX_TEXT_CHARACTERS])
        return self._after_input()

    def end_task(self) -> list[Event]:
        """Say that the task has ended. That disarms and closes its windows, but is no fault.

        Returns the `command` event, `disarmed` if it was armed, and those of any open window.
        """
        self._log_command("end-task")
        self._policy.end_task(self.position)
        return self._after_input()

    def finish(self) -> list[Event]:
        """End the signal: judge events still under way, and give up delayed triggers.

        Returns those events, any markers that lay ahead, and a `warning` for each pattern of a task
        window that never matched.
        """
        self._consider(self._pipeline.interrupt())
        self._out += self._detector.hopeless.take(self.position)
        self._policy.cancel_waiting(self.position, "end")
        for onset, _, text, _ in sorted(self._early_markers):
            self._out.append(Event("marker", self.position, value=text, onset=onset))
        self._early_markers.clear()
        self._out += self._policy.windows.finish(self.position)
        return self._after_input()

    def baseline(self) -> Baseline:
        """The background as now known, to save or to start another engine from.

        Returns a `Baseline`, which holds each detection channel's spectrum in uV^2/Hz.
        """
        return self._detector.baseline()

    def warm_up(self) -> None:
        """Do now the slow work that a later block or `set_threshold` could otherwise need.

        It returns nothing, and changes no event.
        """
        self._pipeline.warm_up()
        self._detector.noise_floor()

    def status(self) -> dict[str, Any]:
        """Return the state of calibration, arming and the caps, as a dict that JSON can hold.

        docs/reference/protocol.md lists its keys. Rates are in Hz, and `position` is in samples.
        """
        policy, trigger, design = self._policy, self.config.trigger, self._pipeline.design
        return {
            "mode": trigger.mode,
            "rate": self.rate,
            "working_rate": design.rate,
            "decimation_delay_ms": self.decimation_delay_ms,
            "band_hz": list(design.band_hz),
            "channel_count": len(self.channels),
            "position": self.position,
            "calibrated": self.calibrated,
            "calibration_progress": self._detector.calibration_progress,
            "detector": self.config.detector.kind,
            "min_chance": self._detector.min_chance,
            "threshold_sd": self._detector.threshold_sd,
            "threshold_power": self._detector.threshold_power,
            "false_per_min": self._detector.false_per_min,
            "armed": policy.armed,
            "arm_requested": policy.arm_requested,
            "disarmed_because": None if policy.armed else policy.disarmed_because,
            "hindrance": policy.hindrance(self.position),
            "left_out": list(self._detector.guard.left_out),
            "mixed_timing": policy.has_mixed_timing,
            "window_open": policy.windows.is_open,
            "triggers": policy.limits.total,
            "max_per_run": trigger.max_per_run,
            "triggers_last_min": policy.limits.in_last_minute(self.position),
            "max_per_min": trigger.max_per_min,
            "patient": self.config.ledger and self.config.ledger.patient,
            "left_today": policy.limits.left_today,
        }

    def traces(
        self, channels: Sequence[str], since: int | None = None, *, unblanked: bool = False
    ) -> Traces:
        """The newest second or more of some detection channels, or what follows `Traces.stop`.

        With `unblanked`, they show the true signal where the detector was given silence.

        Returns
        -------
        Traces
            `steps` and `envelope` are float32 (samples, channels) at `status()["working_rate"]`,
            without gaps. `steps` is the change from one sample to the next in microvolts, and
            `envelope` is power over its median. `stop` is the `since` for the next call, and
            `sample` is the newest row's place on the timeline, in input samples.
        """
        unknown = [name for name in channels if name not in self.channels]
        if unknown:
            raise RtrippleError(f"There is no detection channel {str(unknown[0])[:40]!r}.")
        return self._pipeline.traces(
            list(map(self.channels.index, channels)), since, self.position, unblanked
        )

    def watched_signal(self, contact: str) -> tuple[Array, float]:
        """Return the last seconds of any contact as the guard saw them, and their rate in Hz.

        The signal is (samples,) in microvolts, the oldest first. It is flat during a train, and
        gaps are left out. A pair's name means its first contact.
        """
        return self._detector.guard.signal(contact)

    @property
    def spike_counts(self) -> list[int]:
        """The number of interictal spikes so far, for each of `channels`."""
        return list(self._detector.spike_counts)

    @property
    def trigger_channels(self) -> list[str]:
        """The names of the detection channels whose ripples can trigger."""
        return [name for name in self.channels if name in self._policy.selection.counted]

    @property
    def calibrated(self) -> bool:
        """Whether the background is known, so that ripples are being searched for."""
        return self._detector.calibrated

    @property
    def is_deciding(self) -> bool:
        """Whether a candidate ripple is being judged that could trigger if it passed."""
        return (
            self._policy.armed
            and self._pipeline.has_undecided(self._counted)
            and self._policy.is_free(self.position)
        )

    @property
    def left_today(self) -> int | None:
        """The triggers and shams that remain of the last `allow`; None if there was none."""
        return self._policy.limits.left_today

    @property
    def armed(self) -> bool:
        """Whether the engine is armed. A window, a hold or a limit may still withhold a trigger."""
        return self._policy.armed

    def _as_block(self, block: ArrayLike) -> Block:
        try:
            samples = np.asarray(block)
        except ValueError as error:
            raise RtrippleError("The block's rows differ in length; expected an array.") from error
        if samples.dtype.kind not in "fiu":
            raise RtrippleError(f"The block holds {samples.dtype}; expected real numbers.")
        if samples.ndim != 2 or samples.shape[1] != self._columns:
            transposed = samples.ndim == 2 and len(samples) == self._columns
            mend = " Transpose it." if transposed else ""
            mend = f" Use block.reshape(-1, {self._columns})." if samples.ndim == 1 else mend
            raise RtrippleError(
                f"The block has shape {samples.shape}; expected (samples, {self._columns}), "
                f"one column for each channel.{mend}"
            )
        with np.errstate(over="ignore"):  # too large a value becomes infinite, and is handled so
            return samples.astype(_SINGLE, order="C")

    def _set_left_out(self, contacts: list[str]) -> None:
        guard = self._detector.guard
        before, after = guard.channels_on(guard.left_out), guard.channels_on(contacts)
        guard.set_left_out(contacts)
        self._policy.excused = after | guard.driven_channels()
        self._policy.excuse(contacts, self.position)
        changes = [
            Event("channel", self.position, name, "left-out" if name in after else "taken-back")
            for name in self.channels
            if (name in before) != (name in after)
        ]
        self._out += changes
        self._policy.consider(changes, self.position)

    def _consider(self, reports: list[list[float]]) -> None:
        self._pass_on(list(self._detector.events(reports, self.position - 1)))

    def _pass_on(self, events: list[Event]) -> None:
        self._out += [event for event in events if event.kind not in SIGNS]
        self._policy.consider(events, self.position - 1)

    def _run_timers(self) -> None:
        position, policy, early = self.position, self._policy, self._early_markers
        if position >= self._detector.due and (news := self._detector.calibrate(position)):
            self._pass_on(news)
        hopeless = self._detector.hopeless
        if position >= hopeless.due:
            self._out += hopeless.take(position)
        if position >= policy.due:
            policy.run_timers(position)
        if policy.limits.total > self._blanked_triggers:
            self._blanked_triggers = policy.limits.total
            self._out += self._detector.blank(position)
        while early and early[0][0] <= position:
            onset, _, text, placed = heapq.heappop(early)
            reason = None if placed else "unplaced"
            self._out.append(Event("marker", position, None, reason, text, onset=onset))
            policy.marker(text, onset, position, placed)
        self._due = min(
            self._detector.due, hopeless.due, policy.due, early[0][0] if early else NEVER
        )

    def _log_command(self, name: str, value: str | None = None) -> None:
        self._out.append(Event("command", self.position, reason=name, value=value))

    def _after_input(self) -> list[Event]:
        self._run_timers()
        return self._collect()

    def _collect(self) -> list[Event]:
        events = self._out.copy()
        self._out.clear()
        return events
