import pytest

from rtripple.atomic import replacing


@pytest.mark.parametrize("durable", [False, True])
def test_a_reader_finds_the_earlier_file_until_the_new_one_is_whole(tmp_path, durable):
    path = tmp_path / "table.tsv"
    path.write_text("earlier")
    with replacing(path, durable) as file:
        file.write("5 \N{MICRO SIGN}V\n")
        file.flush()
        assert path.read_text() == "earlier"
    assert path.read_bytes() == b"5 \xc2\xb5V\n"
    assert list(tmp_path.iterdir()) == [path]


def test_a_write_that_fails_leaves_the_earlier_file_and_no_draft(tmp_path):
    path = tmp_path / "table.tsv"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write("half")
        raise KeyboardInterrupt
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]
