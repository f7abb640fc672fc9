"""Writes the function reference from the docstrings: python -m rtripple_sim.reference"""

import inspect
import re
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from textwrap import dedent
from typing import Any, get_args

from rtripple.study import analysis
from rtripple.study.analysis.from_runs import FROM_A_RUN
from rtripple.study.result import RunResult, load_run
from rtripple_sim.notebook import replay

_INTRODUCTION = """# Function reference

<!-- Generated: python -m rtripple_sim.reference > docs/reference/functions.md -->

This page holds the docstrings of the notebook's interface. [Python](python.md) introduces it.
"""
_ANALYSES = """## Analyses

These are in `rtripple.analysis`, and times are in seconds. Where a run may stand for several
arguments, give it for one: those that you leave out are taken from it too. Stretches such as
`observed` are then the time that it searched. Where one channel is meant, give `run.select(name)`.
"""
_SECTION_HEADING = re.compile(r"^([A-Z][\w ]+)\n-{3,}\n", re.MULTILINE)
_LISTED_SECTIONS = ("Parameters", "Returns", "Yields", "Attributes", "Raises")
_ENTRY = re.compile(r"^(\S.*)\n((?:[ ].*\n|\n)*)", re.MULTILINE)  # a name, and its indented text


def reference() -> str:
    parts = [_INTRODUCTION, "## Runs\n", *_entry("replay", replay), *_entry("load_run", load_run)]
    parts += ["### RunResult\n", *_paragraphs(RunResult)]
    for name, member in inspect.getmembers(RunResult):
        if not name.startswith("_"):
            parts += _entry(f"run.{name}", member)
    parts.append(_ANALYSES)
    offered = {name: getattr(analysis, name) for name in sorted(analysis.__all__, key=str.lower)}
    results: dict[str, type] = {}
    for name, thing in offered.items():
        parts += _entry(name, thing)
        if name in FROM_A_RUN:
            parts.append(f"A run may stand for {_in_code(list(FROM_A_RUN[name]))}.\n")
        returned = _own_classes(inspect.signature(thing).return_annotation)
        results |= {kind.__name__: kind for kind in returned if kind.__name__ not in offered}
    parts.append("## What the analyses return\n")
    for name, kind in sorted(results.items()):
        parts += [f"### {name}\n", f"Its fields are {_in_code(_field_names(kind))}.\n"]
        parts += _paragraphs(kind)
    return "\n".join(parts)


def _entry(name: str, thing: Any) -> Iterator[str]:
    yield f"### {name}\n"
    if callable(thing):
        parameters = inspect.signature(thing).parameters.values()
        spelled = [_spelled(parameter) for parameter in parameters if parameter.name != "self"]
        by_place = [p for p in parameters if p.kind is not p.KEYWORD_ONLY and p.name != "self"]
        if any(parameter.kind is parameter.KEYWORD_ONLY for parameter in parameters):
            spelled.insert(len(by_place), "*")
        yield f"`{name}({', '.join(spelled)})`\n"
    yield from _paragraphs(thing)


def _spelled(parameter: inspect.Parameter) -> str:
    if inspect.isfunction(parameter.default):  # whose repr holds an address
        return f"{parameter.name}={parameter.default.__name__}"
    return str(parameter.replace(annotation=parameter.empty))


def _paragraphs(thing: Any) -> Iterator[str]:
    """A docstring in NumPy's style, as Markdown."""
    opening, *sections = _SECTION_HEADING.split(f"{inspect.getdoc(thing) or ''}\n")
    yield f"{opening.strip()}\n"
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{title}**\n"
        if title in _LISTED_SECTIONS:
            yield "".join(_item(name, text) for name, text in _ENTRY.findall(body))
        else:
            yield f"{dedent(body).strip()}\n"


def _item(name: str, text: str) -> str:
    return f"- `{name}`: {' '.join(text.split())}\n" if text.strip() else f"- {name}\n"


def _own_classes(annotation: Any) -> Iterator[type]:
    """rtripple's own classes in an annotation such as `list[Cluster]`."""
    if inspect.isclass(annotation) and annotation.__module__.startswith("rtripple"):
        yield annotation
    for inner in get_args(annotation):
        yield from _own_classes(inner)


def _field_names(kind: Any) -> list[str]:
    return [field.name for field in fields(kind)] if is_dataclass(kind) else list(kind._fields)


def _in_code(names: list[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


if __name__ == "__main__":
    print(reference(), end="")
