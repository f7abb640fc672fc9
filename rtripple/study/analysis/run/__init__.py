"""The analyses of one run. Each takes an `AnalysedRun`, and most return a DataFrame."""
