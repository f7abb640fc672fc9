"""Turns a validation failure into one message that a user can act on."""

import re
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import ValidationError

from rtripple.config.root import Config
from rtripple.config.section import Section
from rtripple.errors import listing, suggestion


def sections_in(annotation: Any) -> Iterator[type[Section]]:
    """Yield the section models that a field can hold."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
    for argument in get_args(annotation):
        yield from sections_in(argument)


def kind_of(section: type[Section]) -> str:
    """Return the `kind` that selects one of several models for a section."""
    return str(get_args(section.model_fields["kind"].annotation)[0])


def describe(error: ValidationError) -> str:
    problem = error.errors()[0]
    key, section = _locate(problem["loc"])
    match problem["type"]:
        case "extra_forbidden":
            name, known = str(problem["loc"][-1]), list(section.model_fields)
            hint = suggestion(name, known) or _other_home(name) or f" Known: {listing(known, 30)}."
            return f"unknown key {key!r}.{hint}"
        case "missing":
            return f"{key} is missing. Add it."
        case "union_tag_not_found":
            return f'{key} needs a kind, such as kind = "lsl".'
        case "union_tag_invalid":
            tag, tags = problem["ctx"]["tag"], problem["ctx"]["expected_tags"]
            hint = suggestion(tag, tags.replace("'", "").split(", "))
            return f"{key}.kind is {tag!r}; expected one of {tags}.{hint}"
        case "value_error":
            return f"{key or 'config'}: {problem['ctx']['error']}."
        case "tuple_type":
            return (
                f"{key} is {problem['input']!r}; expected a list in square brackets, "
                f"or [[{key}]] above each table."
            )
        case "model_type":
            return f"{key} is {problem['input']!r}; expected a [{key}] table of keys."
    demand = re.sub(r"^\w+ should", "it should", problem["msg"])
    return f"{key} is {problem['input']!r}; {demand}."


def _locate(location: tuple[int | str, ...]) -> tuple[str, type[Section]]:
    """Return the dotted key at `location`, and the model that holds or should hold it."""
    parts: list[str] = []
    holder: type[Section] = Config
    choices: list[type[Section]] = [Config]
    for part in location:
        if isinstance(part, str) and len(choices) > 1:
            choices = [c for c in choices if kind_of(c) == part]
            continue
        parts.append(str(part))
        if isinstance(part, str) and choices:
            holder = choices[0]
            field = holder.model_fields.get(part)
            choices = list(sections_in(field.annotation)) if field else []
    return ".".join(parts), holder


def _other_home(key: str) -> str:
    for name, field in Config.model_fields.items():
        if any(key in section.model_fields for section in sections_in(field.annotation)):
            return f" It belongs under [{name}]."
    return ""
