"""The control socket of a live run, and its client."""
