"""Each published rule, on a signal where it alone decides."""

from dataclasses import replace

import numpy as np
import pytest

from rtripple.study.methods import chen, papers
from rtripple.study.methods.candidates import TOO_SHORT
from rtripple.study.methods.method import Findings
from rtripple.study.methods.papers import method_named
from rtripple.study.signal.long_trace import LongTrace
from support.methods import (
    RATE,
    SWELL,
    TIME,
    burst,
    carrier,
    detect,
    events_at,
    level,
    noise,
    outcomes,
    slow_waves,
)

# A steady background for the band in which Sakon looks for spikes.
GAMMA = 0.5 * SWELL * np.sin(2 * np.pi * 40 * TIME)


@pytest.mark.parametrize(
    ("method", "power", "below", "above"),
    [
        ("vaz", 1, 2.6, 3.4),
        ("tong", 1, 2.6, 3.4),
        ("tong-relaxed", 1, 1.7, 2.4),
        ("kunz", 1, 2.5, 3.4),
        ("sakon", 2, 3.3, 4.7),
        ("chen", 1, 2.0, 3.0),
    ],
)
def test_peak_threshold(method, power, below, above):
    found = detect(carrier((10, 100, level(below, power)), (20, 100, level(above, power))), method)
    assert not events_at(found, 10.05)
    assert events_at(found, 20.05)


@pytest.mark.parametrize(
    ("method", "power", "edge"),
    [("vaz", 1, 2), ("tong", 1, 2), ("tong-relaxed", 1, 1), ("kunz", 1, 2), ("sakon", 2, 2)],
)
def test_edge_threshold(method, power, edge):
    steps = [(10.4, 100, edge - 0.4), (10.5, 60, 5), (10.56, 100, edge + 0.5)]
    found = detect(carrier(*((at, ms, level(z, power)) for at, ms, z in steps)), method)
    (event,) = events_at(found, 10.53)
    assert event.onset / RATE == pytest.approx(10.5, abs=0.02)
    assert event.sample / RATE == pytest.approx(10.66, abs=0.02)


@pytest.mark.parametrize(
    ("method", "least_ms"),
    [("vaz", 25), ("tong", 25), ("tong-relaxed", 10), ("kunz", 20), ("sakon", 20), ("chen", 38)],
)
def test_least_duration(method, least_ms, monkeypatch):
    # In so narrow a band nothing that reaches 2 SD is as short as 10 ms, so the peak is lowered.
    relaxed = replace(method_named("tong-relaxed"), peak_sd=1)
    monkeypatch.setitem(papers._BY_NAME, "tong-relaxed", relaxed)
    x = noise() + sum(burst(at, 60 + at, 13) for at in range(2, 58, 4))
    events = [e for e in detect(x, method).events() if e.kind in ("ripple", "rejected")]
    short = [e.length for e in events if e.reason == "too-short"]
    rest = [e.length for e in events if e.reason not in ("too-short", "interrupted")]
    assert least_ms - 6 <= max(short) < least_ms <= min(rest)


@pytest.mark.parametrize(
    ("method", "most_ms"), [("kunz", 500), ("sakon", 200), ("chen", 500), ("vaz", None)]
)
def test_greatest_duration(method, most_ms):
    ms = most_ms or 600
    found = detect(carrier((10, ms - 50, level(4.5)), (20, ms + 50, level(4.5))), method)
    shorter, longer = outcomes(found, 10.1, 20.1)
    assert shorter not in (None, "too-long")
    assert longer == ("too-long" if most_ms else "ripple")


@pytest.mark.parametrize(("method", "near_ms", "far_ms"), [("vaz", 15, 34), ("sakon", 26, 50)])
def test_neighbours_merge(method, near_ms, far_ms):
    def pair(at, gap_ms):
        return (
            (at, 60, level(4.5)),
            (at + 0.06, gap_ms, 8),
            (at + 0.06 + gap_ms / 1e3, 60, level(4.5)),
        )

    found = detect(carrier(*pair(10, near_ms), *pair(20, far_ms)) + GAMMA, method)
    assert events_at(found, 10.03) == events_at(found, 10.12) != []
    assert outcomes(found, 20.03, 20.06 + far_ms / 2000, 20.14) == ["ripple", None, "ripple"]


