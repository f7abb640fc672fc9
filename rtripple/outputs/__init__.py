"""Trigger outputs, one file for each protocol."""
