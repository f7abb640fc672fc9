"""A person's labels for a run's events, and the window in which they are given."""