@pytest.mark.parametrize(
    ("method", "inside", "outside"),
    [
        ("vaz", (85, 115), (55, 160)),
        ("kunz", (85, 135), (60, 175)),
        ("sakon", (75, 170), (200,)),
        ("sakon-high", (130, 195), (95,)),
        ("chen", (85, 115), (55, 150)),
    ],
)
def test_band(method, inside, outside):
    frequencies = (*inside, *outside)
    times = 10 + 10 * np.arange(len(frequencies))
    bursts = sum(burst(at, 200, 20, hz) for at, hz in zip(times, frequencies, strict=True))
    found = detect(noise() + bursts, method)
    lengths = [max((e.length for e in events_at(found, at)), default=0) for at in times]
    assert [length > 45 for length in lengths] == [hz in inside for hz in frequencies]


@pytest.mark.parametrize("mains", [50, 60])
@pytest.mark.parametrize(
    ("method", "harmonics"),
    [("vaz", [1]), ("tong", [1, 2]), ("kunz", [1, 2, 3]), ("sakon", [1, 3]), ("chen", [1, 2])],
)
def test_hum_is_found_and_removed_up_to_the_edges(method, harmonics, mains):
    hum = sum(500 * np.sin(2 * np.pi * mains * k * TIME + k) for k in harmonics)
    x = noise() + burst(0.3, 120, 22, 88)
    clean, found = detect(x, method, mains), detect(x + hum, method, "auto")
    assert found.mains_hz == mains
    assert events_at(found, 0.3)
    np.testing.assert_allclose(found.channels[0].spans, clean.channels[0].spans, atol=2)


@pytest.mark.parametrize(
    ("method", "tones"), [("kunz", (88, 132)), ("sakon", (90, 150)), ("chen", (82, 118))]
)
def test_smoothing_bridges_the_dips_of_a_beat(method, tones):
    found = detect(noise() + sum(burst(10, 200, 25, hz) for hz in tones), method)
    assert max(event.length for event in events_at(found, 10, within_s=0.02)) > 60


def test_without_hum_nothing_is_removed():
    assert detect(noise(), "kunz", "auto").mains_hz is None


def test_sakon_leaves_the_second_harmonic():
    found = detect(noise() + 50 * np.sin(2 * np.pi * 120 * TIME) + burst(30, 120, 18), "sakon", 60)
    assert np.median(found.channels[0].measures[:, 0]) > 50


def test_tong_removes_drift():
    trace = LongTrace(RATE)
    trace.append(noise() + 3000 * np.sin(2 * np.pi * 0.2 * TIME))
    assert method_named("tong").clean(trace, None).read(1000, 59_000).std() < 60


@pytest.mark.parametrize(("method", "margin_s"), [("vaz", 0.125), ("tong", 0.1)])
@pytest.mark.parametrize(
    "artifact",
    [lambda at: burst(at, 20, 60, hz=180), lambda at: burst(at, 20, 2.5, hz=400)],
    ids=["gradient", "above-250-hz"],
)
def test_vaz_artifacts_and_their_margin(method, margin_s, artifact):
    # Noise hides the slow artifact above 250 Hz, and the tone hides the fast one's gradient.
    slow = np.abs(artifact(5)).max() > 10
    x = carrier((9.92, 80, level(4)), (19.92, 80, level(4))) + (noise(1, sd=3) if slow else 0)
    x += artifact(10 + margin_s - 0.012) + artifact(20 + margin_s + 0.015)
    assert outcomes(detect(x, method), 9.96, 19.96) == ["artifact", "ripple"]


def test_vaz_flags_a_channel_but_keeps_its_ripples():
    x = np.column_stack([noise(seed, sd=9.5 + seed / 10) for seed in range(10)])
    x[:, 0] *= 3
    x[::5000, 1] = 150
    found = detect(x, "vaz")
    assert "variance" in found.channels[0].flags
    assert list(found.channels[1].flags) == ["kurtosis"]
    assert not any(channel.flags for channel in found.channels[2:])
    assert found.channels[0].ripple_count > 0


def test_kunz_needs_three_peaks_and_three_troughs():
    events = list(detect(noise(), "kunz").events())
    assert max(e.details["cycles"] for e in events if e.reason == "cycles") < 3.1
    assert min(e.details["cycles"] for e in events if e.kind == "ripple") > 2.4


def test_kunz_needs_the_spectral_peak_in_the_band():
    x = noise() + slow_waves() + burst(10, 120, 18) + burst(20, 120, 18) + burst(20, 200, 35, 185)
    assert outcomes(detect(x, "kunz"), 10, 20) == ["ripple", "spectral"]


SLOW = 30 * np.sin(2 * np.pi * 3 * TIME)  # widens the spread of amplitudes, and of nothing else
BROAD = sum(burst(20, 7000 / hz, 0.75 * hz**0.5, hz) for hz in np.geomspace(5, 60, 14))


