"""The report on many runs, in which the patient is the unit."""
