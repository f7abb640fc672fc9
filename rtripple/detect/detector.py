"""Turns the kernels' reports into events, and runs calibration between them."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rtripple.arrays import Array
from rtripple.channels.montage import resolve_montage
from rtripple.config import Config
from rtripple.config.trigger import blanking_s
from rtripple.detect import gates, reports
from rtripple.detect.baseline import Baseline, Envelopes
from rtripple.detect.calibration import Calibration
from rtripple.detect.hopeless import HopelessCounts
from rtripple.detect.levels import inherit_envelopes, seconds_at_each_size
from rtripple.detect.model import Model
from rtripple.detect.noise_floor import FalseRateCurve, noise_floor
from rtripple.detect.pipeline import Pipeline
from rtripple.detect.verdicts import judge
from rtripple.dsp import intake
from rtripple.dsp.referencing import SETTLE_S
from rtripple.errors import RtrippleError
from rtripple.events import NEVER, Event
from rtripple.guard.guard import Guard
from rtripple.rules import RULES

# Kinds that only the policy sees.
SIGNS = frozenset({"candidate", "spike", "sustained", "sign"})
_SIGN_OF = {reports.CANDIDATE: "candidate", reports.SUSTAINED: "sustained"}
_BELIEVABLE_BAND_UV = (0.005, 300.0)
_BELIEVABLE_RATIO = 300
_SHIFTS = {
    1: ("baseline-shift", "The background has risen, so false detections may be more frequent."),
    -1: ("baseline-shift", "The background has fallen, so small ripples may be missed."),
    0: ("baseline-settled", "The background matches the baseline again."),
}


class Detector:
    """`due` is the timeline position at which `calibrate` must next be called."""

    def __init__(
        self,
        config: Config,
        rate: float,
        channels: Sequence[str],
        baseline: Baseline | None,
        model: Model | None,
    ) -> None:
        montage = resolve_montage(config.montage, channels)
        self.names = list(montage.names)
        self.pipeline = Pipeline(config, rate, montage, model)
        self.guard = Guard(self.pipeline.state.guard, config, self.pipeline.rate, montage, channels)
        self.hopeless = HopelessCounts(
            config, rate, self.pipeline.state.candidates, len(self.names)
        )
        self.due = NEVER
        self.calibrated = False
        self._config, self._rate = config, rate
        self._delay = round(self.pipeline.decimation.delay_s * rate)
        self.detections = 0
        self._open: dict[int, Event] = {}
        self._unbroken_from = 0
        self._band_uv: dict[int, float] = {}
        self.min_chance = None if model is None else config.detector.min_chance
        self.set_threshold(config.detector.false_per_min, config.detector.threshold_sd)
        spectra: list[Array | None] = [None] * len(self.names)
        if baseline is not None:
            bins = len(self.pipeline.design.bins_hz)
            baseline.check_fits(self.pipeline.rate, config.montage.reference, self.names, bins)
            spectra = [baseline.spectra[name] for name in self.names]
            if baseline.envelopes and baseline.envelopes.band_hz == config.detector.band_hz:
                for c, name in enumerate(self.names):
                    if (seconds := baseline.envelopes.seconds.get(name)) is not None:
                        inherit_envelopes(self.pipeline.state.levels, c, seconds)
        self._start_calibration(spectra, 0)

    @property
    def calibration_progress(self) -> float:
        return 1.0 if self.calibrated else self._calibration.progress

    @property
    def spike_counts(self) -> list[int]:
        return list(map(int, self.pipeline.state.levels.spike_count[: len(self.names)]))

    def noise_floor(self) -> FalseRateCurve:
        return noise_floor(self._config, self.pipeline.rate)

    def set_threshold(self, false_per_min: float, sd: float | None) -> None:
        design = self.pipeline.design
        power = (
            self.noise_floor().threshold(false_per_min) if sd is None else design.power_at_sd(sd)
        )
        self.threshold_power, self.threshold_sd = power, design.sd_at_power(power)
        self.false_per_min = false_per_min if sd is None else None
        self.pipeline.set_threshold(power)

    def set_min_chance(self, chance: float) -> None:
        if self.min_chance is None:
            raise RtrippleError(
                f"The {self._config.detector.kind} detector gives no chance. Set its threshold."
            )
        self.min_chance = self.pipeline.state.network.min_chance = chance

    def announce_candidates(self, names: set[str]) -> None:
        self.pipeline.state.candidates.is_announced[: len(self.names)] = [
            n in names for n in self.names
        ]

    def announce_spikes(self, everywhere: bool) -> None:
        self.pipeline.state.gates.reports_spikes = everywhere

    def baseline(self) -> Baseline:
        if not self.calibrated:
            seconds = self._config.detector.calibration_s
            raise RtrippleError(
                f"There is no baseline yet: calibration needs {seconds:g} s of good signal. "
                "Give it more, or lower detector.calibration_s."
            )
        spectra = {
            name: None if spectrum is None else spectrum * self.pipeline.drift(c)
            for c, (name, spectrum) in enumerate(
                zip(self.names, self._calibration.spectra, strict=True)
            )
        }
        levels = self.pipeline.state.levels
        sizes = {name: seconds_at_each_size(levels, c) for c, name in enumerate(self.names)}
        envelopes = Envelopes(self._config.detector.band_hz, sizes)
        reference, repertoires = self._config.montage.reference, self.guard.repertoires()
        return Baseline(self.pipeline.rate, reference, spectra, envelopes, repertoires)

    def recalibrate(self, position: int) -> None:
        self.pipeline.uninstall_all()
        self._start_calibration([None] * len(self.names), position)

    def calibrate(self, position: int) -> list[Event]:
        """Take the next small step of calibration."""
        wait = next(self._steps, None)
        state = self.pipeline.state.intake
        self.due = NEVER if wait is None else position + wait * state.factor - state.phase
        news: list[Event] = []
        while self._calibration.ready:
            news += self._ready(self._calibration.ready.pop(0), position - 1)
        if self._calibration.has_passed and not self.calibrated:
            news += self._passed(position - 1)
        return news

    def skip(self, position: int, missing: int) -> list[Event]:
        unsearched_s = self.pipeline.skip(missing)
        self._unbroken_from = position + missing
        self.due = min(self.due + missing, NEVER)
        return self._blind(position, position + missing, unsearched_s, "settling")

    def blank(self, position: int) -> list[Event]:
        seconds = blanking_s(self._config.trigger)
        self.pipeline.blank(seconds)
        self.guard.look_away(self.pipeline.state.now)
        return self._blind(position, position, seconds + SETTLE_S, "blanking") if seconds else []

    def events(self, rows: list[list[float]], sample: int) -> Iterator[Event]:
        for row in rows:
            what, c, code = map(int, row[:3])
            measures = row[3:]
            if what == reports.SIGN:
                yield from self.guard.findings(sample)
                continue
            name = self.names[c]
            if what in (reports.RIPPLE, reports.REJECTED):
                ago, chance, *_ = measures
                yield self._detection(c, code, sample, ago, chance)
            elif what == reports.VERDICT:
                yield self._verdict(self._open.pop(c), code, sample, measures)
            elif what in _SIGN_OF:
                yield Event(_SIGN_OF[what], sample, name)
            elif what == reports.SPIKE:
                yield Event("spike", sample, name, details={"size": measures[0]})
            elif what == reports.CONDITION:
                yield Event("channel", sample, name, self._condition(c, code))
            elif what == reports.SHIFT:
                yield Event("channel", sample, name, *_SHIFTS[code])
            else:
                yield Event("mains", sample, value=str(code))

    def _blind(
        self, sample: int, onset: int, seconds: float, reason: str, channel: str | None = None
    ) -> list[Event]:
        if not (RULES[self._config.rules].logs_blind_time and self.calibrated):
            return []
        length = math.ceil(seconds * self._rate)
        return [Event("blind", sample, channel, reason, onset=onset, length=length)]

    def _start_calibration(self, spectra: list[Array | None], position: int) -> None:
        seconds = self._config.detector.calibration_s
        self.calibrated = False
        self._band_uv.clear()
        is_known = any(spectrum is not None for spectrum in spectra)
        self.guard.calibrate(self.pipeline.state.now, 0 if is_known else seconds)
        self._calibration = Calibration(self.pipeline, seconds, spectra)
        self._steps = self._calibration.steps()
        self.calibrate(position)

    def _ready(self, c: int, sample: int) -> Iterator[Event]:
        spectrum = self._calibration.spectra[c]
        assert spectrum is not None
        self._band_uv[c] = self.pipeline.design.band_rms(spectrum)
        if self.calibrated:
            yield Event("channel", sample, self.names[c], "calibrated")
            yield from self._blind(sample, sample, SETTLE_S, "settling", self.names[c])
            yield from self._wrong_scales([c], sample)

    def _passed(self, sample: int) -> Iterator[Event]:
        self.calibrated, ready = True, list(self._band_uv)
        details = {"threshold_sd": round(self.threshold_sd, 3), "channels": len(ready)}
        yield Event("calibrated", sample, details=details)
        yield from self._wrong_scales(ready, sample)
        yield from self.guard.calibration_warnings(sample)
        if unsearched := int(self.pipeline.state.channels.unsearched_samples[ready].max()):
            # No longer than settling takes, since a fault has events of its own.
            seconds = min(unsearched / self.pipeline.rate, SETTLE_S)
            yield from self._blind(sample, sample, seconds, "settling")
        for c, name in enumerate(self.names):
            if c not in self._band_uv:
                yield Event("channel", sample, name, "uncalibrated", "It lacks good signal so far.")

    def _wrong_scales(self, channels: list[int], sample: int) -> Iterator[Event]:
        typical = sorted(self._band_uv.values())[(len(self._band_uv) - 1) // 2]
        low, high = _BELIEVABLE_BAND_UV
        if typical >= low:
            high = min(high, _BELIEVABLE_RATIO * typical)
        for c in channels:
            if not low <= self._band_uv[c] <= high:
                message = (
                    f"Its ripple band measures {self._band_uv[c]:.2g} uV, where 0.1 to 30 is usual,"
                    " so it cannot trigger. Check the contact, montage.unit and montage.gain."
                )
                yield Event("channel", sample, self.names[c], "scale", message)

    def _onset(self, sample: int, ago: float) -> int:
        onset = sample - int(ago) * self.pipeline.decimation.factor - self._delay
        return min(max(onset, self._unbroken_from), sample)

    def _detection(self, c: int, gate: int, sample: int, ago: float, chance: float) -> Event:
        self.detections += 1
        kind, reason = ("rejected", gates.REASONS[gate]) if gate else ("ripple", None)
        onset = self._onset(sample, ago)
        event = self._open[c] = Event(
            kind, sample, self.names[c], reason, id=self.detections, onset=onset
        )
        if self.min_chance is not None:
            event.details["chance"] = round(chance, 3)
        return event

    def _verdict(
        self, detection: Event, interruption: int, sample: int, found: list[float]
    ) -> Event:
        ago, length, amplitude, cycles_per_sample, peak_ago, size_sd = found
        frequency = cycles_per_sample * self.pipeline.rate
        onset = self._onset(sample, ago)
        # A small start can lead into a larger burst, and the event then covers both.
        length += max(onset - detection.sample, 0) // self.pipeline.decimation.factor
        verdict = "rejected"
        if detection.kind == "ripple":
            verdict = judge(
                self._config.detector, interruption, length / self.pipeline.rate, frequency
            )
        return Event(
            "verdict",
            sample,
            detection.channel,
            id=detection.id,
            onset=min(onset, detection.sample),
            length=int(length) * self.pipeline.decimation.factor,
            details={
                "amplitude_uv": float(f"{amplitude:.4g}") if math.isfinite(amplitude) else None,
                "frequency_hz": round(frequency, 1),
                "cycles": round(length * cycles_per_sample, 1),
                "verdict": verdict,
                "size_sd": round(size_sd, 1) if math.isfinite(size_sd) else None,
                "peak_sample": self._onset(sample, peak_ago),
            },
        )

    def _condition(self, c: int, code: int) -> str:
        if code != intake.FLAT:
            return "recovered" if code == intake.GOOD else "non-finite"
        state = self.pipeline.state
        levels = state.intake.previous[[state.channels.plus[c], state.channels.minus[c]]]
        stuck_high = np.any(np.abs(levels) > self._config.gates.ceiling_uv / state.channels.scale)
        return "railed" if stuck_high else "flat"
