import json
from dataclasses import replace

import numpy as np
import pytest

from rtripple import Config, Engine, RtrippleError, load_config
from rtripple.recordings import ArrayRecording
from rtripple_sim.check import check_recording
from rtripple_sim.check.advice import starting_config, verdict
from rtripple_sim.synthetic import Scenario, simulate

QUIET = Scenario(
    duration_s=30,
    channels=8,
    lead_in_s=0,
    ripples_per_min=0,
    sharp_waves_per_min=0,
    spikes_per_min=0,
    artifacts_per_min=0,
    mains_hz=50,
    task=False,
)
NAMES = QUIET.channel_names
CONFIG = load_config(settings=["detector.calibration_s=5"])


def _signal(**changes):
    return simulate(replace(QUIET, **changes)).signal


def _check(x, rate=2000, config=CONFIG, segments=None, **options):
    recording = ArrayRecording(x, rate, NAMES[: x.shape[1]], segments=segments)
    findings = check_recording(recording, config, **options)
    json.dumps(findings.as_json(), allow_nan=False)
    return findings, {channel.name: channel for channel in findings.ranking}


def test_the_channel_with_ripples_ranks_first_and_sets_the_band():
    x = _signal()
    x[:, 4] = _signal(ripples_per_min=40, band_hz=(95, 115), ripple_size=(12, 15))[:, 4]
    x[:, 2] = _signal(spikes_per_min=60)[:, 2]
    findings, channels = _check(x)
    assert findings.fit and findings.warnings == []
    assert findings.ranking[0].name == "LH5" and findings.best == ["LH5"]
    assert channels["LH5"].ripples_per_min > 20 > channels["LH5"].floor_per_min
    assert channels["LH5"].peak_hz == pytest.approx(105, abs=7)
    assert 75 <= findings.band_hz[0] <= 95 and 115 <= findings.band_hz[1] <= 135
    assert "spikes" in channels["LH3"].flags and channels["LH1"].spikes_per_min < 10


def test_fit_is_not_said_of_a_config_that_triggers_on_an_empty_channel():
    x = _signal(channels=2)
    x[:, 0] = _signal(channels=2, ripples_per_min=40, ripple_size=(12, 15))[:, 0]
    said = []
    for name in NAMES[:2]:
        config = load_config(settings=[f"trigger.channels={name}"], base=CONFIG)
        said.append(verdict(_check(x, config=config)[0], config, is_live=True))
    assert said[0] == "Fit." and "names LH2, not fit" in said[1]


def test_ripples_above_the_configured_band_move_the_suggestion():
    x = _signal(channels=2, ripples_per_min=60, band_hz=(160, 170), ripple_size=(7, 9))
    low, high = _check(x)[0].band_hz
    assert 130 <= low < 165 < high <= 200


def test_noise_has_no_best_channel_and_its_hum_is_measured():
    x = _signal(channels=3, mains_uv=0)
    x[:, 0] += 200 * np.sqrt(2) * np.sin(2 * np.pi * 60 * np.arange(len(x)) / 2000)
    findings, channels = _check(x)
    assert (findings.best, findings.band_hz, findings.mains_hz) == ([], None, 60)
    assert channels["LH1"].mains_uv == pytest.approx(200, rel=0.02)
    assert [channels[name].flags for name in NAMES[:3]] == [["mains"], [], []]


def test_each_faulty_contact_is_flagged_and_left_out_of_the_starting_config(tmp_path):
    x = _signal(duration_s=12)
    x[:, 0] *= 10_000
    x[:, 1] = 3
    x[:, 2] = np.clip(x[:, 2], *np.percentile(x[:, 2], [1, 99]))
    x[5000:9000, 3] = np.nan
    findings, channels = _check(x)
    expected = ["too-large", "flat", "clipped", "non-finite"]
    assert [channels[name].flags[0] for name in NAMES[:4]] == expected
    assert findings.fit and "Too-large: LH1." in findings.warnings
    assert {channel.name for channel in findings.ranking[-4:]} == set(NAMES[:4])
    findings.baseline.save(tmp_path / "b.json")
    (tmp_path / "c.toml").write_text(starting_config(findings, CONFIG, tmp_path / "b.json"))
    assert Engine(load_config(tmp_path / "c.toml"), 2000, NAMES).channels == NAMES[4:]


