import numpy as np
import pytest

from support.methods import detect, outcomes, swelling, with_ripples


@pytest.mark.parametrize(("slope", "rate"), [(1, 1000), (3.5, 1000), (2, 512)])
def test_noise_that_swells_holds_no_ripples_and_hides_none(slope, rate):
    x, _ = swelling(0, slope, rate)
    times_s = np.arange(3.5, 115, 4.5)  # in turn within a swell and between two
    both = np.column_stack([x, with_ripples(x, times_s, rate)])
    assert detect(x, "consensus", rate=rate).channels[0].ripple_count > 30
    found = detect(both, "peak", rate=rate)
    assert found.channels[0].ripple_count <= 1
    assert {rule.reason for rule in found.channels[0].broken if rule} >= {"broadband"}
    ripples = detect(both[:, 1], "peak", rate=rate)
    assert outcomes(ripples, *times_s).count("ripple") >= len(times_s) - 1


def test_ripples_in_a_train_or_beside_a_gap_are_kept():
    times_s = [7.5, 7.7, 7.9, 10.85]
    x = with_ripples(swelling(1)[0], times_s, size=14)
    x[11_000:12_000] = np.nan
    assert outcomes(detect(x, "peak"), *times_s) == ["ripple"] * 4
