"""Learns each channel's ripple and spike levels from its own envelopes, as the papers do.

Once a tick, each envelope adds one count to a histogram that slowly forgets. The clipped mean and
SD of `definition` then follow from the histograms alone, in bounded memory.
"""

import math

import numpy as np

from rtripple.arrays import Array
from rtripple.config import Config
from rtripple.detect import definition
from rtripple.detect.baseline import HISTOGRAM_SHAPE
from rtripple.detect.probes import (
    BAND_LEVEL_PROBE,
    BAND_PROMPT_PROBE,
    COMPLEX,
    MAX_WINDOW,
    SPIKE_LEVEL_PROBE,
    WINDOW_S,
    Probes,
)
from rtripple.dsp.kernels import (
    INT,
    REAL,
    SINGLE,
    WIDTH,
    WRAP,
    State,
    f32,
    i32,
    kernel,
    per_channel,
    record,
)
from rtripple.dsp.lanes import LANES, load, store, zeros
from rtripple.dsp.mains import HUM_LEFT

HISTOGRAMS, BINS = HISTOGRAM_SHAPE
_BINS_PER_OCTAVE = 4
_LOWEST_OCTAVE = -10  # so the bins reach from 2**-10 to 2**14 microvolts
# Each channel's histograms.
CALM = 0  # of the ripple band, away from spikes
NEAR_SPIKE = 1  # of the ripple band, near one
SPIKE_BAND = 2
_REFRESH_TICKS = 25
_HOLD_TICKS = 2  # a count waits this long, in case a spike follows
_LOCKING_TICKS = 50
_RECENT_S = 0.3  # the memory of `recent_mean` and `recent_spike`
_SLOW_MEAN_S = 3.0  # and of `slow_mean`
_MEMORY_OVER_ADAPTATION = 2  # rare, large events set an SD, so it needs longer than a median does
_CANDIDATE_SHARE = 0.5  # of the ripple level, at which the resonators start a candidate
# An envelope's median, mean and SD on Gaussian noise, over its RMS.
_NOISE_MEDIAN = 0.8326
_NOISE_MEAN = 0.8862
_NOISE_SD = 0.4633
_NOISE_SLACK = 0.85  # the spectrum's estimate is itself uncertain
_INHERITED_S = 60.0  # the most that an earlier recording weighs against the present one
# Blanking hides the rest of a ripple that triggered, so a usual one is counted in its place.
_CUT_GROWTH = 1.3  # its size, over that at which it triggered
_CUT_S = 0.08  # its length
_TRACE = 1e-12

LEVELS = record(
    ticks=INT,  # so far
    window=INT,  # working samples that the taps span
    blanking_began=INT,  # the working sample, until the next tick has dealt with it; otherwise 0
    unbroken_ticks=i32,  # that fill that window
    tick_s=REAL,  # the length of a tick
    keep=REAL,  # the share of the counts that is kept at each refresh
    most_s=REAL,  # of signal to learn from; endless unless the baseline is frozen
    bin_uv=(REAL, (BINS,)),  # the envelope at the middle of each histogram bin
    # From steps to the complex signals of the ripple and the spike band.
    taps=(SINGLE, (MAX_WINDOW, 4)),
    prompt_taps=(SINGLE, (MAX_WINDOW, 4)),  # less exact, but with hardly any lag
    band_real=per_channel(),  # the real part of the ripple band's signal, in microvolts
    band_imag=per_channel(),  # and its imaginary part
    spike_real=per_channel(),  # the real part of the spike band's
    spike_imag=per_channel(),  # and its imaginary part
    # Ticks at each envelope size: calm, near a spike, and of the spike band.
    counts=(SINGLE, (WIDTH, HISTOGRAMS, BINS)),
    # The newest ticks' bins, until it is known if a spike follows.
    held_bins=per_channel(_HOLD_TICKS, of=i32),
    clean_ticks=per_channel(of=i32),  # in a row without a fault, an artifact or hum
    ticks_since_spike=per_channel(of=i32),  # 0 during one
    spike_count=per_channel(of=i32),  # so far
    ticks_since_counted=per_channel(of=i32),  # like `ticks_since_spike`, but on unclean signal too
    mean=per_channel(),  # of the ripple band's envelope; this and the next eight are in microvolts
    sd=per_channel(),  # of the same
    median=per_channel(),  # of the same
    ripple=per_channel(),  # what a ripple must reach
    spike=per_channel(),  # and a spike, in its own band
    spike_median=per_channel(),  # of that band's envelope
    recent_mean=per_channel(),  # of the ripple band's envelope
    slow_mean=per_channel(),  # the same, over longer
    recent_spike=per_channel(),  # the fading peak of the spike band's envelope
    seconds=per_channel(),  # of signal that the histograms hold
    spike_share=per_channel(),  # of that time, that is near a spike
    spiky_share=per_channel(),  # of the time above the ripple level, that is near a spike
    busy_share=per_channel(),  # of the calm time, that is above the ripple level
)


