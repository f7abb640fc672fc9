"""Results that are like tables give DataFrames, and still unpack as they did."""

import numpy as np

from rtripple.study import analysis


def test_a_psth_and_a_correlogram_give_a_row_for_each_bin():
    markers = np.arange(5.0, 100, 5)
    psth = analysis.marker_locked_rate([markers + 0.45], markers).to_frame()
    assert np.isclose(psth.set_index("time_s")["rate_hz"].idxmax(), 0.45)
    lags_s, *_ = found = analysis.coupling(markers, markers + 0.025, [0, 100])
    counts = found.to_frame().set_index("lag_s")["count"]
    assert len(counts) == len(lags_s) and np.isclose(counts.idxmax(), 0.025)


def test_a_map_of_power_keeps_each_value_with_its_frequency_and_time():
    time_s, peaks = np.arange(15_000) / 500, np.arange(3.0, 28, 3)
    trace = np.random.default_rng(0).normal(size=len(time_s))
    trace += 5 * np.sin(2 * np.pi * 60 * time_s) * (np.abs(time_s % 3 - 0.2) < 0.05)
    cells = analysis.ripple_locked_power(trace, 500, [peaks])[0].to_frame()
    strongest = cells.loc[cells["z"].idxmax()]
    assert abs(strongest["time_s"] - 0.2) < 0.03 and 45 < strongest["frequency_hz"] < 80
