"""Lays out the filter bank for a band, and fits it to a channel's background spectrum."""

import math
from collections.abc import Sequence

import numpy as np

from rtripple.arrays import Array
from rtripple.config.detection import DetectorConfig
from rtripple.limits import check_band

# The bank's rows. Guards sit at these multiples of the band's lower or upper edge, and times are
# in cycles of its centre, so that one design serves every band.
RHYTHM_ROW = 0  # shows a slow rhythm
SPIKE_ROWS = (1, 7)  # the first and the stop of those that show a spike
LOWER_ROWS = (5, 8)  # and of the lower flank, which the spectral gate compares the band with
_BELOW = (0.1, 0.25, 0.44, 0.625, 0.25, 0.44, 0.625, 0.775)
_FAST_ROWS = slice(1, 4)  # these have a third of the memory, to catch a spike's edge
FIRST_BAND_ROW = len(_BELOW)
_ABOVE = (1.21, 2.36)  # the first and last row above the band, over its upper edge
_UPPER_ROWS = 4  # spread evenly between those, on a log scale
MAX_ROWS = 28
MAX_TAPS = 48
_MEMORY_CYCLES = 2.4  # a resonator's time constant
_UPPER_OVERLAP = 1.8
_SPACING = 0.085  # between two rows in the band, as the log of their ratio
_WHITENING_S = 0.016  # the length of the whitening filter
_SEGMENT_S = 0.256  # of each short spectrum in calibration
# The mean and SD of the envelope of Gaussian noise whose mean power is 1.
_RAYLEIGH_MEAN = math.sqrt(math.pi / 4)
_RAYLEIGH_SD = math.sqrt(1 - math.pi / 4)