def set_up_levels(levels: State, config: Config, probes: Probes, tick_s: float) -> None:
    levels.window, levels.tick_s = len(probes.taps), tick_s
    levels.unbroken_ticks = math.ceil(WINDOW_S / tick_s)
    for taps, band in ((levels.taps, BAND_LEVEL_PROBE), (levels.prompt_taps, BAND_PROMPT_PROBE)):
        columns = [k + part for k in (band, SPIKE_LEVEL_PROBE) for part in (0, COMPLEX)]
        taps[: len(probes.taps)] = probes.taps[:, columns]
    levels.bin_uv[:] = 2.0 ** (_LOWEST_OCTAVE + (np.arange(BINS) + 0.5) / _BINS_PER_OCTAVE)
    levels.keep, levels.most_s = 1.0, config.detector.calibration_s
    if config.baseline.mode == "adaptive":
        memory_s = _MEMORY_OVER_ADAPTATION * config.baseline.adapt_s
        levels.keep, levels.most_s = math.exp(-_REFRESH_TICKS * tick_s / memory_s), math.inf
    forget_envelopes(levels)


def forget_envelopes(levels: State) -> None:
    levels.counts[:] = levels.seconds[:] = 0
    levels.spike[:] = np.inf
    levels.ticks_since_spike[:] = 2**20


def seconds_at_each_size(levels: State, c: int) -> Array:
    return np.asarray(np.round(levels.counts[c].astype(np.float64) * levels.tick_s, 4))


def inherit_envelopes(levels: State, c: int, seconds: Array) -> None:
    weight = _INHERITED_S / max(seconds[SPIKE_BAND].sum(), _INHERITED_S)
    levels.counts[c] = weight * seconds / levels.tick_s


@kernel
def track_levels(state: State, history: Array) -> None:
    """Called once a tick."""
    levels, count = state.levels, state.channels.count
    levels.ticks += 1
    if levels.blanking_began:
        _count_cut_events(state, history)
    _filter(levels, levels.taps, history, state.now, count)
    for c in range(count):
        is_clean = (
            state.channels.unsearched_samples[c] == 0 and state.gates.over_ceiling_for[c] == 0
        )
        is_clean &= state.guard.findings.lasting_for == 0
        # While mains removal locks, the hum would pass for the channel's own envelope.
        is_clean &= state.mains.ticks > _LOCKING_TICKS and state.mains.residual_hum[c] < HUM_LEFT
        levels.clean_ticks[c] = min(levels.clean_ticks[c] + 1, 2**20) if is_clean else 0
        if levels.clean_ticks[c] >= levels.unbroken_ticks:
            _count(levels, c)
        _count_spikes(state, c)
        if (levels.ticks + c) % _REFRESH_TICKS == 0 or levels.ripple[c] == 0:
            _refresh(state, c)


