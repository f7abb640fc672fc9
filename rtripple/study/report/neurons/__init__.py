"""The report's sections on single neurons."""
