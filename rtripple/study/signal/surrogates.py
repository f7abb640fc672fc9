"""Surrogate signals: a recording's spectrum and amplitudes, without its events."""

import numpy as np
from scipy import fft, ndimage, signal

from rtripple.arrays import Array
from rtripple.errors import RtrippleError
from rtripple.study.signal.wavelet import bridged

_MAX_ROUNDS = 20  # bounds the work where the two constraints never quite agree
_ADJUSTED_VARIANCE = 0.99  # the weak rest keeps random phases; see `iaaft`
_CLOSE_ENOUGH = 1e-3  # change in a round, as a share of the signal's SD

_KEPT_BELOW_HZ = 15  # slower waves hold no ripple, and are too slow to have a course of their own
_CROSSFADE_HZ = 5  # a sharp edge would ring for long
_SPECTRUM_S = 2.0  # the windows of the usual spectrum, which must resolve mains lines
_SPECTRUM_WINDOWS = 300  # enough for a steady median
_MAINS_HZ = (50, 60)
_HUM_FIT_S = 0.7  # of a running mean that is taken twice; it follows mains that is slightly off
_LINE_REACH_HZ = 6  # a line stands out from this much on either side of it
_LINE_OVER_NEIGHBOURS = 3  # in power
_FRAME_S = 0.064  # about one ripple, which so fills few cells of the spectrogram
_COURSE_SD_S = 0.06  # follows a rise of 0.3 s, the briefest that tasks commonly bring
_COURSE_SD_OCTAVES = 0.6  # several times the width of a ripple's peak
_LOUDEST_CELL = 2  # times the power around it; a cell counts no more, however large its ripple
_CLIPPING_ROUNDS = 3  # after which a large ripple hardly lifts the course
_MATCHING_ROUNDS = 3  # after which the two courses agree within a few percent


def iaaft(x: Array, rng: np.random.Generator) -> Array:
    """Return an iterative amplitude-adjusted Fourier transform surrogate of `x`.

    The last step restores the spectrum, so that is exact and the distribution of amplitudes is
    close. Only the frequencies that hold 99% of the variance are adjusted; the weak rest keep
    random phases. Otherwise the iteration lines them up into sharp transients to reach the
    signal's extremes, and the ripple band is no longer noise.

    Parameters
    ----------
    x
        (samples,), finite.
    rng
        The source of the shuffle and the phases.

    Returns
    -------
    (samples,) float64, in the unit of `x`.
    """
    x = np.asarray(x, dtype=np.float64)
    if x.ndim != 1 or not np.isfinite(x).all():
        raise RtrippleError(
            f"A surrogate needs one channel of finite samples; got shape {x.shape} with "
            f"{np.count_nonzero(~np.isfinite(x))} that are not finite. Pass a clean stretch."
        )
    if len(x) < 3:
        return x.copy()
    # The transform joins the two ends, and a step there would become noise at every frequency.
    ramp = np.linspace(0, x[-1] - x[0], len(x))
    x = x - ramp
    magnitudes, values = np.abs(fft.rfft(x)), np.sort(x)
    ranked = rng.permutation(x)
    strong = _strong_lines(magnitudes)
    spectrum = magnitudes * np.exp(1j * np.angle(fft.rfft(rng.standard_normal(len(x)))))
    for _ in range(_MAX_ROUNDS):
        spectrum[strong] = magnitudes[strong] * np.exp(1j * np.angle(fft.rfft(ranked)[strong]))
        surrogate: Array = fft.irfft(spectrum, len(x))
        ranked[np.argsort(surrogate)] = values
        if np.std(ranked - surrogate) <= _CLOSE_ENOUGH * np.std(x):
            break
    return np.asarray(surrogate + ramp)


def broadband_surrogate(x: Array, rate: float, rng: np.random.Generator) -> Array:
    """Return noise that keeps the slow course of the broadband power of `x`, but not its ripples.

    Gaussian noise is given the usual spectrum of `x`, and is then made to swell when and where
    `x` does, over tenths of a second and about an octave. What is both brief and narrow is not
    followed. Waves below 15 Hz and mains lines are those of `x` itself. So a detector's rate on the
    surrogate, at any time, is what the noise of that time would give alone.

    Parameters
    ----------
    x
        (samples,). What is not finite counts as missing. Memory is about 100 bytes a sample.
    rate
        In Hz.
    rng
        The source of the noise.

    Returns
    -------
    (samples,) float64, in the unit of `x`. NaN where `x` is missing, and throughout if it has no
    unbroken 2 s.
    """
    x = np.asarray(x, dtype=np.float64)
    if x.ndim != 1:
        raise RtrippleError(f"A surrogate needs one channel; got shape {x.shape}.")
    present = np.isfinite(x)
    windows = _unbroken_windows(present, round(_SPECTRUM_S * rate))
    if not len(windows):
        return np.full(len(x), np.nan)
    hum = _hum(x, rate, _mains_lines(*_usual_spectrum(x[windows], rate)))
    hz, power = _usual_spectrum((x - hum)[windows], rate)
    if not power.any():
        return np.where(present, x, np.nan)

    # Mirrored ends keep the transform from joining the last sample to the first.
    margin = round(_SPECTRUM_S * rate / 2)
    size = fft.next_fast_len(len(x) + 2 * margin, real=True)
    padding = (margin, size - len(x) - margin)
    padded = np.pad(bridged(x - hum), padding, "reflect", reflect_type="odd")
    ramp = np.linspace(padded[0], padded[-1], size)
    spectrum, lines_hz = fft.rfft(padded - ramp), fft.rfftfreq(size, 1 / rate)

    kept = np.clip((_KEPT_BELOW_HZ - lines_hz) / _CROSSFADE_HZ, 0, 1)
    renewed = np.sqrt(1 - kept**2)
    colour = np.sqrt(np.interp(lines_hz, hz, np.maximum(power, 1e-12 * power.max())))
    white = fft.irfft(spectrum * renewed / colour, size)
    noise = fft.irfft(fft.rfft(rng.standard_normal(size)) * renewed, size)
    noise = _with_course_of(white, noise, np.pad(present, padding, "reflect"), rate)
    surrogate = fft.irfft(fft.rfft(noise) * renewed * colour + spectrum * kept, size) + ramp
    return np.where(present, surrogate[margin : margin + len(x)] + hum, np.nan)