@kernel
def _count_cut_events(state: State, history: Array) -> None:
    """Count the rest of what was under way at a trigger, by guessing it from its size then.

    Blanking hides just the largest ripples. Left out, they would lower the level, and so each
    trigger would make the next more likely.
    """
    levels, count = state.levels, state.channels.count
    _filter(levels, levels.prompt_taps, history, levels.blanking_began, count)
    levels.blanking_began = 0
    for c in range(count):
        if levels.clean_ticks[c] >= levels.unbroken_ticks and levels.seconds[c] < levels.most_s:
            band = math.sqrt(levels.band_real[c] ** 2 + levels.band_imag[c] ** 2)
            if band > levels.mean[c] + levels.sd[c]:
                levels.counts[c, CALM, _bin(_CUT_GROWTH * band)] += _CUT_S / levels.tick_s


@kernel
def _filter(levels: State, taps: Array, history: Array, now: int, count: int) -> None:
    for c in range(0, count, LANES):
        band_real = band_imag = spike_real = spike_imag = zeros()
        for k in range(0, levels.window - 1, 2):
            x, y = load(history, ((now - k) & WRAP, c)), load(history, ((now - k - 1) & WRAP, c))
            band_real += taps[k, 0] * x + taps[k + 1, 0] * y
            band_imag += taps[k, 1] * x + taps[k + 1, 1] * y
            spike_real += taps[k, 2] * x + taps[k + 1, 2] * y
            spike_imag += taps[k, 3] * x + taps[k + 1, 3] * y
        store(levels.band_real, c, band_real)
        store(levels.band_imag, c, band_imag)
        store(levels.spike_real, c, spike_real)
        store(levels.spike_imag, c, spike_imag)


@kernel
def _count(levels: State, c: int) -> None:
    band = math.sqrt(levels.band_real[c] ** 2 + levels.band_imag[c] ** 2) + _TRACE
    below = math.sqrt(levels.spike_real[c] ** 2 + levels.spike_imag[c] ** 2) + _TRACE
    since = 0 if below > levels.spike[c] else min(levels.ticks_since_spike[c] + 1, 2**20)
    levels.ticks_since_spike[c] = since
    levels.recent_mean[c] += levels.tick_s / _RECENT_S * (band - levels.recent_mean[c])
    levels.slow_mean[c] += levels.tick_s / _SLOW_MEAN_S * (band - levels.slow_mean[c])
    levels.recent_spike[c] = max(below, levels.recent_spike[c] * (1 - levels.tick_s / _RECENT_S))
    slot = levels.ticks % _HOLD_TICKS
    if levels.seconds[c] < levels.most_s:
        levels.counts[c, SPIKE_BAND, _bin(below)] += 1
        if levels.clean_ticks[c] >= levels.unbroken_ticks + _HOLD_TICKS:
            histogram = NEAR_SPIKE if since <= 2 * _HOLD_TICKS else CALM
            levels.counts[c, histogram, levels.held_bins[slot, c]] += levels.held_bins[slot, c] > 0
    levels.held_bins[slot, c] = _bin(band)


@kernel
def _count_spikes(state: State, c: int) -> None:
    """The largest spikes are too large to learn levels from, but they count."""
    levels = state.levels
    quiet_ticks = min(levels.ticks_since_counted[c] + 1, 2**20)
    if levels.spike_real[c] ** 2 + levels.spike_imag[c] ** 2 > levels.spike[c] ** 2:
        is_new = quiet_ticks * levels.tick_s > definition.SAME_SPIKE_S
        is_calibrated = background_rms(state, SPIKE_LEVEL_PROBE, c) > 0
        levels.spike_count[c] += (
            is_new and is_calibrated and not state.channels.unsearched_samples[c]
        )
        quiet_ticks = 0
    levels.ticks_since_counted[c] = quiet_ticks


@kernel
def _bin(uv: float) -> int:
    return min(max(int((math.log2(f32(uv)) - _LOWEST_OCTAVE) * _BINS_PER_OCTAVE), 1), BINS - 1)


