"""Sweeps settings over recordings, and picks the best under a user's limits."""
