"""The `rtripple` command."""

import atexit
import gc
import io
import sys
from importlib import import_module

import typer

from rtripple.errors import RtrippleError
from rtripple.system import keep_freed_memory
from rtripple.text import printable
from rtripple.version import __version__

# Each is a module of this package that holds a function of the same name.
COMMANDS = (
    *("demo", "init", "run", "monitor", "control", "streams", "check", "looptest", "bench"),
    *("replay", "play", "simulate", "detect", "validate", "tune", "train", "review", "report"),
    "export",
    "power",
    "cache",
)
_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # Python's 700 slows the imports

app = typer.Typer(
    help="Real-time, closed-loop ripple detection in intracranial EEG. For research use only.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in COMMANDS:
    app.command(_name)(getattr(import_module(f"rtripple.cli.{_name}"), _name))


@app.callback(invoke_without_command=True)
def _options(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    if version:
        print(__version__)
        raise typer.Exit


def main() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    keep_freed_memory()
    atexit.register(gc.freeze)  # or the exit spends a third of a second sweeping numba's objects
    if isinstance(sys.stdout, io.TextIOWrapper):  # a marker may not fit the terminal's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="rtripple")
    except RtrippleError as error:
        sys.exit(f"Error: {printable(str(error))}")
    except OSError as error:
        place = f" ({error.filename})" if error.filename else ""
        sys.exit(f"Error: {printable(f'{error.strerror or error}{place}')}")
