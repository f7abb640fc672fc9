"""Contact names as clinics write them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtripple import RtrippleError
from rtripple.channels.contacts import is_auxiliary
from rtripple.channels.description import Channel, types_of
from rtripple.channels.montage import left_out_notice, resolve_montage
from rtripple.channels.names import find_channel
from rtripple.config.detection import MontageConfig

SPELLINGS = [
    *["{s}{n}", "{s} {n:02}", "{s}_{n}", "{s}-{n}", "EEG {s}{n}-Ref", "POL {s}{n}", "{s}{n}+"],
    *["EEG {s}{n}-G2", "{s}{n}-Cz", "{s}{n}-AVG", "{s}{n}-{i:03}", "{s}'{n}", "SEEG {s}{n}"],
    *["{s}1_{n}", "GA1-{s}{n}", "{s}{n} (ch {i})"],
]
SCALP = ["Fp1", "Fp2", "F3", "F4", "F7", "F8", "C3", "C4", "T3", "T4", "T5", "T6", "O1", "O2", "Cz"]


def pairs(channels, **settings):
    montage = resolve_montage(MontageConfig(reference="bipolar", **settings), channels)
    return [(channels[a], channels[b]) for a, b in zip(montage.plus, montage.minus, strict=True)]


@pytest.mark.parametrize("spelling", SPELLINGS)
@given(st.lists(st.integers(2, 12), min_size=1, max_size=4), st.randoms(use_true_random=False))
def test_neighbours_pair_and_shafts_never_mix(spelling, lengths, random):
    places = [
        (s, n + 1)
        for s, size in zip(["LH", "LAH", "RH", "B"], lengths, strict=False)
        for n in range(size)
    ]
    names = {(s, n): spelling.format(s=s, n=n, i=i + 1) for i, (s, n) in enumerate(places)}
    expected = {(name, names[s, n + 1]) for (s, n), name in names.items() if (s, n + 1) in names}
    assert set(pairs(random.sample(list(names.values()), len(names)))) == expected


@pytest.mark.parametrize(
    ("channels", "expected"),
    [
        (["T1_9", "T1_10", "D1_9", "D2_0", "D2_1"], [("T1_9", "T1_10"), ("D2_0", "D2_1")]),
        (["ECOG 1", "ECOG 2", "LFP 3", "LFP 4"], [("ECOG 1", "ECOG 2"), ("LFP 3", "LFP 4")]),
        (
            ["EEG A1-Ref", "EEG A2-Ref", "POL A3"],
            [("EEG A1-Ref", "EEG A2-Ref"), ("EEG A2-Ref", "POL A3")],
        ),
        (["LH1-LH2", "LH2-LH3", "R1", "R2"], [("R1", "R2")]),
        (["LH1-G1", "LH2-G2", "R1", "R2"], [("R1", "R2")]),
        (["D1_1", "D2_1", "R1", "R2"], [("R1", "R2")]),
        (["B1", "B1#2", "B1#3", "R1", "R2"], [("R1", "R2")]),
        (["CO1", "CO2", "CO3"], [("CO1", "CO2"), ("CO2", "CO3")]),
        ([*SCALP, "R1", "R2"], [("R1", "R2")]),
        (["EEG C3-A2", "EEG C4-A2", "R1", "R2"], [("R1", "R2")]),
        (["C1", "C2", "C3", "Fz", "Cz", "O1", "O2"], [("C1", "C2"), ("C2", "C3")]),
    ],
)
def test_what_pairs_and_that_the_rest_is_named(channels, expected):
    assert pairs(channels) == expected
    notice = left_out_notice(MontageConfig(reference="bipolar"), channels) or ""
    assert all(name in notice for name in set(channels) - set(sum(expected, ())))


def test_settings_overrule_names():
    assert pairs(["DC1", "DC2", "C3", "C4"], brain=["*"]) == [("DC1", "DC2"), ("C3", "C4")]
    assert pairs(["A1", "A2", "B1", "B2", "X1", "X2"], scalp="A*", auxiliary="X*") == [("B1", "B2")]
    assert pairs(["tip", "G8", "G9", "mid"], shafts=[["tip", "mid"], ["G8"]]) == [("tip", "mid")]
    with pytest.raises(RtrippleError, match="on two shafts"):
        pairs(["a", "b", "c"], shafts=[["a", "b"], ["b", "c"]])


def test_pairs_of_numbered_inputs_are_said_to_be_a_guess():
    channels = ["chan1", "chan2"]
    assert "may span two" in left_out_notice(MontageConfig(reference="bipolar"), channels)
    assert not left_out_notice(MontageConfig(reference="bipolar", shafts=[channels]), channels)


@pytest.mark.parametrize(
    "name",
    [
        *["MKR1+", "MKR2+-MKR2-", "PULS+", "BEAT+", "SpO2+", "Patient Event", "SaO2 X9", "xEKG1"],
        *["POL DC01", "POL $A1", "EEG ECG1-Ref", "L EOG", "Chin EMG", "triggerStream", "CO2", "PR"],
        *["SampleCounter", "ACC_X", "ainp3", "ANALOG-IN-01", "STI 014", "Trigger Event", "DC1#2"],
    ],
)
def test_auxiliary_inputs(name):
    assert is_auxiliary(name)


@pytest.mark.parametrize(
    "name",
    ["LOC1", "ROC2", "Temp3", "PR1", "HR2", "ECoG1", "LDC1", "ACC1", "Bp1", "LH1-Ref", "TH4"],
)
def test_shafts_that_resemble_them(name):
    assert not is_auxiliary(name)


def test_a_typed_name_finds_its_own_contact_and_no_other():
    channels = ["EEG LH1-G2", "EEG LH2-G2", "RA1-017", "RA2-018", "T11", "LFP 3"]
    assert [find_channel(name, channels, "") for name in ("lh2", "RA 01", "3")] == [1, 2, 5]
    for stranger in ("T1_1", "ECOG 3", "RA17", "G2"):
        with pytest.raises(RtrippleError, match="no channel"):
            find_channel(stranger, channels, "")


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        ({"A": "EEG", "B": "ECG", "C": "SyncPulse", "D": "bipolar"}, [None, *["auxiliary"] * 3]),
        ({"A": "misc", "B": "misc"}, [None, None]),
        ({"DC1": "SEEG", "X": "EEG", "Y": "MISC"}, ["brain", "scalp", "auxiliary"]),
        ({"DC1": "SEEG", "LH1": "SEEG"}, ["auxiliary", None]),
    ],
)
def test_stated_types_count_for_more_where_they_differ(stated, expected):
    channels = [Channel(name, type=kind) for name, kind in stated.items()]
    assert list(types_of(channels).values()) == expected
