"""Holds the tables that a report saved to the record of the hard nulls."""

import csv
import re
from pathlib import Path

_RECORD = Path(__file__).parents[2] / "docs" / "reference" / "nulls.tsv"
_P_VALUE = re.compile(r"\b(?:p_\w+|\w+_p|p)\b")
_CORRECTED = re.compile(r"_(holm|fdr)$")
# A group saves these as its runs gave them, and a run's own report has them under this name.
_OF_EACH_RUN = {
    "stimulation-by-run": "stimulation",
    "high-frequency-power": "high-frequency-power",
    "units": "units",
    "unit-tests-by-run": "unit-firing-tests",
}
# The papers' own tests, which are not valid. They are only in the files, and the last is empty.
_AS_PUBLISHED = ("p_units", "p_pairs", "rayleigh_p")


def _rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def untried_p_values(folder, is_group=False):
    """Each table and column of p-values without a null. A test that names no column is of `p`."""
    tried = set()
    for row in (row for row in _rows(_RECORD) if int(row["p_values"])):
        table, _, words = row["test"].partition(":")
        tried |= {(table, column) for column in _P_VALUE.findall(words) or ["p"]}
    saved = set()
    for path in folder.glob("report-tables/*.tsv"):
        table = _OF_EACH_RUN.get(path.stem, f"group {path.stem}") if is_group else path.stem
        with path.open(encoding="utf-8") as file:
            columns = filter(_P_VALUE.fullmatch, file.readline().split())
        saved |= {
            (table, _CORRECTED.sub("", name)) for name in columns if name not in _AS_PUBLISHED
        }
    return saved - tried
