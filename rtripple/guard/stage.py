"""The guard as one stage of the compiled chain."""

from rtripple.dsp.kernels import INT, State, kernel, record
from rtripple.guard.findings import FINDINGS
from rtripple.guard.fixed_signs import FIXED_SIGNS, look_for_fixed_signs
from rtripple.guard.measures import MEASURING
from rtripple.guard.railing import RAILINGS
from rtripple.guard.repertoire import REPERTOIRE
from rtripple.guard.scores import SCORES
from rtripple.guard.signs import SIGNS, look_for_signs
from rtripple.guard.watch import WATCH, start_next_bin, watch_contacts

GUARD = record(
    now=INT,  # the working sample that completed the last bin
    learn_until=INT,  # the working sample up to which all is background
    excused_until=INT,  # the end of blanking, in which an amplifier may rail
    is_fixed=INT,  # whether the signs are those of `rules = 2`
    watch=WATCH,
    railings=RAILINGS,
    measuring=MEASURING,
    repertoire=REPERTOIRE,
    scores=SCORES,
    signs=SIGNS,
    fixed=FIXED_SIGNS,
    findings=FINDINGS,
)


@kernel
def run_guard(guard: State, intake: State, now: int, dither: float) -> int:
    """Take one working sample. Return the number of findings."""
    if not (guard.watch.is_on and watch_contacts(guard.watch, intake, now, dither)):
        return 0
    findings = guard.findings
    guard.now, findings.count = now, 0
    findings.lasting_for = max(findings.lasting_for - 1, 0)
    if guard.is_fixed:
        look_for_fixed_signs(guard)
    else:
        look_for_signs(guard)
    start_next_bin(guard.watch, intake.count)
    return int(findings.count)
