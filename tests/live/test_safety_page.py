import re

from support import ROOT


def test_every_test_that_the_safety_page_names_exists():
    page = (ROOT / "docs" / "safety.md").read_text(encoding="utf-8")
    cited = re.findall(r"`(tests/\S+\.py)::(\w+)`", page)
    assert len(cited) == page.count("::") > 0
    missing = [
        (path, name)
        for path, name in cited
        if f"\ndef {name}(" not in (ROOT / path).read_text(encoding="utf-8")
    ]
    assert not missing
