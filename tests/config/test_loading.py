import pytest

from rtripple import Config, RtrippleError, load_config
from rtripple.config import preset_names
from rtripple.config.writing import to_toml

TEXT = "# Salle \N{LATIN SMALL LETTER E WITH ACUTE}lectro\n[detector]\ncalibration_s = 12.5\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_config_loads_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "c.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert load_config(tmp_path / "c.toml").detector.calibration_s == 12.5


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "[detector]\ncalibration = 3",
            "unknown key 'detector.calibration'. Did you mean 'calibration_s'",
        ),
        ("[detecter]", "Did you mean 'detector'"),
        ("[gates]\nlockout_ms = 3", r"belongs under \[trigger\]"),
        ('[source]\nkind = "lls"', "Did you mean 'lsl'"),
        ('[source]\nkind = "lsl"', "source.name is missing"),
        ('[outputs]\nkind = "lsl"', r"\[\[outputs\]\]"),
        ('[[outputs]]\nkind = "lsl"\nnmae = "x"', "outputs.0.nmae'. Did you mean 'name'"),
        ("[detector]\ncalibration_s = 1,5", "not valid TOML.*line 2"),
        ("[detector]\nband_hz = [140, 80]", r"expected \[low, high\]"),
        ("[trigger]\nlockout_ms = nan", "trigger.lockout_ms is nan"),
        ('[trigger]\nmode = "on"', "'monitor', 'sham' or 'live'"),
        ("version = 2", "version is 2"),
    ],
)
def test_a_bad_config_says_what_is_wrong(tmp_path, text, words):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(RtrippleError, match=words):
        load_config(tmp_path / "c.toml")


def test_settings_beat_the_file_which_beats_its_preset(tmp_path):
    text = 'preset = "vaz"\n[detector]\nfalse_per_min = 2\nedge_sd = 1\n[baseline]\nfile = "b.json"'
    (tmp_path / "c.toml").write_text(text)
    config = load_config(tmp_path / "c.toml", settings=["detector.edge_sd=3", "montage.bad=A1, A2"])
    detector = config.detector
    assert (detector.kind, detector.threshold_sd, detector.edge_sd) == ("classic", None, 3)
    assert config.montage.bad == ("A1", "A2")
    assert config.baseline.file == tmp_path / "b.json"


@pytest.mark.parametrize("setting", ["nonsense", "outputs.3.name=x", "version.x=1"])
def test_a_bad_setting_is_one_error(setting):
    with pytest.raises(RtrippleError):
        load_config(settings=[setting], base=Config())


@pytest.mark.parametrize("preset", preset_names())
def test_a_written_config_loads_back_equal(tmp_path, preset):
    settings = [
        'source={kind="lsl", name="a \\"b\\" \N{GREEK SMALL LETTER MU}"}',
        'trigger.windows=[{open="go", max_duration_s=2}]',
        'montage.pairs=[["A1", "A2"]]',
    ]
    config = load_config(preset=preset, settings=settings)
    (tmp_path / "c.toml").write_text(to_toml(config, "two\nlines"), encoding="utf-8")
    assert load_config(tmp_path / "c.toml") == config
