"""The analyses of many runs. Each takes their pooled rows, and tests with the patient as unit."""
