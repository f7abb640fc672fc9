"""Owns the compiled chain's state, and offers the few changes that Python makes to it."""

import math
from typing import Any, NamedTuple

import numpy as np

from rtripple.arrays import Array, Block
from rtripple.channels.montage import Montage
from rtripple.config import Config
from rtripple.detect.bank import set_up_bank
from rtripple.detect.broadband import is_gate_on, set_up_broadband
from rtripple.detect.candidates import UNDECIDED, set_up_candidates
from rtripple.detect.chain import CHAIN, INTERRUPT, compiled_chain
from rtripple.detect.design import BankDesign
from rtripple.detect.features import set_up_features
from rtripple.detect.gates import set_up_gates
from rtripple.detect.health import set_up_health
from rtripple.detect.levels import forget_envelopes, set_up_levels
from rtripple.detect.model import Model
from rtripple.detect.network import pace_judgements, set_up_network
from rtripple.detect.probes import design_probes
from rtripple.detect.surroundings import set_up_surroundings
from rtripple.detect.tracking import restart_tracking, set_up_tracking
from rtripple.dsp.decimation import plan_decimation
from rtripple.dsp.intake import forget_levels, set_up_intake
from rtripple.dsp.kernels import HISTORY, WRAP, State, aligned_zeros, touch_pages
from rtripple.dsp.lanes import padded
from rtripple.dsp.mains import set_up_mains, skip_mains
from rtripple.dsp.referencing import SETTLE_S, set_up_channels
from rtripple.rules import RULES, SUSTAINED_S

RELOCK_S = 1.0  # for mains removal to lock, at the start and after a long gap
_TICK_S = 0.02
_LONG_GAP_S = 0.25
_MOST_RESHAPING = 3.0
_SEAM_S = 0.005  # the anti-alias filter's memory of a gap
# The rows of `Pipeline.rings`.
_STEPS_RING = 0
_ENVELOPE_RING = 1
_UNMUTED_RING = 2


class Traces(NamedTuple):
    """Recent (samples, channels) at the working rate. Gaps are left out."""

    steps: Block  # from sample to sample, in microvolts, after the montage and mains removal
    envelope: Block  # power over its median on the background
    stop: int  # working samples so far
    sample: int  # the newest one's place on the timeline


class _Fields:
    """Attribute access to a record, with views of its arrays made once."""

    def __init__(self, array: Array) -> None:
        self.__dict__["_scalars"] = scalars = {}
        for name in array.dtype.names or ():
            field = array[name]
            if field.dtype.names:
                self.__dict__[name] = _Fields(field)
            elif field.ndim > 1:
                self.__dict__[name] = field[0]
            else:
                scalars[name] = field

    def __getattr__(self, name: str) -> Any:
        return self._scalars[name].item()

    def __setattr__(self, name: str, value: Any) -> None:
        self._scalars[name][0] = value


