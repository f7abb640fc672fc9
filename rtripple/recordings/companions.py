"""Finds the other files of a recording."""

from pathlib import Path


def companion(path: Path, suffix: str) -> Path | None:
    """The file beside `path` with the same stem and `suffix`, in either case."""
    candidates = (path.with_suffix(suffix.lower()), path.with_suffix(suffix.upper()))
    return next((candidate for candidate in candidates if candidate.is_file()), None)