@kernel
def _refresh(state: State, c: int) -> None:
    """No level falls below what steady noise with the channel's spectrum would give."""
    levels = state.levels
    counts, uv = levels.counts[c], levels.bin_uv
    noise = _NOISE_SLACK * background_rms(state, BAND_LEVEL_PROBE, c)
    mean, sd = _clipped_mean_sd(counts[CALM], uv, 1)
    mean, sd = max(mean, _NOISE_MEAN * noise), max(sd, _NOISE_SD * noise)
    levels.mean[c], levels.sd[c] = mean, sd
    levels.ripple[c] = ripple = mean + definition.PEAK_SD * sd + _TRACE
    levels.median[c] = max(_median(counts[CALM], uv), _NOISE_MEDIAN * noise)
    if noise > 0 and state.network.is_on:
        least = _CANDIDATE_SHARE * ripple * _NOISE_SLACK / (_NOISE_MEDIAN * noise)
        state.candidates.level_threshold[c] = least * least

    noise = _NOISE_SLACK * background_rms(state, SPIKE_LEVEL_PROBE, c)
    levels.spike_median[c] = median = max(_median(counts[SPIKE_BAND], uv), _NOISE_MEDIAN * noise)
    mean, sd = _clipped_mean_sd(counts[SPIKE_BAND], uv, 2)
    spike = max(math.sqrt(mean + definition.SPIKE_SD * sd), definition.SPIKE_OVER_MEDIAN * median)
    levels.spike[c] = spike if spike > 0 else math.inf

    calm = near = calm_above = near_above = 0.0
    for b in range(BINS):
        calm, near = calm + counts[CALM, b], near + counts[NEAR_SPIKE, b]
        above = min(max(0.5 + 5 * (uv[b] / ripple - 1), 0.0), 1.0)  # the part of the bin that is
        calm_above += above * counts[CALM, b]
        near_above += above * counts[NEAR_SPIKE, b]
        for histogram in range(HISTOGRAMS):
            kept = counts[histogram, b] * levels.keep
            counts[histogram, b] = kept if kept > 1e-6 else 0.0
    levels.seconds[c] = (calm + near) * levels.tick_s
    levels.spike_share[c], levels.busy_share[c] = near / (calm + near + 1), calm_above / (calm + 1)
    levels.spiky_share[c] = near_above / (calm_above + near_above + 1)


@kernel
def background_rms(state: State, probe: int, c: int) -> float:
    """A probe's RMS on the channel's calm background; 0 before calibration."""
    features = state.features
    gain = features.over_background[c, probe] * state.bank.scale[features.nearest_row[probe], c]
    return 1 / math.sqrt(gain) if gain > 0 else 0.0


@kernel
def _clipped_mean_sd(counts: Array, uv: Array, power: int) -> tuple[float, float]:
    mean, sd = _mean_sd(counts, uv, math.inf, 1)
    return _mean_sd(counts, uv, mean + definition.CLIP_SD * sd, power)


@kernel
def _mean_sd(counts: Array, uv: Array, clip: float, power: int) -> tuple[float, float]:
    total = first = second = 0.0
    for b in range(BINS):
        if counts[b] > 0:
            x = min(uv[b], clip)
            x = x * x if power == 2 else x
            total, first, second = (
                total + counts[b],
                first + counts[b] * x,
                second + counts[b] * x * x,
            )
    mean = first / max(total, _TRACE)
    return mean, math.sqrt(max(second / max(total, _TRACE) - mean * mean, 0.0))


@kernel
def _median(counts: Array, uv: Array) -> float:
    left = 0.0
    for b in range(BINS):
        left += counts[b] / 2
    for b in range(BINS):
        if counts[b] > 0 and counts[b] >= left:
            return float(uv[b] * 2 ** ((left / counts[b] - 0.5) / _BINS_PER_OCTAVE))
        left -= counts[b]
    return 0.0
