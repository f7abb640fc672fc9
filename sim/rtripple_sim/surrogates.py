"""Surrogate signals: a recording's spectrum and amplitudes, without its events."""

import numpy as np
from scipy import fft

from rtripple.arrays import Array
from rtripple.errors import RtrippleError

_MAX_ROUNDS = 20
_CLOSE_ENOUGH = 1e-3  # change in a round, as a share of the signal's SD


def iaaft(x: Array, rng: np.random.Generator) -> Array:
    """Return an iterative amplitude-adjusted Fourier transform surrogate of `x`.

    The last step restores the spectrum, so that is exact and the distribution of amplitudes is
    close. Ending on the amplitudes would add broadband noise, which in a steep spectrum outweighs
    the ripple band.

    Parameters
    ----------
    x
        (samples,), finite.
    rng
        The source of the first shuffle.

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
    for _ in range(_MAX_ROUNDS):
        spectrum = fft.rfft(ranked)
        spectrum *= magnitudes / np.maximum(np.abs(spectrum), np.finfo(np.float32).tiny)
        surrogate: Array = fft.irfft(spectrum, len(x))
        ranked[np.argsort(surrogate)] = values
        if np.std(ranked - surrogate) <= _CLOSE_ENOUGH * np.std(x):
            break
    return np.asarray(surrogate + ramp)
