"""Surrogate signals: a recording's spectrum and amplitudes, without its events."""

import numpy as np
from scipy import fft

from rtripple.arrays import Array
from rtripple.errors import RtrippleError

_MAX_ROUNDS = 20
_ADJUSTED_VARIANCE = 0.99
_CLOSE_ENOUGH = 1e-3  # change in a round, as a share of the signal's SD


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


def _strong_lines(magnitudes: Array) -> Array:
    """The indices of the largest lines that hold most of the variance, and of the mean."""
    order = 1 + np.argsort(-magnitudes[1:])
    power = np.cumsum(magnitudes[order] ** 2)
    return np.append(0, order[: 1 + np.searchsorted(power, _ADJUSTED_VARIANCE * power[-1])])
