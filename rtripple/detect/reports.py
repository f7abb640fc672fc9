"""What the kernels tell Python: rows of (what, channel, code, and up to six measures)."""

from rtripple.dsp.kernels import INT, REAL, WIDTH, State, kernel, record

RIPPLE = 0  # measures: working samples since the onset, and the chance
REJECTED = 1  # the same measures; the code is the gate
VERDICT = 2  # the code is what interrupted the event
CANDIDATE = 3
SPIKE = 4  # measure: its size
SUSTAINED = 5
SIGN = 6  # the seizure guard has findings
CONDITION = 7  # the code is a channel's new condition
SHIFT = 8  # the code says how its background has moved
MAINS_FOUND = 9  # the code is the frequency in Hz
_CAPACITY = 8 * WIDTH  # more than every channel can report on one sample

REPORTS = record(count=INT, rows=(REAL, (_CAPACITY, 9)))


@kernel
def report(reports: State, what: int, channel: int, code: int) -> int:
    """Start a row, and return its number so that measures can be added."""
    row: int = reports.count
    reports.rows[row, 0], reports.rows[row, 1], reports.rows[row, 2] = what, channel, code
    reports.count += 1
    return row
