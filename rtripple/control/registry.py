"""Lets a client find the runs of this user on this machine."""

import contextlib
import getpass
import json
import os
import tempfile
import uuid
from pathlib import Path
from typing import NamedTuple

from rtripple.errors import RtrippleError
from rtripple.runlog.records import read_header


class Entry(NamedTuple):
    pid: int
    address: str
    folder: str
    keys: str | None


def register(entry: Entry) -> Path | None:
    """Return the file to remove when the run ends. A run goes on even if it cannot be listed."""
    with contextlib.suppress(OSError):
        path = _home() / f"{uuid.uuid4().hex}.json"
        path.write_text(json.dumps(entry._asdict()))
        return path
    return None


def find_run(target: str | Path | None) -> Entry:
    """Resolve an address, a run folder, or None for the only run that is going on."""
    if isinstance(target, str) and "://" in target:
        return Entry(0, target, "", None)
    entries = _entries()
    if target is not None:
        read_header(Path(target))  # refuses what is no run folder
        entries = [entry for entry in entries if Path(entry.folder) == Path(target).resolve()]
    if not entries:
        raise RtrippleError(
            f"No run is going on {f'in {target}' if target else 'on this machine'}. Start "
            "`rtripple run`, or give the control address of a run elsewhere."
        )
    if len(entries) > 1:
        runs = "; ".join(f"{entry.folder} at {entry.address}" for entry in entries)
        raise RtrippleError(f"Several runs are going on: {runs}. Name one with --run.")
    return entries[0]


def _home() -> Path:
    parent = os.environ.get("XDG_RUNTIME_DIR") or tempfile.gettempdir()
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    home = Path(parent, f"rtripple-{user}")
    home.mkdir(mode=0o700, exist_ok=True)
    if hasattr(os, "getuid") and home.stat().st_uid != user:
        raise PermissionError(0, "it belongs to another user", str(home))
    return home


def _entries() -> list[Entry]:
    entries = []
    for path in _home().glob("*.json"):
        with contextlib.suppress(OSError, ValueError, TypeError):
            entry = Entry(**json.loads(path.read_text()))
            try:
                if os.name == "posix":  # elsewhere this call would end the process
                    os.kill(entry.pid, 0)
                entries.append(entry)
            except ProcessLookupError:
                path.unlink()
    return entries