@pytest.mark.parametrize(
    "discharge",
    [burst(20, 1000, 40, hz=0), SLOW + burst(20, 30, 60, hz=135), SLOW + BROAD],
    ids=["amplitude", "gradient", "power"],
)
def test_kunz_leaves_out_a_second_around_a_discharge(discharge):
    x = noise() + discharge + sum(burst(at, 120, 15) for at in (19.1, 21.5))
    assert outcomes(detect(x, "kunz"), 19.1, 21.5) == ["spike", "ripple"]


def test_kunz_leaves_artifacts_out_of_the_baseline():
    x = noise() + burst(10, 120, 16) + burst(30, 400, 1500)
    assert events_at(detect(x, "kunz"), 10)
    assert outcomes(detect(x, "vaz"), 10) == [None]


def test_kunz_rejects_what_the_grand_average_shows_too():
    x = np.column_stack(
        [noise(seed) + slow_waves(9 + seed) + burst(20, 120, 18) for seed in range(3)]
    )
    x[:, 0] += burst(10, 120, 22)
    assert outcomes(detect(x, "kunz"), 10, 20) == ["ripple", "common-mode"]


def test_sakon_clips_the_baseline():
    x = noise() + burst(10, 100, 35) + burst(30, 60, 400)
    assert outcomes(detect(x, "sakon"), 10) == ["ripple"]


def test_sakon_rejects_within_50_ms_of_a_spike():
    x = carrier((9.92, 80, level(5)), (19.92, 80, level(5))) + GAMMA
    x += burst(10.056, 80, 20, hz=40) + burst(20.106, 80, 20, hz=40)
    assert outcomes(detect(x, "sakon"), 9.96, 19.96) == ["spike", "ripple"]


def flags(method, ripples, rejected=(), seconds=100):
    found = Findings("a", broken=np.array([None] * ripples + list(rejected)), seconds=seconds)
    method_named(method).flag([found])
    return list(found.flags)


def test_sakon_flags_rates_outside_its_range():
    assert [flags("sakon", n) for n in (9, 10, 100, 101)] == [["low-rate"], [], [], ["high-rate"]]


def test_chen_flags_few_ripples_and_many_rejections():
    assert [flags("chen", n) for n in (19, 20)] == [["few-ripples"], []]
    assert flags("chen", 70, [chen.FAST_PEAK] * 30 + [TOO_SHORT] * 500) == []
    assert flags("chen", 69, [chen.FAST_PEAK] * 31) == ["many-rejected"]


def test_chen_rejects_above_9_sd():
    found = detect(carrier((10, 60, level(8)), (20, 60, level(10.5))), "chen")
    assert [reason == "amplitude" for reason in outcomes(found, 10.03, 20.03)] == [False, True]


def test_chen_tests_each_event_against_the_mean_spectrum():
    x = noise() + sum(burst(at, 120, 16) for at in (10, 20, 30))
    found = detect(x + burst(20, 200, 12, hz=50) + burst(30, 300, 60, hz=10), "chen")
    texts = [events_at(found, at)[0].value for at in (10, 20, 30)]
    assert texts == [None, chen.PEAK_OUTSIDE.text, chen.HUGE_CHANGE.text]


def spectrum(*peaks, sd=5):
    return sum(height * np.exp(-0.5 * ((chen.SPECTRUM_HZ - hz) / sd) ** 2) for hz, height in peaks)


@pytest.mark.parametrize(
    ("peaks", "rule"),
    [
        ([(100, 590)], None),
        ([(100, 610)], chen.HUGE_CHANGE),
        ([(70, 300)], chen.NOT_ONE_PEAK),
        ([(88, 300), (112, 200)], chen.NOT_ONE_PEAK),
        ([(88, 300), (112, 30)], None),
        ([(100, 300), (50, 310)], chen.PEAK_OUTSIDE),
        ([(100, 300), (50, 290), (15, 500)], None),
        ([(100, 300), (160, 250)], chen.FAST_PEAK),
        ([(100, 300), (160, 230)], None),
    ],
)
def test_chen_spectral_rules(peaks, rule):
    assert chen.ripple_peak(spectrum(*peaks))[0] == rule


def test_chen_rejects_a_peak_much_wider_than_the_others():
    peaks = [chen.ripple_peak(spectrum((100, 300), sd=sd)) for sd in [5, 6] * 15 + [12]]
    assert chen.judge_spectra(peaks) == [None] * 30 + [chen.WIDE_PEAK]
