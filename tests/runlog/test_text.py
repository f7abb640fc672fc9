"""Users' text stays text in everything that a run writes."""

import re
from contextlib import closing

import numpy as np
import pytest

from support import table, wait_for
from support.live import RATE, Rig, Terminal, ending, logged

TEXTS = [
    "=1+1",
    "@SUM(A1)",
    'a\tb\nMk9=Stimulus,"S 1",1,1,0',
    "\x1b]0;title\x07\x1b[2J[red]",
    "[Comment]; 50% \N{MICRO SIGN}\N{LINE SEPARATOR}\N{CJK UNIFIED IDEOGRAPH-6D77}",
]
ODD_NAME = "=B,1\x1b[2J"


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    """A finished run, and what its terminal was sent."""
    place = tmp_path_factory.mktemp("marked")
    with (
        pytest.MonkeyPatch.context() as patch,
        closing(Terminal()) as terminal,
        Rig(place, ("A1", ODD_NAME)) as rig,
    ):
        patch.setenv("XDG_RUNTIME_DIR", str(place))
        rig.launch(stdout=terminal.near).calibrate()
        rig.ripple(skip=100)
        for number, text in enumerate(TEXTS):
            rig.amplifier.mark(text, sample=6 * RATE + number)
        rig.feed(rig.block() * np.float32([1, 0]))
        wait_for(lambda: rig.status()["counts"]["marker"] == len(TEXTS))
        wait_for(lambda: re.search(rb"\(flat\).*\| ARMED \|", terminal.seen(), re.DOTALL))
        rig.child.terminate()
        wait_for(lambda: b"Wrote" in terminal.seen())
        assert ending(rig.child) == (0, "")
        return rig.folder, terminal.seen()


def test_the_log_keeps_text_exactly_and_the_table_holds_no_formula(marked):
    folder, _ = marked
    assert [event.value for event in logged(folder, "marker")] == TEXTS
    values = [row["value"] for row in table(folder, "marker")]
    assert values[:3] == ["'=1+1", "'@SUM(A1)", 'a\\tb\\nMk9=Stimulus,"S 1",1,1,0']
    assert table(folder, "channel")[0]["channel"] == "'=B,1\\x1b[2J"
    lines = (folder / "events.tsv").read_text(encoding="utf-8").splitlines()
    assert len({line.count("\t") for line in lines}) == 1


def test_the_terminal_gets_no_escape_but_the_runs_own(marked):
    _, seen = marked
    assert b"=B,1\\x1b[2J" in seen
    assert b"\x1b" not in seen.partition(b"Wrote")[0].replace(b"\r\x1b[K", b"")


def test_mne_reads_the_signal_with_each_marker_on_its_sample(marked):
    mne = pytest.importorskip("mne")
    folder, _ = marked
    raw = mne.io.read_raw_brainvision(folder / "signal.vhdr", verbose="warning")
    stored = np.fromfile(folder / "signal.eeg", "<f4").reshape(-1, 2)
    assert raw.info["sfreq"] == RATE
    assert raw.ch_names == ["A1", "=B,1\\x1b[2J"]
    np.testing.assert_allclose(1e6 * raw.get_data().T, stored, rtol=1e-6)
    notes = [note for note in raw.annotations if note["description"].startswith("Comment/")]
    assert [round(note["onset"] * RATE) for note in notes] == [11_900 + n for n in range(5)]
    assert notes[2]["description"] == 'Comment/a\\tb\\nMk9=Stimulus,"S 1",1,1,0'
    assert "Trigger/A1" in raw.annotations.description
