"""A run in a notebook: its tables, its signal for MNE, and a plot."""

from rtripple.study.result.result import RunResult, load_run

__all__ = ["RunResult", "load_run"]
