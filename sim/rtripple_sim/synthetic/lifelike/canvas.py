"""A channel under construction, and the random draws that its parts share."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from rtripple.arrays import Array
from rtripple_sim.synthetic.scenario import TrueEvent


@dataclass
class Canvas:
    """Times are in seconds, and sizes in microvolts.

    Attributes
    ----------
    activity, waves, interference
        The three parts of the signal: the tissue's noise and oscillations; its single deflections,
        such as spikes; and what does not come from it.
    excitability
        The log of the gain on the background's fast part. Events raise it while they last.
    oscillations
        Start, end and frequency of every burst, also those that `truth` counts as part of a spike.
    """

    name: str
    rate: float
    samples: int
    band_hz: tuple[float, float]
    rng: np.random.Generator
    truth: list[TrueEvent] = field(default_factory=list)
    oscillations: list[tuple[float, float, float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.duration_s = self.samples / self.rate
        self.activity, self.waves, self.interference, self.excitability = np.zeros(
            (4, self.samples)
        )
        self._size = fft.next_fast_len(self.samples, real=True)
        self.hz = fft.rfftfreq(self._size, 1 / self.rate)

    @property
    def signal(self) -> Array:
        return np.asarray(self.activity + self.waves + self.interference)

    def maybe(self, chance: float) -> bool:
        """Return True with this chance."""
        return bool(self.rng.random() < chance)

    def between(self, low: float, high: float) -> float:
        """A draw that is uniform in its logarithm."""
        return math.exp(self.rng.uniform(math.log(low), math.log(high)))

    def near(self, typical: float, spread: float) -> float:
        """Return a log-normal draw with the median `typical`."""
        return typical * math.exp(spread * self.rng.standard_normal())

    def sign(self) -> float:
        """Return 1 or -1, at random."""
        return 1.0 if self.maybe(0.5) else -1.0

    def times(self, per_min: float) -> Array:
        """Return the (count,) seconds of Poisson events, in no order."""
        return self.rng.uniform(
            0, self.duration_s, self.rng.poisson(per_min * self.duration_s / 60)
        )

    def noise(self, gain: Array) -> Array:
        """Gaussian noise whose amplitude spectrum is `gain`, given at `hz`."""
        lines = self.rng.standard_normal(2 * len(self.hz)).view(complex)
        noise = fft.irfft(lines * gain, self._size, norm="ortho")[: self.samples]
        return np.asarray(noise / 2**0.5)

    def filtered(self, trace: Array, gain: Array) -> Array:
        """Return the (samples,) trace after a filter whose `gain` is given at `hz`."""
        return np.asarray(fft.irfft(fft.rfft(trace, self._size) * gain, self._size)[: self.samples])

    def wander(self, seconds: float) -> Array:
        """A smooth random course with an SD of 1, which changes over about `seconds`."""
        knots = np.arange(-2 * seconds, self.duration_s + 2 * seconds, seconds / 4)
        kernel = np.hanning(9)
        course = np.convolve(self.rng.standard_normal(len(knots)), kernel, "same")
        times = np.arange(self.samples) / self.rate
        return np.asarray(np.interp(times, knots, course / np.linalg.norm(kernel)))

    def draw(
        self, onto: Array, at_s: float, span_s: tuple[float, float], shape: Callable[[Array], Array]
    ) -> None:
        """Add `shape(seconds from at_s)` over a span around that time."""
        first, stop = (min(max(round((at_s + s) * self.rate), 0), self.samples) for s in span_s)
        if first < stop:
            onto[first:stop] += shape(np.arange(first, stop) / self.rate - at_s)

    def bump(self, onto: Array, at_s: float, size: float, rise_s: float, fall_s: float) -> None:
        self.draw(onto, at_s, (-5 * rise_s, 5 * fall_s), lambda t: size * bell(t, rise_s, fall_s))

    def note(
        self,
        kind: str,
        span_s: tuple[float, float],
        size_uv: float,
        hz: float | None = None,
        detail: str | None = None,
    ) -> None:
        onset, end = max(span_s[0], 0), min(span_s[1], self.duration_s)
        if onset < end:
            self.truth.append(TrueEvent(kind, self.name, onset, end, hz, abs(size_uv), detail))


def bell(t: Array, rise_s: float, fall_s: float) -> Array:
    """A Gaussian with one SD before its peak and another after it."""
    return np.asarray(np.exp(-0.5 * (t / np.where(t < 0, rise_s, fall_s)) ** 2))
