"""Writes a config as TOML."""

import json
from collections.abc import Iterator
from typing import Any

from rtripple.config.root import Config
from rtripple.text import printable


def to_toml(config: Config, comment: str = "") -> str:
    """Return the settings that differ from the defaults, as text that `load_config` reads."""
    values = {"version": config.version} | config.model_dump(mode="json", exclude_defaults=True)
    heading = [f"# {printable(line)}".rstrip() for line in comment.splitlines()]
    return "\n".join([*heading, *_table("", values)]) + "\n"


def _table(prefix: str, values: dict[str, Any]) -> Iterator[str]:
    below: list[str] = []
    for key, value in values.items():
        if isinstance(value, dict):
            below += ["", f"[{prefix}{key}]", *_table(f"{prefix}{key}.", value)]
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            for entry in value:
                below += ["", f"[[{prefix}{key}]]", *_table(f"{prefix}{key}.", entry)]
        elif value is not None:
            # JSON's strings, numbers, booleans and arrays are also TOML's.
            yield f"{key} = {json.dumps(value, ensure_ascii=False)}"
    yield from below
