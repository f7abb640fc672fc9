import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtripple import Event, RtrippleError
from rtripple.recordings.markers import read_markers
from rtripple.runlog.offline import OfflineLog
from rtripple.runlog.records import header_line

MARKERS = [(1.5, "Größe"), (12.345, "recall; free, 2"), (1234.0, "7")]


def _read(tmp_path, content):
    (tmp_path / "m.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_markers(tmp_path / "m.csv")


def test_a_table_gives_the_same_markers_however_it_was_saved(tmp_path):
    @given(
        st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
        st.sampled_from(["\t.", "\t,", ",.", ";,", ";."]),
        st.sampled_from(["\n", "\r\n", "\r"]),
        st.sampled_from([("onset", "value"), (" Time (s) ", "LABEL"), ("Onset", "Trial Type")]),
        st.sampled_from([[], ["Session 1, day 2; ward B", ""], ["sep=;"], ["# a comment"]]),
    )
    def holds(encoding, style, ending, headers, title):
        delimiter, mark = style
        rows = [(str(time_s).replace(".", mark), f'"{text}"') for time_s, text in MARKERS]
        lines = [*title, *map(delimiter.join, [headers, rows[2], ("", ""), *rows[:2]]), "", ""]
        assert _read(tmp_path, ending.join(lines).encode(encoding)) == MARKERS

    holds()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("onset_ms,label\n1500,go", (1.5, "go")),
        ("onset\tduration\ttrial_type\tvalue\n1\t0\tword\t4", (1, "word")),
        ("onset\ttrial_type\tvalue\n1\tmarker\t4", (1, "4")),
        ("onset\ttrial_type\tvalue\n1\tstimulus\tencode", (1, "encode")),
        ("onset,stimulus\n1,cat", (1, "cat")),
        ("onset\n1", (1, "marker")),
        ('onset\tvalue\n1\t"unclosed', (1, '"unclosed')),
    ],
)
def test_the_time_and_the_text_are_found(tmp_path, content, expected):
    assert _read(tmp_path, content) == [expected]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("onsett,value\n1,a", "Did you mean 'onset'"),
        ("1.5,a\n2.5,b", "Put a header row"),
        ("onset,value\n1,a\nsoon,b", "line 3: onset is 'soon'"),
        ("onset,value\ninf,a", "expected a number"),
        ("onset,value\n1,5,a", "line 2: there are 3 cells under 2 headers"),
        ("onset,value,Value\n1,a,b", "more than one column 'value'"),
        ("onset,word,side\n1,a,b", "any of word, side"),
        ("onset,value\n1,привет".encode("cp1251"), "line 2.*UTF-8"),
        ("onset,value\n1,テスト".encode("cp932"), "line 2.*UTF-8"),
        ("onset,value\n1,é".encode() + b"\xff", "line 2: there is a stray byte"),
        (b"onset,value\n1,a\0bc", "line 2: there is a stray byte"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(RtrippleError, match=message):
        _read(tmp_path, content)


def test_of_a_runs_own_table_only_the_markers_are_read(tmp_path):
    header = header_line(origin="live", rate=1000, channels="A", detection_channels="A", config={})
    texts = ["=1+1", 'say "yes"', "'tis", "1,234"]
    with OfflineLog(tmp_path, header, 1000) as log:
        log.write([Event("ripple", 5, "A", id=1, onset=1, length=9)])
        log.write(Event("marker", 1234 + i, value=text) for i, text in enumerate(texts))
    expected = [((1234 + i) / 1000, text) for i, text in enumerate(texts)]
    assert read_markers(tmp_path / "events.tsv") == expected
