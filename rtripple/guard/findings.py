"""What the guard's kernels have found on the newest sample."""

from rtripple.dsp.kernels import INT, REAL, State, kernel, record

# From the least grave to the gravest. UNSEEN is no sign: trains have hidden too much to tell.
NO_SIGN, UNSEEN, MUSCLE_SIGN, BROADBAND, HABITUAL, CHANGED, RAILING, RHYTHMIC, SUSTAINED = range(9)
REASONS = (
    *("", "unseen", "muscle", "broadband-activity", "habitual-spikes", "background-change"),
    *("railing", "rhythmic-spikes", "sustained-activity"),
)
MOST_FINDINGS = 32
# `ago_s` is 0 but for a sign that has just begun: how long ago the activity behind it did.
COLUMNS = ("contact", "sign", "lasted_s", "ago_s")

FINDINGS = record(
    count=INT,
    rows=(REAL, (MOST_FINDINGS, len(COLUMNS))),
    holds_baseline=INT,  # whether a lasting sign stops the detector from learning
    lasting_for=INT,  # bins for which it still does
)


@kernel
def add_finding(findings: State, contact: int, sign: int, lasted_s: float, ago_s: float) -> None:
    rows, row = findings.rows, findings.count
    rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3] = contact, sign, lasted_s, ago_s
    findings.count += 1