def test_outliers_are_flagged_but_stay_usable():
    x = _signal(duration_s=6)
    x[:, 0] *= 8
    x[1000::4000, 1] += 1000
    _, channels = _check(x)
    assert channels["LH1"].flags == ["variance"] and channels["LH2"].flags[0] == "kurtosis"
    assert all(channel.usable for channel in channels.values())


@pytest.mark.parametrize(
    ("factor", "setting"),
    [(1e-6, "unit=V"), (1e-3, "unit=mV"), (1e3, "unit=nV"), (1e6, "gain=1e-06")],
)
def test_a_wrong_unit_is_unfit_and_the_advice_mends_it(factor, setting):
    x = _signal(duration_s=10, channels=2) * factor
    assert f"montage.{setting};" in _check(x)[0].problems[0]
    mended = load_config(settings=[f"montage.{setting}"], base=CONFIG)
    assert _check(x, config=mended)[0].fit


@pytest.mark.parametrize(
    ("x", "rate", "problem"),
    [
        (np.ones((4000, 2)), 200, "200 Hz"),
        (np.ones((100, 2)), 2000, "0.05 s of signal"),
        (np.zeros((24_000, 2)), 2000, "No channel is usable"),
        (np.full((24_000, 2), np.inf), 2000, "No channel is usable"),
    ],
)
def test_an_unfit_recording_is_still_described(x, rate, problem):
    findings, _ = _check(x, rate)
    assert problem in findings.problems[0]
    assert (findings.rate, findings.channels, findings.duration) == (rate, NAMES[:2], len(x) / rate)


def test_only_the_stretch_that_was_asked_for_is_read():
    x = _signal(channels=2)
    x[:30_000] = x[50_000:] = np.nan
    segments = [(0, 40_000), (60_000, 20_000)]
    findings, channels = _check(x, segments=segments, start_s=15, seconds=10)
    assert (findings.duration, findings.checked_s, findings.gaps, findings.gaps_s) == (
        40,
        10,
        1,
        10,
    )
    assert findings.fit and channels["LH1"].non_finite_share == 0


def test_a_fast_bipolar_signal_gives_a_baseline_that_its_engine_takes():
    x = _signal(duration_s=8, channels=3, rate=30_000) + 5000
    config = load_config(settings=["montage.reference=bipolar"], base=CONFIG)
    findings, channels = _check(x, 30_000, config)
    assert sorted(channels) == ["LH1-LH2", "LH2-LH3"] and findings.fit
    engine = Engine(config, 30_000, NAMES[:3])
    engine.process(x)
    ours = Engine(config, 30_000, NAMES[:3], findings.baseline)
    ours.process(x[:45_000])
    ratios = ours.baseline().spectra["LH1-LH2"] / engine.baseline().spectra["LH1-LH2"]
    assert np.median(ratios) == pytest.approx(1, abs=0.2)


def test_beyond_sixteen_channels_the_floor_is_shared():
    x = _signal(duration_s=6, channels=18)
    findings = check_recording(ArrayRecording(x, 2000), CONFIG)
    own = [channel.floor_per_min for channel in findings.ranking if channel.floor_is_own]
    rest = [channel.floor_per_min for channel in findings.ranking if not channel.floor_is_own]
    assert len(own) == 16 and rest == pytest.approx([np.mean(own)] * 2)


def test_a_config_that_a_run_would_refuse_is_unfit():
    config = load_config(settings=["trigger.channels=LH9"], base=CONFIG)
    assert (
        "no channel 'LH9'"
        in _check(_signal(duration_s=6, channels=2), config=config)[0].problems[0]
    )


