import re

import pytest

from support import rtripple, table


def test_a_short_demo_reports_what_its_listener_heard(tmp_path):
    said = rtripple("demo", "--seconds", 3, "--out", tmp_path / "demo").stdout
    hits, ripples, late = map(int, re.search(r"Hits: (\d+) of (\d+).* (\d+) more", said).groups())
    false = int(re.search(r"False triggers: (\d+)", said)[1])
    run = tmp_path / "demo" / "run"
    assert ripples > 0
    assert table(run, "ripple")
    # On a busy machine some may expire, so only the bound is certain.
    assert hits + late + false <= len(table(run, "sent"))
    assert "never overwrites" in rtripple("demo", "--out", tmp_path / "demo", ok=False).stderr
    pytest.importorskip("matplotlib")
    assert (run / "report.html").exists()
