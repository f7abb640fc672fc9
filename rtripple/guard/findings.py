"""What the guard's kernels have found on the newest sample."""

from rtripple.dsp.kernels import INT, REAL, State, kernel, record

NO_SIGN, MUSCLE_SIGN, CHANGED, RAILING, RHYTHMIC, SUSTAINED = range(6)
REASONS = (
    *("", "muscle", "background-change", "railing"),
    *("rhythmic-spikes", "sustained-activity"),
)
MOST_FINDINGS = 32
COLUMNS = ("contact", "sign", "lasted_s")

FINDINGS = record(
    count=INT,
    rows=(REAL, (MOST_FINDINGS, len(COLUMNS))),
    holds_baseline=INT,  # whether a lasting sign stops the detector from learning
    lasting_for=INT,  # bins for which it still does
)


@kernel
def add_finding(findings: State, contact: int, sign: int, lasted_s: float) -> None:
    row = findings.count
    findings.rows[row, 0], findings.rows[row, 1], findings.rows[row, 2] = contact, sign, lasted_s
    findings.count += 1
