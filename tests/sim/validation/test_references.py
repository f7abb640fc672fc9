import numpy as np
import pytest

from rtripple import Config, RtrippleError
from rtripple.channels.montage import resolve_montage
from rtripple.recordings import ArrayRecording
from rtripple_sim.validation.background import backgrounds_of
from rtripple_sim.validation.reference import Reference
from support.methods import RATE, burst, noise

CONTACTS = ["LH1", "LH2", "LH3"]


def read(tmp_path, text, **montage):
    (tmp_path / "labels.csv").write_text(text, encoding="utf-8")
    reference = Reference.parse("{folder}/{stem}.csv", tmp_path / "labels.edf")
    return reference.table(Config(montage=montage), CONTACTS)


def test_a_table_as_a_spreadsheet_saves_it(tmp_path):
    text = (
        "\ufeffStart (ms);End (ms);Type;Channel\n1500,5;1600;Ripple;lh 01\n2000;2000;IED;LH2\n"
        "3000;3100;blink;LH1\n4000;4100;ripple;RA1\n"
    )
    labels = read(tmp_path, text)
    np.testing.assert_allclose(labels.ripples["LH1"], [[1.5005, 1.6, np.nan]])
    assert labels.spikes["LH2"].tolist() == [[2, 2]]
    assert "blink" in labels.notes[0]
    assert "RA1" in labels.notes[1]


def test_a_label_on_a_contact_counts_for_its_pairs(tmp_path):
    text = "onset,duration,channel\n1,0.1,LH2\n2,0.1,LH1-LH2\n"
    labels = read(tmp_path, text, reference="bipolar")
    assert {c: r[:, 0].tolist() for c, r in labels.ripples.items()} == {
        "LH1-LH2": [1, 2],
        "LH2-LH3": [1],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset,duration\n1,0.1\n", "no column 'channel'"),
        ("onset,channel\n1,LH1\n", "no column 'duration'"),
        ("onset,duration,channel\n1,0,LH1\n", "line 2"),
        ("onset,duration,channel\n1,0.1,RA1\n", "labels no ripple"),
    ],
)
def test_a_bad_table_is_named(tmp_path, text, message):
    with pytest.raises(RtrippleError, match=message):
        read(tmp_path, text)


def test_an_unknown_reference_is_named(tmp_path):
    with pytest.raises(RtrippleError, match="Did you mean 'sakon'"):
        Reference.parse("sakn", tmp_path)


def test_spikes_are_found_and_noise_is_not():
    x = noise() + burst(20, 40, 200, hz=30) + burst(40, 100, 40)
    (found,) = backgrounds_of(ArrayRecording(x, RATE), Config())
    np.testing.assert_allclose(found.spikes, [[20, 20]], atol=0.05)
    assert found.band_sd_uv == pytest.approx(10 * (60 / 500) ** 0.5, rel=0.15)


@pytest.mark.parametrize(
    "montage", [{}, {"reference": "bipolar", "gain": 0.5}, {"reference": "LH3"}]
)
def test_injected_ripples_lie_where_labelled_on_their_own_channel(montage):
    x = np.column_stack([noise(seed) for seed in range(3)])
    plain = ArrayRecording(x, RATE, CONTACTS, segments=[(0, 25_000), (125_000, 35_000)])
    config, reference = Config(montage=montage), Reference("injected", "injected", seed=3)
    labels = reference.labels(plain, config)
    injected = reference.signal(plain, config, labels)
    whole = injected.read(0, 60_000)
    np.testing.assert_array_equal(np.vstack([b for _, b in injected.blocks(777)]), whole)
    derived = resolve_montage(config.montage, CONTACTS)
    added = derived.apply(whole - plain.read(0, 60_000))
    for trace, name in zip(added.T, derived.names, strict=True):
        assert len(labels.ripples[name]) > 12
        for onset, end, size in labels.ripples[name]:
            first, last = (round(RATE * (t - 100 * (t > 100))) for t in (onset, end))
            assert 0.4 * size < np.abs(np.diff(trace[first:last])).max() < 1.1 * size
            trace[first - 200 : last + 200] = 0
        assert np.abs(trace).max() < 1e-3