class Pipeline:
    def __init__(
        self, config: Config, rate: float, montage: Montage, model: Model | None = None
    ) -> None:
        self.count = len(montage.names)
        self.decimation = plan_decimation(rate, math.sqrt(math.prod(config.detector.band_hz)))
        self.rate = self.decimation.rate
        self.design = design = BankDesign(config.detector, self.rate)
        self.advance = compiled_chain()
        self.states = aligned_zeros((1,), CHAIN)
        self.rings = aligned_zeros((3, HISTORY, padded(self.count)), np.float32)
        self.state: State = _Fields(self.states)
        self._report_rows = self.state.reports.rows
        self._report_count = self.states["reports"]["count"]
        self._stages = self.state.candidates.stage[: self.count]
        self._edge = design.power_at_sd(config.detector.edge_sd)
        self._fitted_scale = np.ones((self.count, len(design.poles)))
        self.is_adaptive = config.baseline.mode == "adaptive"

        state = self.state
        state.tick = round(_TICK_S * self.rate)
        tick_s = state.tick / self.rate
        set_up_intake(state.intake, montage.inputs, rate, self.decimation)
        set_up_channels(state.channels, montage, self.rate)
        set_up_mains(state.mains, config.mains.hz, self.rate, 2.6 * design.band_hz[1])
        set_up_bank(state.bank, design)
        set_up_gates(state.gates, config.gates, design)
        probes = design_probes(design.band_hz, self.rate)
        self._probe_gains = (
            probes.power_gains(design.segment) * design.step_gain * design.bins_hz[1]
        )
        set_up_levels(state.levels, config, probes, tick_s)
        set_up_features(state.features, design, probes)
        pace_judgements(state.network, self.rate, self.count, RULES[config.rules])
        if model is not None:
            set_up_network(state.network, model, config)
        if is_gate_on(config):
            set_up_surroundings(state.surroundings, design)
            set_up_broadband(state.broadband)
        set_up_candidates(state.candidates, config.detector, self.rate)
        set_up_tracking(state.tracking, config.baseline, tick_s)
        is_guard = RULES[config.rules].guard == "searched"
        sustained_s = (config.trigger.sustained_s or SUSTAINED_S) if is_guard else math.inf
        set_up_health(state.health, sustained_s, tick_s)

    def warm_up(self) -> None:
        touch_pages(self.states)
        touch_pages(self.rings)

    def reports(self) -> list[list[float]]:
        """What the last call of `advance` reported."""
        rows: list[list[float]] = self._report_rows[: self._report_count[0]].tolist()
        return rows

    def has_undecided(self, chosen: Array) -> bool:
        """Whether one of the channels in this mask has a candidate that awaits its decision."""
        return UNDECIDED in self._stages[chosen].tolist()

    def interrupt(self) -> list[list[float]]:
        self.advance(np.empty((0, 0), np.float32), INTERRUPT, 0, self.states, self.rings)
        return self.reports()

    def set_threshold(self, power: float | Array) -> None:
        self.state.candidates.threshold[: self.count] = power
        self.state.candidates.edge[: self.count] = np.minimum(power, self._edge)

    def install(self, channel: int, spectrum: Array, taps: Array) -> None:
        """Start detecting on a channel whose background has this spectrum."""
        bank, channels = self.state.bank, self.state.channels
        scale = self._fitted_scale[channel] = 1 / self.design.median_powers(spectrum, taps)
        bank.taps[: len(taps), channel] = taps
        bank.scale[: len(scale), channel] = scale
        bank.real[:, channel] = bank.imag[:, channel] = 0
        channels.unsearched_samples[channel] = max(
            channels.unsearched_samples[channel], channels.settle
        )
        features = self.state.features
        calm_powers = self._probe_gains @ spectrum
        features.over_background[channel] = 1 / (calm_powers * scale[features.nearest_row])
        self.state.levels.ripple[channel] = 0  # has the levels worked out on the next tick
        restart_tracking(self.state.tracking, channel)

    def uninstall_all(self) -> None:
        self.state.bank.scale[:] = 0
        self.state.health.raised_share[:] = 0
        forget_envelopes(self.state.levels)

    def drift(self, channel: int) -> Array:
        """By how much adaptation has changed the channel's spectrum since `install`."""
        fitted = self._fitted_scale[channel]
        return self.design.spread_over_bins(fitted / self.state.bank.scale[: len(fitted), channel])

    def outdated(self) -> list[int]:
        """The channels whose spectrum has adapted to another shape than it was fitted with."""
        rows = self._fitted_scale.shape[1]
        change = self.state.bank.scale[:rows, : self.count] / self._fitted_scale.T
        reshaped = change.max(axis=0) > _MOST_RESHAPING * change.min(axis=0)
        return [int(channel) for channel in np.flatnonzero(reshaped)]

    def blank(self, seconds: float) -> None:
        """Ignore so many seconds from a trigger on."""
        if not seconds:
            return
        state, now = self.state, self.state.now
        samples = round(seconds * self.rate)
        self._mute(seconds)
        state.levels.blanking_began = now
        state.health.excused_until = state.guard.excused_until = now + samples
        if state.guard.watch.is_on:
            state.channels.blanking_samples = samples

    def suspend_search(self, seconds: float) -> None:
        unsearched_samples = self.state.channels.unsearched_samples[: self.count]
        np.maximum(unsearched_samples, math.ceil(seconds * self.rate), out=unsearched_samples)

    def skip(self, missing: int) -> float:
        """Bridge a gap of `missing` input samples. Return the unsearched seconds after it."""
        working = missing / self.decimation.factor
        long = working > _LONG_GAP_S * self.rate
        forget_levels(self.state.intake)
        skip_mains(self.state.mains, working, relearn=long)
        watch = self.state.guard.watch
        if watch.is_on:
            skip_mains(watch.mains, working / watch.factor, relearn=long)
        self._mute(_SEAM_S)
        if long:
            self.suspend_search(RELOCK_S)
        return RELOCK_S if long else _SEAM_S + SETTLE_S

    def recent(self, ring: int, samples: int, channels: slice | list[int]) -> Array:
        """The newest (samples, channels) of cleaned steps (ring 0), the envelope (1), or the steps
        as they were before muting (2).
        """
        stop = (self.state.now & WRAP) + 1
        rows = self.rings[ring]
        newest = rows[max(stop - samples, 0) : stop, channels]
        if samples <= stop:
            return np.asarray(newest)
        return np.concatenate([rows[stop - samples :, channels], newest])

    def traces(
        self, channels: list[int], since: int | None, position: int, unmuted: bool
    ) -> Traces:
        now = self.state.now
        count = min(max(now - (since or 0), 0), now, HISTORY)
        steps = self.recent(_UNMUTED_RING if unmuted else _STEPS_RING, count, channels)
        envelope = self.recent(_ENVELOPE_RING, count, channels)
        return Traces(steps, envelope, now, position - 1 - self.state.intake.phase)

    def _mute(self, seconds: float) -> None:
        channels = self.state.channels
        muted_samples = channels.muted_samples[: self.count]
        np.maximum(muted_samples, math.ceil(seconds * self.rate) + 1, out=muted_samples)
        self.suspend_search(seconds + channels.settle / self.rate)
