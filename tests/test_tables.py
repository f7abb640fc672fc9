import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtripple import RtrippleError
from rtripple.tables import read_table


def _numbers(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    table = read_table(tmp_path / "t.csv")
    return [table.number(row, "x") for row in table.rows]


def test_headers_are_normalised_and_rows_keep_their_lines(tmp_path):
    (tmp_path / "t.csv").write_text("Labels,,\n\n Onset (ms) ,Trial-Type,\n,,\n5,a\n6,n/a,\n")
    table = read_table(tmp_path / "t.csv")
    assert table.headers[:2] == ["onset_ms", "trial_type"]
    assert [(row.line, row.text("trial_type")) for row in table.rows] == [(5, "a"), (6, "")]
    assert table.optional_number(table.rows[1], "trial_type") is None


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x;y\n1,234;a", [1.234]),
        ("x\ty\n1,234\ta\n0,5\tb", [1.234, 0.5]),
        ("x\ty\n1,234\t0,5", [1.234]),
        ("x\n1,25\n2", [1.25, 2]),
        ("x;y\n1.234;a", [1.234]),
        ("x;y\n1.234,5;a\n2.000;b", [1234.5, 2000]),
        ('x,y\n"1,234.5",a\n"2,000",b', [1234.5, 2000]),
        ("x;y\n1\N{NO-BREAK SPACE}234,5;a\n\N{MINUS SIGN}1,5E-3;b", [1234.5, -0.0015]),
    ],
)
def test_the_decimal_mark_is_the_one_that_the_file_shows(tmp_path, text, expected):
    assert _numbers(tmp_path, text) == expected


@pytest.mark.parametrize("text", ["x\ty\n1,234\ta", "x;y\n1.234;a\n0,5;b"])
def test_a_number_that_could_be_two_is_refused(tmp_path, text):
    with pytest.raises(RtrippleError, match=r"line 2.*could be 1\.234 or 1234"):
        _numbers(tmp_path, text)


def test_any_bytes_are_read_or_refused(tmp_path):
    @given(st.binary(max_size=60) | st.text('x1,;.\t"\n #', max_size=40).map(str.encode))
    def holds(raw):
        (tmp_path / "t.csv").write_bytes(raw)
        try:
            table = read_table(tmp_path / "t.csv", ["x"])
        except RtrippleError as error:
            assert "t.csv" in str(error)
        else:
            assert all(list(row.cells) == table.headers for row in table.rows)

    holds()
