"""Scores a causal detector against a reference."""
