"""Writes a changed config in the words of the file that the user wrote."""

import json
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import tomlkit
from tomlkit.items import AoT

from rtripple.config.loading import PATH_KEYS, parse_setting, preset_values
from rtripple.config.root import Config
from rtripple.config.writing import to_toml
from rtripple.limits import MAX_CONFIG_BYTES
from rtripple.text import printable, read_text

# With these stated, a later release's defaults cannot give a study another detector.
_ALWAYS_STATED = ("version", "rules", "detector.kind")
# What an earlier edit put at the top. It would be out of date after this one.
_EARLIER_NOTES = re.compile(r"\A(# rtripple (check|tune): .*\n)+")

Values = dict[str, Any]


@dataclass(frozen=True)
class Original:
    """How the user gave a config: a file and its text, a preset, and the keys of `--set`."""

    path: Path | None = None
    text: str = ""
    preset: str | None = None
    set_keys: tuple[str, ...] = ()

    @classmethod
    def read(cls, path: Path | None, preset: str | None, settings: Iterable[str]) -> Self:
        """Takes what `load_config` has accepted."""
        text = read_text(path, MAX_CONFIG_BYTES) if path else ""
        return cls(path, text, preset, tuple(parse_setting(setting)[0] for setting in settings))

    def edited(
        self,
        config: Config,
        folder: Path,
        command: str,
        notes: Sequence[str] = (),
        stated: Iterable[str] = (),
    ) -> str:
        """The text of a file in `folder` that loads as `config`, headed by a command's notes.

        The user's comments and keys stay. The dotted keys in `stated` are written even if they
        are at their default.
        """
        document = tomlkit.parse(_EARLIER_NOTES.sub("", self.text or to_toml(config)))
        if self.path and self.preset:
            document["preset"] = self.preset
        preset = preset_values(str(document["preset"])) if "preset" in document else {}
        values = config.model_dump(mode="json")
        self._rebase_paths(values, document, folder)
        needed = config.model_dump(mode="json", exclude_defaults=True)
        keys = [*_ALWAYS_STATED, *self.set_keys, *stated]
        if config.detector.threshold_sd is None and "threshold_sd" in preset.get("detector", {}):
            keys.append("detector.false_per_min")  # stating it cancels the preset's threshold
        _edit(document, values, needed, preset, keys)
        heading = "".join(f"# rtripple {command}: {printable(note)}\n" for note in notes)
        return heading + tomlkit.dumps(document)

    def _rebase_paths(self, values: Values, document: Any, folder: Path) -> None:
        """A path that was relative stays so, and the study's folder can still be moved."""
        for section, key in PATH_KEYS:
            if not (values[section] and values[section][key]):
                continue
            path = Path(values[section][key]).absolute()
            values[section][key] = str(path)
            written = document.get(section, {}).get(key) if self.path else None
            if written and Path(written).expanduser() == path:
                values[section][key] = str(written)
            elif (
                written and not Path(written).is_absolute() and path.drive == folder.resolve().drive
            ):
                values[section][key] = Path(os.path.relpath(path, folder.resolve())).as_posix()


def _edit(table: Any, values: Values, needed: Values, preset: Values, stated: list[str]) -> None:
    """Make `table`, which lies over `preset`, mean `values`. `needed` are those off default."""
    for key in [key for key in table if key != "preset" and values.get(key) is None]:
        del table[key]
    for key, value in values.items():
        below = [dotted.partition(".")[2] for dotted in stated if dotted.split(".")[0] == key]
        if value is None:
            continue
        if isinstance(value, dict):
            is_new = key not in table
            inner = tomlkit.table() if is_new else table[key]
            _edit(inner, value, needed.get(key, {}), preset.get(key, {}), below)
            if is_new and inner:
                table[key] = inner
        elif _is_list_of_tables(value):
            if len(table.get(key, ())) != len(value):
                table.pop(key, None)
                table[key] = _item([{} for _ in value])
            for entry, wanted, off_default in zip(table[key], value, needed[key], strict=True):
                _edit(entry, wanted, off_default, {}, [])
        elif key in table:
            if not _means(table[key], value):
                if isinstance(table[key], AoT):  # a plain key cannot take the place of tables
                    del table[key]
                table[key] = _item(value)
        elif below or (not _means(preset[key], value) if key in preset else key in needed):
            table[key] = _item(value)


def _is_list_of_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _means(written: Any, value: Any) -> bool:
    """One name may be written for a list of one."""
    return value in (written, [written])


def _item(value: Any) -> Any:
    """JSON's values are also TOML 1.0's. tomlkit's own may use escapes that tomllib refuses."""
    return tomlkit.value(json.dumps(value, ensure_ascii=False))
