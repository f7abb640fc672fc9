"""Building blocks for the compiled stages.

Each stage keeps its state in one NumPy record, with channels innermost so that its loops
vectorise. Rows have a fixed width, so one compilation serves every channel count. No kernel uses
fast-math: results do not depend on how the compiler groups channels into vectors.
Arrays that one loop writes are separate fields: interleaved, the compiler cannot tell that they do
not overlap, and silently falls back to scalar code.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from rtripple.limits import MAX_CHANNELS

State = Any  # a NumPy record, whose fields are attributes in Python and in kernels alike
Function = TypeVar("Function", bound=Callable[..., Any])

# The padding holds two spare slots, and keeps rows from sharing cache sets.
WIDTH = MAX_CHANNELS + 16
HISTORY = 4096  # working samples kept; a power of two, and over a second at any working rate
WRAP = HISTORY - 1
_PAGE = 2**12  # bytes: the smallest page of memory on any system
_HUGE_PAGE = 2**21  # bytes, on Linux

f32 = np.float32
i32 = np.int32
# A plain 0.0 or 1.0 would turn float32 arithmetic into float64.
ZERO = f32(0)
ONE = f32(1)
# The types of a record's fields.
INT = np.int64
REAL = np.float64
SINGLE = np.float32
# Nothing is allocated, so arrays need no reference counts. `_nrt` is private to numba, which is
# why pyproject.toml bounds its version.
COMPILING: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call. It may not allocate."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **COMPILING)(function))


def per_channel(*rows: int, of: type = np.float32) -> tuple[type, tuple[int, ...]]:
    return of, (*rows, WIDTH)


def record(**fields: Any) -> np.dtype[Any]:
    """A record type whose arrays and inner records each start on a cache line."""
    formats = [np.dtype(field) for field in fields.values()]
    offsets, size = [], 0
    for form in formats:
        size += -size % (64 if form.shape or form.names else 8)
        offsets.append(size)
        size += form.itemsize
    layout: dict[str, Any] = {"names": list(fields), "formats": formats, "offsets": offsets}
    layout["itemsize"] = size + -size % 64
    return cast(np.dtype[Any], np.dtype(cast(Any, layout), align=True))


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Any:
    """On huge pages where NumPy can have them, since each row of a record has a page of its own."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 2 * _HUGE_PAGE, np.uint8)
    aligned = raw[-raw.ctypes.data % _HUGE_PAGE :][:size]
    return aligned.view(dtype).reshape(shape)


def touch_pages(array: Any) -> None:
    """Have the system provide all of an array's memory now, so that no page faults during a run."""
    array.reshape(-1).view(np.uint8)[::_PAGE] |= 0


def biquad_memory(sections: int) -> np.dtype[Any]:
    return record(first=per_channel(sections), second=per_channel(sections))


@kernel
def run_biquads(sections: Any, count: int, memory: Any, signal: Any, lanes: int) -> None:
    """Filter one sample of each channel in place. `sections` is in scipy's `sos` layout."""
    for s in range(count):
        b0, b1, b2 = sections[s, 0], sections[s, 1], sections[s, 2]
        a1, a2 = sections[s, 4], sections[s, 5]
        for c in range(lanes):
            x = signal[c]
            y = b0 * x + memory.first[s, c]
            memory.first[s, c] = b1 * x - a1 * y + memory.second[s, c]
            memory.second[s, c] = b2 * x - a2 * y
            signal[c] = y