def _unbroken_windows(present: Array, size: int) -> Array:
    """(windows, size): the indices of stretches without a gap, spread over the signal."""
    missing_so_far = np.r_[0, np.cumsum(~present)]
    starts = np.flatnonzero(missing_so_far[size:] == missing_so_far[:-size])
    starts = starts[:: max(len(starts) // _SPECTRUM_WINDOWS, size // 4)]
    return starts[:, None] + np.arange(size)


def _usual_spectrum(windows: Array, rate: float) -> tuple[Array, Array]:
    hz, power = signal.periodogram(windows, rate, "hann")
    return hz, np.median(power, axis=0)


def _mains_lines(hz: Array, power: Array) -> list[float]:
    neighbours = ndimage.median_filter(power, 2 * round(_LINE_REACH_HZ / hz[1]) + 1)
    lines = np.unique(np.concatenate([np.arange(mains, hz[-1], mains) for mains in _MAINS_HZ]))
    bins = np.round(lines / hz[1]).astype(int)
    return list(lines[power[bins] > _LINE_OVER_NEIGHBOURS * neighbours[bins]])


def _hum(x: Array, rate: float, lines_hz: list[float]) -> Array:
    """Sinusoids fitted to the samples that are there, so that a gap does not dent them."""
    size, present = round(_HUM_FIT_S * rate), np.isfinite(x)

    def summed(values: Array) -> Array:
        once = ndimage.uniform_filter1d(values, size, mode="constant")
        return np.asarray(ndimage.uniform_filter1d(once, size, mode="constant"))

    high_pass = signal.butter(4, _KEPT_BELOW_HZ, "high", fs=rate, output="sos")
    fast = signal.sosfiltfilt(high_pass, bridged(x)) * present
    weights, hum = np.maximum(summed(present.astype(float)), 1e-6), np.zeros(len(x))
    for hz in lines_hz:
        carrier = np.exp(2j * np.pi * hz / rate * np.arange(len(x)))
        hum += 2 * (summed(fast / carrier) / weights * carrier).real
    return hum


def _with_course_of(white: Array, noise: Array, present: Array, rate: float) -> Array:
    """Scale `noise` until its course, measured in the same way, is that of `white`.

    A measured course wavers by chance. Multiplying by it would add that to the noise's own
    wavering, and raise the floor; replacing the one by the other does not.
    """
    hop = round(_FRAME_S * rate / 2)
    framing = {"window": "cosine", "nperseg": 2 * hop, "noverlap": hop}
    hz, _, real = signal.stft(white.astype(np.float32), rate, **framing)
    missing = signal.stft((~present).astype(np.float32), rate, **framing)[2][0]
    is_whole = missing == 0
    octaves = np.log2(np.maximum(hz, _KEPT_BELOW_HZ))
    across = np.exp(-0.5 * ((octaves[:, None] - octaves) / _COURSE_SD_OCTAVES) ** 2)
    across = (across / across.sum(axis=1, keepdims=True)).astype(np.float32)
    frames = _COURSE_SD_S * rate / hop
    weights = np.maximum(ndimage.gaussian_filter1d(is_whole.astype(np.float32), frames), 1e-6)

    def smoothed(cells: Array) -> Array:
        along = ndimage.gaussian_filter1d(np.where(is_whole, cells, 0), frames)
        return np.asarray(across @ along / weights)

    def measured(cells: Array) -> tuple[Array, Array]:
        """Each frequency's usual power, and the course of the power as a multiple of it."""
        power = np.abs(cells) ** 2 + np.float32(1e-20)
        course = np.exp(smoothed(np.log(power)))
        usual = np.median((power / course)[:, is_whole], axis=1, keepdims=True)
        power /= usual
        for _ in range(_CLIPPING_ROUNDS):
            course = smoothed(np.minimum(power, _LOUDEST_CELL * course)) + np.float32(1e-20)
        return usual, course

    wanted = np.multiply(*measured(real))
    for _ in range(_MATCHING_ROUNDS):
        cells = signal.stft(noise.astype(np.float32), rate, **framing)[2]
        cells *= np.sqrt(wanted / np.multiply(*measured(cells)))
        noise = signal.istft(cells, rate, **framing)[1][: len(white)]
    return noise


def _strong_lines(magnitudes: Array) -> Array:
    """The indices of the largest lines that hold most of the variance, and of the mean."""
    order = 1 + np.argsort(-magnitudes[1:])
    power = np.cumsum(magnitudes[order] ** 2)
    return np.append(0, order[: 1 + np.searchsorted(power, _ADJUSTED_VARIANCE * power[-1])])
