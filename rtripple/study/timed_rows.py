"""The columns in which users' tables give a row's start and end."""

from rtripple.tables import Row, Table

_UNITS_PER_S = {"": 1, "_s": 1, "_sec": 1, "_ms": 1000}


def with_units(*names: str) -> dict[str, int]:
    """Return each way to head a column of times, with its units in a second."""
    return {name + unit: per_s for name in names for unit, per_s in _UNITS_PER_S.items()}


ONSETS = with_units("onset", "start", "start_time", "time")
DURATIONS = with_units("duration")
ENDS = with_units("end", "offset", "stop", "end_time", "stop_time")


def span_of(table: Table, row: Row, has_end: bool = True) -> tuple[float, float]:
    """Return a row's start and end in seconds. Without a duration or an end, they are equal."""
    start = table.require(*ONSETS)
    onset = table.number(row, start) / ONSETS[start]
    extent = table.require(*DURATIONS, *ENDS) if has_end else None
    value = table.optional_number(row, extent)
    if extent is None or value is None:
        return onset, onset
    if extent in ENDS:
        return onset, value / ENDS[extent]
    return onset, onset + value / DURATIONS[extent]