@pytest.mark.parametrize("options", [{"seconds": 0}, {"seconds": np.nan}, {"start_s": 99}])
def test_an_impossible_stretch_is_refused(options):
    with pytest.raises(RtrippleError, match="expected"):
        check_recording(ArrayRecording(np.ones(9000), 2000), Config(), **options)


def test_a_line_that_one_of_many_channels_shows_by_chance_is_not_mains():
    x = np.random.default_rng(0).normal(0, 30, (4000, 256))
    findings = check_recording(ArrayRecording(x, 2000), CONFIG)
    assert len(findings.ranking) == 256 and findings.mains_hz is None


def test_hum_on_few_channels_is_found_as_a_run_finds_it_and_a_wrong_setting_is_named():
    x = _signal(duration_s=12, mains_uv=0)
    x[:, 0] += 15 * np.sin(2 * np.pi * 60 * np.arange(len(x)) / 2000)
    findings, channels = _check(x, config=load_config(settings=["mains.hz=50"], base=CONFIG))
    events = Engine(CONFIG, 2000, NAMES).process(x)
    assert [event.value for event in events if event.kind == "mains"] == ["60"]
    assert findings.mains_hz == 60 and "mains" not in channels["LH1"].flags
    assert any("Set mains.hz = 60" in warning for warning in findings.warnings)


def test_a_channel_ruled_by_spikes_or_without_ripples_is_never_offered(tmp_path):
    x = _signal(channels=2, duration_s=150)
    x[:, 0] = _signal(channels=1, duration_s=150, ripples_per_min=25, spikes_per_min=60)[:, 0]
    findings, channels = _check(x, seconds=150)
    spiky = channels["LH1"]
    assert spiky.above_floor and spiky.hits >= 10 and spiky.evidence_per_min > 1
    assert "spikes" in spiky.flags
    assert findings.best == [] and "no channel is fit" in verdict(findings, CONFIG, is_live=True)
    live = load_config(settings=["trigger.mode=live"], base=CONFIG)
    (tmp_path / "c.toml").write_text(starting_config(findings, live, None))
    assert load_config(tmp_path / "c.toml").trigger.mode == "monitor"


def test_a_channel_whose_bursts_follow_a_train_of_flashes_is_never_offered():
    x = _signal(channels=2, duration_s=40)
    time = np.arange(160) / 2000
    burst = 60 * np.hanning(160) * np.sin(2 * np.pi * 100 * time)
    flashes = 8 + 1.3 * np.arange(22)
    own = flashes + np.random.default_rng(0).uniform(-0.4, 0.4, len(flashes))
    for column, onsets in enumerate((flashes, own)):
        for start in np.round(2000 * onsets).astype(int):
            x[start : start + 160, column] += burst
    findings, channels = _check(x)
    assert channels["LH1"].evidence_per_min > 10 and channels["LH1"].flags == ["paced"]
    assert findings.best == ["LH2"]
    assert any("LH1 keep a steady beat" in warning for warning in findings.warnings)


def test_each_channel_gets_a_dose_and_one_channel_is_chosen(tmp_path):
    findings, channels = _check(_signal(channels=2, duration_s=60, ripples_per_min=40))
    assert len(findings.best) == 2
    loose, own, strict = channels["LH1"].dose
    assert own["settings"] == {"detector.min_chance": CONFIG.detector.min_chance}
    # Twice as many ripples come as the cap allows, so the cap of 1200 an hour sets the dose.
    assert 1000 < own["triggers_per_hour"] < 1250 and own["precision"] > 0.8
    assert 0 < own["minute_cap_after_min"] < 1 and 20 < own["run_cap_after_min"] < 30
    assert strict["latency_ms"] > loose["latency_ms"]
    (tmp_path / "c.toml").write_text(starting_config(findings, CONFIG, None))
    assert load_config(tmp_path / "c.toml").trigger.channels == (findings.best[0],)
