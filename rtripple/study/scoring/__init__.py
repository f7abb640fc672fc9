"""Scores decisions against a reference, for the audit, `validate`, `check` and `tune` alike."""
