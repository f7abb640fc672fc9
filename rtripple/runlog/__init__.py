"""The run folder: its log, event table and signal."""
