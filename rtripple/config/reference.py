"""Writes the config reference from the models: python -m rtripple.config.reference"""

import inspect
import json
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from rtripple.config.loading import preset_names
from rtripple.config.problems import kind_of, sections_in
from rtripple.config.root import Config
from rtripple.config.section import Section

_INTRODUCTION = """# Config reference

<!-- Generated: python -m rtripple.config.reference > docs/reference/config.md -->

A config is a TOML file, and `rtripple init` writes one. Keys carry their unit, and unknown keys
are errors. Paths are relative to the file. Two optional keys stand above the first section:
`version = 1` and `preset`.

Later sources win: the defaults, a preset (`--preset`, or else the key), the file, and each
`--set KEY=VALUE`, such as `--set detector.band_hz=80,120` or `--set outputs.0.name=Ripples`.

Presets: {presets}.
"""
_BOUNDS = {"ge": "\N{GREATER-THAN OR EQUAL TO}", "gt": ">", "le": "\N{LESS-THAN OR EQUAL TO}"}


def reference() -> str:
    presets = ", ".join(f"`{name}`" for name in preset_names())
    return "\n".join([_INTRODUCTION.format(presets=presets), *_sections("", Config)])


def _sections(prefix: str, holder: type[Section]) -> Iterator[str]:
    for name, field in holder.model_fields.items():
        sections = list(sections_in(field.annotation))
        for section in sections:
            repeated = get_origin(field.annotation) is tuple
            title = f"`[[{prefix}{name}]]`" if repeated else f"`[{prefix}{name}]`"
            keys = dict(section.model_fields)
            if len(sections) > 1:
                title += f' with `kind = "{kind_of(section)}"`'
                del keys["kind"]
            yield f"## {title}\n\n{inspect.getdoc(section)}\n"
            yield "| Key | Default | Allowed | Meaning |\n|---|---|---|---|"
            yield from (_row(key, field) for key, field in keys.items())
            yield ""
            yield from _sections(f"{prefix}{name}.", section)


def _row(key: str, field: FieldInfo) -> str:
    default = "required" if field.is_required() else _spelled(field.default)
    bounds = [
        f"{sign} {getattr(rule, name):g}"
        for rule in field.metadata
        for name, sign in _BOUNDS.items()
        if hasattr(rule, name)
    ]
    allowed = ", ".join([*map(_spelled, _choices(field.annotation)), *bounds])
    return f"| `{key}` | {default} | {allowed} | {' '.join((field.description or '').split())} |"


def _choices(annotation: Any) -> Iterator[Any]:
    for argument in get_args(annotation):
        yield from [argument] if get_origin(annotation) is Literal else _choices(argument)


def _spelled(value: Any) -> str:
    if isinstance(value, tuple) and value:
        return f"`[{', '.join(f'{item:g}' for item in value)}]`"
    if isinstance(value, float):
        return f"`{value:g}`"
    return "unset" if value is None else f"`{json.dumps(value)}`"


if __name__ == "__main__":
    print(reference(), end="")
