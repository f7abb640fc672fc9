import numpy as np
import pytest

from rtripple.sources.timing import SampleClock

RATE = 2000
T0 = 9000.0
BLOCK = 200

STAMPS = {
    "true time": lambda sample, acquired: acquired,
    "counted from the start": lambda sample, acquired: T0 + sample / RATE,
    "counted from zero": lambda sample, acquired: sample / RATE,
    "a device's time": lambda sample, acquired: 1.7e9 + sample / RATE,
}


def started(stamp):
    return SampleClock(RATE, stamp, T0, T0)


def deliver(clock, sample, stamp, received):
    acquired = clock.acquired(stamp, received)
    clock.advance(sample, stamp)
    return received - acquired


@pytest.mark.parametrize("ppm", [100, -100])
@pytest.mark.parametrize("style", STAMPS)
def test_markers_stay_on_their_samples_through_an_hour_of_drift(style, ppm):
    def acquired(sample):
        return T0 + sample / RATE / (1 + ppm * 1e-6)

    stamp_of = STAMPS[style]
    clock = started(stamp_of(0, T0))
    delays = np.random.default_rng(1).exponential(5e-4, 36_000).tolist()
    for index, delay in enumerate(delays):
        newest = (index + 1) * BLOCK - 1
        if index % 1000 in (500, 501):
            continue
        age = deliver(clock, newest, stamp_of(newest, acquired(newest)), acquired(newest) + delay)
        assert 0 <= age < 0.01
        if index % 1000 in (502, 999):
            assert clock.sample_at(acquired(newest + 400)) is None
            slack = 0 if style == "true time" else 2
            assert abs(clock.sample_at(acquired(newest - 400)) - (newest - 400)) <= slack


@pytest.mark.parametrize("style", STAMPS)
def test_a_backlog_looks_old(style):
    clock = started(STAMPS[style](0, T0))
    for sample in range(0, 20 * RATE, 20):
        time = T0 + sample / RATE
        deliver(clock, sample, STAMPS[style](sample, time), time + 0.001)
    age = deliver(clock, 20 * RATE, STAMPS[style](20 * RATE, T0 + 20), T0 + 22)
    assert age == pytest.approx(2, abs=0.003)


def test_a_lasting_delay_in_believable_stamps_is_never_forgiven():
    clock = started(T0)
    for second in range(3600):
        age = deliver(clock, second * RATE, T0 + second, T0 + second + 0.3 * (second > 60))
    assert age == pytest.approx(0.3)


def test_stamps_that_run_ahead_are_fresh_and_still_place_markers():
    clock = started(T0)
    for sample in range(0, 100 * RATE, 400):
        assert deliver(clock, sample, T0 + sample / RATE, T0 + sample / RATE / 20) < 1e-6
    assert clock.sample_at(T0 + 61.5) == 123_000
    assert clock.sample_at(T0 - 1) == 0


def test_a_marker_on_the_signals_own_strange_clock_is_placed_too():
    clock = started(0.0)
    deliver(clock, 4000, 2.0, T0 + 2)
    assert clock.sample_at(1.5) == clock.sample_at(T0 + 1.5) == 3000
