"""Analyses of single units. Times are in seconds."""
