import pytest

from rtripple.events import Event
from rtripple.monitor.histogram import Histogram
from rtripple.policy.patterns import matches
from rtripple.study.analysis import markers


def counted_by_the_monitor(text, pattern):
    histogram = Histogram(1000)
    histogram.add(Event("calibrated", 0))
    histogram.add(Event("marker", 10_000, value=text))
    return histogram.rates(pattern, ["A"], 20_000)[1] == 1


@pytest.mark.parametrize(
    ("text", "pattern", "fits"),
    [
        ("recall\n", "recall", True),
        (" Recall\r\n", "rec*ll", True),
        ("WORD[1]", "word[1]", True),
        ("recall_end\n", "recall", False),
        ("recall\n", "recall?", False),
    ],
)
def test_the_engine_the_monitor_and_the_analyses_agree_on_a_marker(text, pattern, fits):
    assert matches(text, [pattern]) == markers.matches(text, [pattern]) == fits
    assert counted_by_the_monitor(text, pattern) == fits


def test_a_marker_can_be_chosen_by_its_own_text():
    assert markers.matches("go\n", ["go\n"]) and counted_by_the_monitor("go\n", "go\n")