class BankDesign:
    """The filters for one band at one working rate.

    Rows `FIRST_BAND_ROW` to `band_stop` lie in the band, and those up to `upper_stop` above it.
    The classic detector's envelope is one more row, with a band-pass for its input.
    """

    def __init__(self, config: DetectorConfig, rate: float) -> None:
        low, high = config.band_hz
        check_band(config.band_hz, rate)
        self.rate, self.band_hz = rate, config.band_hz
        self.centre_hz = math.sqrt(low * high)
        self.classic = config.kind == "classic"
        count = max(2, round(math.log(high / low) / _SPACING))
        band = low * (high / low) ** ((np.arange(count) + 0.5) / count)
        first, last = _ABOVE[0] * high, min(_ABOVE[1] * high, 0.46 * rate)
        upper = np.geomspace(first, last, _UPPER_ROWS if first < last else 0)
        self.hz = np.array([*(low * ratio for ratio in _BELOW), *band, *upper])
        self.band_stop = FIRST_BAND_ROW + count
        self.upper_stop = len(self.hz)
        memory_s = np.full(len(self.hz), _MEMORY_CYCLES / self.centre_hz)
        # The upper rows are as wide as they must be to cover all that lies between them.
        memory_s[self.band_stop :] = min(memory_s[0], _UPPER_OVERLAP / max(last - first, 1))
        memory_s[_FAST_ROWS] /= 3
        self.sos: Array = np.empty((0, 6))
        self.smoothing = max(round(config.smoothing_ms * rate / 1000), 1) if self.classic else 1
        if self.classic:
            self.sos = _band_pass(config, rate)
            self.hz = np.append(self.hz, self.centre_hz)
            memory_s = np.append(memory_s, 1 / (2 * np.pi * (high - low)))
        self.poles = np.exp((2j * np.pi * self.hz - 1 / memory_s) / rate)
        self.taps = min(MAX_TAPS, 4 * math.ceil(_WHITENING_S * rate / 4))

        self.segment = 2 ** round(math.log2(_SEGMENT_S * rate))
        self.bins_hz = np.fft.rfftfreq(self.segment, 1 / rate)
        # What taking steps does to power. Zero frequency borrows its neighbour's.
        self.step_gain = (2 * np.sin(np.pi * np.maximum(self.bins_hz, self.bins_hz[1]) / rate)) ** 2
        self._row_gains = self._power_gains() * self.bins_hz[1]
        self._envelope_sd = _RAYLEIGH_SD * self._smoothed_share()
        self._lags = np.abs(np.subtract.outer(*[np.arange(self.taps - 1)] * 2))

    def power_at_sd(self, sd: float) -> float:
        """The power, over its median, of an envelope `sd` deviations above its mean on noise."""
        return (_RAYLEIGH_MEAN + sd * self._envelope_sd) ** 2 / math.log(2)

    def sd_at_power(self, power: float) -> float:
        return (math.sqrt(power * math.log(2)) - _RAYLEIGH_MEAN) / self._envelope_sd

    def whitening_taps(self, spectrum: Array) -> Array:
        """Fit a prediction-error filter that turns steps of this spectrum into white noise."""
        smooth = np.sort(np.lib.stride_tricks.sliding_window_view(spectrum, 5), axis=1)[:, 2]
        smooth = np.concatenate([spectrum[:2], smooth, spectrum[-2:]])
        # Without this floor the filter would amplify the amplifier's anti-alias stop band.
        floor_hz = min(2.85 * self.band_hz[1], 0.4 * self.rate)
        steps = np.maximum(smooth, np.interp(floor_hz, self.bins_hz, smooth)) * self.step_gain
        steps[:2] = steps[2]
        correlation = np.fft.irfft(steps)[: self.taps]
        correlation[0] *= 1 + 1e-9
        weights = np.linalg.solve(correlation[self._lags], correlation[1:])
        error = correlation[0] - weights @ correlation[1:]
        return np.asarray(np.append(1.0, -weights) / math.sqrt(error * self.rate / 2))

    def median_powers(self, spectrum: Array, taps: Array) -> Array:
        """Each row's median power on Gaussian noise with this spectrum (uV^2/Hz)."""
        steps = spectrum * self.step_gain
        whitened = steps * np.abs(np.fft.rfft(taps, self.segment)) ** 2
        means = self._row_gains @ whitened
        if self.classic:
            means[-1] = self._row_gains[-1] @ steps
        return np.asarray(math.log(2) * means)

    def band_rms(self, spectrum: Array) -> float:
        inside = (self.bins_hz >= self.band_hz[0]) & (self.bins_hz <= self.band_hz[1])
        return math.sqrt(spectrum[inside].mean() * (self.band_hz[1] - self.band_hz[0]))

    def spread_over_bins(self, factors: Array) -> Array:
        """Interpolate one factor for each row onto the spectrum's frequencies."""
        rows = self._narrow_rows
        return np.asarray(np.exp(np.interp(self.bins_hz, self.hz[rows], np.log(factors[rows]))))

    def nearest_row(self, hz: float) -> int:
        return min(self._narrow_rows, key=lambda row: abs(self.hz[row] - hz))

    @property
    def _narrow_rows(self) -> list[int]:
        return [RHYTHM_ROW, *range(_FAST_ROWS.stop, self.upper_stop)]

    def _smoothed_share(self) -> float:
        """The share of the envelope's SD, on noise, that the moving mean leaves."""
        if self.smoothing == 1:
            return 1.0
        spectrum = self._row_gains[-1] * self.step_gain
        lags_s = np.arange(self.smoothing) / self.rate
        turns = np.exp(2j * np.pi * np.outer(lags_s, self.bins_hz))
        of_power = np.abs(turns @ spectrum / spectrum.sum()) ** 2
        of_envelope = 0.915 * of_power + 0.085 * of_power**2  # from the series for Rayleigh pairs
        apart = np.abs(np.subtract.outer(*[np.arange(self.smoothing)] * 2))
        return math.sqrt(of_envelope[apart].mean())

    def _power_gains(self) -> Array:
        delay = np.exp(-2j * np.pi * self.bins_hz / self.rate)
        gains = np.zeros((len(self.poles), len(delay)))
        for z in (delay, delay.conj()):
            response = 1 / (1 - self.poles[:, None] * z)
            if self.classic:
                response[-1] *= 1 - np.exp(-2j * np.pi * self.centre_hz / self.rate) * z
                for section in self.sos:
                    response[-1] *= _polynomial(section[:3], z) / _polynomial(section[3:], z)
            gains += np.abs(response) ** 2 / 2
        gains[:, [0, -1]] /= 2
        return gains


def _polynomial(coefficients: Sequence[float], z: Array) -> Array:
    return coefficients[0] + coefficients[1] * z + coefficients[2] * z * z


def _band_pass(config: DetectorConfig, rate: float) -> Array:
    """A Butterworth band-pass for a signal of steps, which already has one of its zeros."""
    from scipy import signal  # slow to import, and only the classic detector needs it

    zeros, poles, gain = signal.butter(
        config.filter_order, config.band_hz, "band", fs=rate, output="zpk"
    )
    zeros[np.argmax(zeros.real)] = 0
    return np.asarray(signal.zpk2sos(zeros, poles, gain))
