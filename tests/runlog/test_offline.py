import psutil
import pytest

from rtripple.runlog import offline
from rtripple.runlog.records import header_line
from rtripple.runlog.table import TABLE_NAME, write_table
from support.report import ripple


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_long_logs_table_is_the_same_whoever_builds_it(tmp_path, monkeypatch, is_killed):
    built_here, before = [], set(psutil.Process().children())
    monkeypatch.setattr(offline, "write_table", lambda f: built_here.append(write_table(f)))
    header = header_line(origin="replay", rate=1000, channels=[], detection_channels=[], config={})
    with offline.OfflineLog(folder := tmp_path / "rün", header, 1000) as log:
        for minute in range(60):
            log.write(ripple(60 * minute + second, "Ä1") for second in range(60))
            if minute == 40:
                (builder,) = set(psutil.Process().children()) - before
                if is_killed:
                    builder.kill()
    table = (folder / TABLE_NAME).read_bytes()
    write_table(folder)
    assert table == (folder / TABLE_NAME).read_bytes() and table.count(b"\n") == 3601
    assert len(built_here) == is_killed and not list(folder.glob(".*"))
