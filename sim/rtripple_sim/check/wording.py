"""What `check` and `tune` both say of doses, and of the guard's holds."""

from collections.abc import Iterator

from rtripple.errors import listing
from rtripple.study.scoring.scores import Json
from rtripple.study.scoring.wording import TextTable, number_text

DOSE_HEADING = "in a task window, under the holds, lockout and caps. In brackets: by chance alone."
_MOST_CAUSES = 5  # the JSON has them all


def guard_parts(guard: Json | None) -> Iterator[str | TextTable]:
    """Yield the lines and the table that tell a forecast, if there is one."""
    if guard:
        yield ""
        yield _guard_sentence(guard)
        if guard["causes"]:
            yield _causes_table(guard)
        yield ""


def _guard_sentence(guard: Json) -> str:
    channels = listing(guard["trigger_channels"], 3)
    opening = f"Armed on {channels} for {guard['seconds']:.0f} s, the seizure guard"
    if not guard["causes"]:
        return f"{opening} would neither hold a trigger nor disarm the run."
    disarms = "the run would stay armed"
    if count := guard["disarms"]:
        disarms = (
            f"the run would disarm {count} time(s), or {guard['disarms_per_hour']:.0f} an hour"
        )
    return (
        f"{opening} would hold triggers for {guard['held_share']:.0%} of the time, and {disarms}."
    )


def _causes_table(guard: Json) -> TextTable:
    headings = ["Contact", "Time lost %", "Holds", "Disarms", "Longest at s", "Why"]
    rows = [
        [
            cause["contact"] or "-",
            number_text(cause["lost_share"], 100),
            str(cause["holds"]),
            str(cause["disarms"]),
            number_text(cause["longest_at_s"]),
            ", ".join(cause["reasons"]),
        ]
        for cause in guard["causes"][:_MOST_CAUSES]
    ]
    return headings, rows
