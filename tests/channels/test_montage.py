import pytest

from rtripple import RtrippleError
from rtripple.channels.montage import left_out_notice, resolve_montage
from rtripple.config.detection import MontageConfig

CHANNELS = ["POL LH 01-Ref", "POL LH 02-Ref", "POL LH 03-Ref", "RA1", "RA2", "RA4", "ECG1", "DC01"]
LH1, LH2, LH3 = CHANNELS[:3]


@pytest.mark.parametrize(
    ("settings", "names"),
    [
        ({}, CHANNELS[:6]),
        ({"channels": ["lh2", " ra 1"]}, [LH2, "RA1"]),
        ({"channels": "LH*", "bad": "lh3"}, [LH1, LH2]),
        ({"channels": ["*1"]}, [LH1, "RA1"]),
        ({"channels": ["DC01"]}, ["DC01"]),
        ({"reference": "bipolar"}, [f"{LH1}-{LH2}", f"{LH2}-{LH3}", "RA1-RA2"]),
        ({"reference": "bipolar", "bad": ["LH2"]}, ["RA1-RA2"]),
        ({"pairs": [["ra4", "ra1"], ["LH1", "LH2"]], "bad": ["LH1"]}, ["RA4-RA1"]),
        ({"reference": "ra4", "channels": "RA*"}, ["RA1", "RA2"]),
    ],
)
def test_channels_are_found_as_people_name_them(settings, names):
    assert list(resolve_montage(MontageConfig(**settings), CHANNELS).names) == names


def test_channels_left_out_for_their_name_are_named():
    assert "ECG1, DC01" in left_out_notice(MontageConfig(), CHANNELS)
    assert left_out_notice(MontageConfig(channels=["RA1"]), CHANNELS) is None


def test_an_average_leaves_out_bad_and_auxiliary_contacts():
    config = MontageConfig(reference="average", channels=["RA1"], bad=["RA2"])
    assert resolve_montage(config, CHANNELS).averaged == (0, 1, 2, 3, 5)


@pytest.mark.parametrize(
    ("settings", "channels", "words"),
    [
        ({"channels": ["RA3"]}, CHANNELS, "no channel 'RA3'. Did you mean"),
        ({"channels": ["X*"]}, CHANNELS, "matches no channel"),
        ({"channels": ["a1"]}, ["EEG A1", "POL A1"], "could be 'EEG A1', 'POL A1'"),
        ({"reference": "bipolar"}, ["A1", "A3"], "leaves no channel"),
        ({"reference": "average"}, ["A1"], "at least two"),
        ({"reference": "A1", "bad": ["A1"]}, ["A1", "A2"], "is bad"),
    ],
)
def test_a_montage_that_cannot_be_made_says_why(settings, channels, words):
    with pytest.raises(RtrippleError, match=words):
        resolve_montage(MontageConfig(**settings), channels)
