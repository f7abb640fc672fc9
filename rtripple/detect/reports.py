"""What the kernels tell Python: rows of (what, channel, code, and up to six measures)."""

from rtripple.dsp.kernels import INT, REAL, WIDTH, State, kernel, record

RIPPLE, REJECTED, VERDICT, CANDIDATE, SPIKE, SUSTAINED, SIGN = range(7)
CONDITION, SHIFT, MAINS_FOUND = range(7, 10)
_CAPACITY = 8 * WIDTH  # more than every channel can report on one sample

REPORTS = record(count=INT, rows=(REAL, (_CAPACITY, 9)))


@kernel
def report(reports: State, what: int, channel: int, code: int) -> int:
    """Start a row, and return its number so that measures can be added."""
    row: int = reports.count
    reports.rows[row, 0], reports.rows[row, 1], reports.rows[row, 2] = what, channel, code
    reports.count += 1
    return row
