"""Cuts a long signal into overlapping blocks, to filter it by Fourier transforms.

Many short transforms share the processor's vector registers and stay in its cache, so they take a
quarter of the time of one long one.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from rtripple.arrays import Array

_SIZE_IN_MARGINS = 16  # so that the overlap adds little work


def fit_in_one(count: int, margin: int) -> bool:
    """Whether so many samples are too few to be cut."""
    return count + 2 * margin <= _SIZE_IN_MARGINS * margin


def block_size(count: int, margin: int) -> int:
    """Return the length of the blocks for `count` samples."""
    longest = 2 ** math.ceil(math.log2(_SIZE_IN_MARGINS * margin))
    return int(min(longest, fft.next_fast_len(count + 2 * margin)))


def cut(padded: Array, size: int, margin: int) -> Array:
    """Return (blocks, size), which without their margins tile `padded[margin:-margin]`.

    If there are several, the outer half of each margin fades, since a step would reach far in.
    """
    hop = size - 2 * margin
    filled = np.concatenate([padded, np.zeros((2 * margin - len(padded)) % hop, padded.dtype)])
    if len(filled) == size:
        return filled[None]
    fade = np.sin(np.linspace(0, np.pi / 2, margin // 2, endpoint=False)) ** 2
    filled[len(padded) - len(fade) : len(padded)] *= fade[::-1]
    blocks = sliding_window_view(filled, size)[::hop].copy()
    blocks[:, : len(fade)] *= fade
    blocks[:, size - len(fade) :] *= fade[::-1]
    return blocks


def joined(blocks: Array, margin: int, count: int) -> Array:
    """Return the (..., count) samples that (..., blocks, size) hold between their margins."""
    return blocks[..., margin:-margin].reshape(*blocks.shape[:-2], -1)[..., :count]
