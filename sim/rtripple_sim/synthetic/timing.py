"""When things happen: the task's markers, and the times of events."""

from bisect import bisect

import numpy as np
from scipy import fft

from rtripple.arrays import Array
from rtripple.recordings.base import Marker
from rtripple_sim.synthetic.scenario import Scenario

GRID_HZ = 200  # resolution at which the ripple rate is modulated
_DELTA_HZ = (0.5, 2.0)  # the slow waves whose phase ripples prefer
_BEFORE_RECALL_S = (0.6, 0.1)  # the time before a recall in which ripples are more frequent
_CLEARANCE_S = 0.12  # between events, so that each decision belongs to one


def task_markers(scenario: Scenario, rng: np.random.Generator) -> list[Marker]:
    """Rounds of free recall: a list of words, a distractor, spoken recalls, and a rest."""
    markers: list[Marker] = []
    now = scenario.lead_in_s

    def mark(text: str, wait_s: float) -> None:
        nonlocal now
        if now < scenario.duration_s - 0.1:
            markers.append(Marker(round(now * scenario.rate) / scenario.rate, text))
        now += wait_s

    while scenario.task and now < scenario.duration_s:
        mark("encode", 1.0)
        for _ in range(4):
            mark("word", rng.uniform(2.3, 2.6))
        mark("distract", 4.0)
        mark("retrieve", rng.uniform(2.2, 3.0))
        for _ in range(7):
            outcome = "correct" if rng.random() < 0.75 else "intrusion"
            mark(f"recall/{outcome}", rng.uniform(2.2, 4.0))
        mark("rest", 4.0)
    return markers


def random_times(scenario: Scenario, per_min: float, rng: np.random.Generator) -> Array:
    """Poisson times after the lead-in, in random order."""
    span_s = max(scenario.duration_s - scenario.lead_in_s, 0)
    return scenario.lead_in_s + span_s * rng.random(rng.poisson(per_min * span_s / 60))


def ripple_peaks(
    scenario: Scenario, background: Array, markers: list[Marker], rng: np.random.Generator
) -> Array:
    """Poisson times whose rate follows the planted effects, in random order."""
    time = np.arange(int(scenario.duration_s * GRID_HZ)) / GRID_HZ
    rate = np.where(time >= scenario.lead_in_s, scenario.ripples_per_min / 60, 0.0)
    for marker in markers:
        if marker.text == "recall/correct":
            first, last = np.searchsorted(time, marker.time_s - np.array(_BEFORE_RECALL_S))
            rate[first:last] *= scenario.recall_gain
    if scenario.delta_locking:
        phase = _delta_phase(background, scenario.rate)[(time * scenario.rate).astype(int)]
        preference = scenario.delta_locking * np.cos(phase - np.radians(scenario.delta_phase_deg))
        rate *= np.exp(preference) / np.i0(scenario.delta_locking)
    steps = time[rng.random(len(time)) < rate / GRID_HZ]
    return rng.permutation(steps + rng.random(len(steps)) / GRID_HZ)


def _delta_phase(trace: Array, rate: float) -> Array:
    frequency = fft.fftfreq(len(trace), 1 / rate)
    inside = (frequency >= _DELTA_HZ[0]) & (frequency <= _DELTA_HZ[1])
    phase: Array = np.angle(fft.ifft(fft.fft(trace) * inside))
    return phase


class Timetable:
    """Keeps the events of one channel apart, so that each detection has one explanation."""

    def __init__(self, scenario: Scenario) -> None:
        self._span = (scenario.lead_in_s, scenario.duration_s - _CLEARANCE_S)
        self._taken: list[tuple[float, float]] = []

    def is_free(self, onset_s: float, end_s: float) -> bool:
        """Whether an event would fit here, clear of the others."""
        place = bisect(self._taken, (onset_s, end_s))
        near = self._taken[max(place - 1, 0) : place + 1]
        clash = any(onset_s < b + _CLEARANCE_S and a < end_s + _CLEARANCE_S for a, b in near)
        return not clash and self._span[0] <= onset_s and end_s <= self._span[1]

    def take(self, onset_s: float, end_s: float) -> None:
        self._taken.insert(bisect(self._taken, (onset_s, end_s)), (onset_s, end_s))
