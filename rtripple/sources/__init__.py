"""Live signal and marker sources, one file for each protocol."""
