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


def paced(style, seconds, arrival, stamp_shift=lambda time: 0, seed=0):
    """Each fault with its time. `arrival` gives when the sample of that nominal time comes."""
    clock, faults, on_pace = started(STAMPS[style](0, T0)), [], []
    jitter, received = np.random.default_rng(seed), T0
    for sample in range(19, seconds * RATE, 20):
        time = sample / RATE
        due = T0 + arrival(time) + jitter.exponential(0.002) + 0.3 * (jitter.random() < 0.002)
        waited, received = due > received, max(due, received)
        stamp = STAMPS[style](sample, T0 + arrival(time)) + stamp_shift(time)
        deliver(clock, sample, stamp, received)
        if fault := clock.check_pace(20, received, waited):
            faults.append((fault.reason, time))
        on_pace.append(clock.is_on_pace)
        if clock.has_stepped_back:
            break
    return faults, np.array(on_pace)


@pytest.mark.parametrize("style", STAMPS)
@pytest.mark.parametrize("error", [0, 0.001, -0.001])
def test_a_backlog_at_the_start_jitter_and_stalls_are_no_fault(style, error):
    def arrival(time):
        return max(time * (1 + error), 8, 33 * (30 < time < 33))

    faults, on_pace = paced(style, 100, arrival)
    assert not faults and not on_pace[:800].any() and on_pace[1100:].all()


@pytest.mark.parametrize("style", STAMPS)
@pytest.mark.parametrize(
    ("arrival", "reason", "by_s"),
    [
        (lambda t: t if t < 10 else max(10, t - 8), "clock-leap", 10.3),
        (lambda t: t / 2, "clock-leap", 3),
        (lambda t: 0.0, "clock-leap", 1.1),
        (lambda t: t * 2, "wrong-rate", 2),
        (lambda t: t * 1000 / 1024, "wrong-rate", 8),
        (lambda t: t * 1024 / 1000, "wrong-rate", 8),
        (lambda t: t + 0.4 * (t > 10), "wrong-rate", 13.5),
    ],
    ids=["sleep", "twice", "all at once", "half", "fast", "slow", "falls behind"],
)
def test_a_stream_off_its_pace_is_a_fault(style, arrival, reason, by_s):
    (found, at_s), *_ = paced(style, 20, arrival)[0]
    assert found == reason and at_s < by_s


def test_samples_that_come_early_are_of_unknown_age_before_that_is_a_fault():
    _, on_pace = paced("counted from zero", 20, lambda t: t if t < 10 else max(10, t - 8))
    assert on_pace[990] and not on_pace[1003:1800].any()


@pytest.mark.parametrize("style", STAMPS)
def test_stamps_that_step_back_are_a_fault(style):
    ((reason, at_s),), _ = paced(style, 20, lambda t: t, lambda t: -0.5 * (t > 10))
    assert reason == "clock-reset" and at_s < 12.1


def test_a_marker_on_another_clock_is_told():
    clock = started(T0)
    deliver(clock, 4000, T0 + 2, T0 + 2)
    times = (T0 - 5, T0 + 3, T0 + 7, 1.7e9, 12.0, float("nan"))
    assert [clock.could_be_ours(time, T0 + 2) for time in times] == [True] * 2 + [False] * 4
