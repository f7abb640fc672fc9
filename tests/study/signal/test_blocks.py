"""Work that is done a block at a time shows no seams."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from rtripple.study.signal import blocks, filters
from rtripple.study.signal.long_trace import LongTrace, median_in_place
from rtripple.study.signal.wavelet import Wavelets


def trace_of(values, rate):
    trace = LongTrace(rate)
    trace.append(values)
    return trace


@given(st.integers(1, 3000), st.integers(1, 40))
def test_blocks_join_to_the_signal(count, margin):
    x = np.random.default_rng(count).normal(size=count)
    cut = blocks.cut(np.pad(x, margin), blocks.block_size(count, margin), margin)
    assert np.array_equal(blocks.joined(cut, margin, count), x)


def test_the_envelope_is_that_of_one_long_transform():
    noise = np.random.default_rng(0).normal(size=100_000)
    band = filters.butterworth(trace_of(noise, 1000), 4, (25, 60))
    exact = np.abs(signal.hilbert(band.read(0, len(band))))
    error = filters.hilbert_envelope(band).read(0, len(band)) - exact
    assert np.abs(error[2000:-2000]).max() < 1e-3 * exact.mean()


@pytest.mark.parametrize(("rate", "hz"), [(500, 225.0), (1000, 30.0)])
def test_a_large_slow_wave_leaves_no_mark_on_a_wavelet(rate, hz):
    time = np.arange(60 * rate) / rate
    x = 2000 * np.sin(2 * np.pi * 1.3 * time) + np.sin(2 * np.pi * hz * time)
    wavelets = Wavelets(trace_of(x, rate), np.array([30.0, 225.0]))
    amplitude = wavelets.summed(lambda _, amplitude: amplitude).read(5 * rate, 55 * rate)
    assert np.abs(amplitude - 1).max() < 0.02


@pytest.mark.parametrize("count", [40_000, 40_001])
@pytest.mark.parametrize("kind", ["noise", "ties", "periodic"])
def test_the_median_is_exact_even_if_its_sample_misleads(count, kind):
    x = np.random.default_rng(count).exponential(size=count)
    x = np.round(x) if kind == "ties" else x
    x[:: count // 1024] *= 100 if kind == "periodic" else 1
    assert median_in_place(x.copy()) == np.median(x)
