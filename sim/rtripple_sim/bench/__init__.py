"""Measures this machine, each figure beside a baseline from the same run."""
