"""The analyses of a run's units, as DataFrames. `tables.py` lists them all."""
