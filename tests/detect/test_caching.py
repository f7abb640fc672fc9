import subprocess
import sys

from rtripple.detect.caching import remembered_pair
from rtripple.detect.chain import compiled_chain


def test_a_result_is_reused_unless_its_file_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert remembered_pair("a", lambda: (1.5, 2.5)) == (1.5, 2.5)
    assert remembered_pair("a", lambda: (0.0, 0.0)) == (1.5, 2.5)
    (file,) = (tmp_path / "rtripple").glob("*/*")
    file.write_bytes(file.read_bytes().replace(b"1.5", b"9.5"))
    assert remembered_pair("a", lambda: (3.5, 4.5)) == (3.5, 4.5)
    assert remembered_pair("b", lambda: (5.5, 6.5)) == (5.5, 6.5)


def test_a_cache_that_cannot_be_written_is_no_error(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert remembered_pair("a", lambda: (1.5, 2.5)) == (1.5, 2.5)


def test_the_stored_chain_runs_without_numbas_compiler():
    compiled_chain()
    script = (
        "import sys, numpy, rtripple\n"
        "engine = rtripple.Engine(rtripple.Config(), 1000, ['a'])\n"
        "engine.process(numpy.random.default_rng(0).normal(size=(40_000, 1)))\n"
        "print(engine.calibrated, 'numba.np.arraymath' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"True", b"False"]
