"""Keeps a costly result for the other analyses that need it."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

_Analysis = TypeVar("_Analysis", bound=Callable[..., Any])


def once(analysis: _Analysis) -> _Analysis:
    """Return the analysis, which now keeps each result in its first argument's `results`."""

    @wraps(analysis)
    def remembered(subject: Any, *choices: str) -> Any:
        key = (analysis, *choices)
        if key not in subject.results:
            subject.results[key] = analysis(subject, *choices)
        return subject.results[key]

    return cast(_Analysis, remembered)
