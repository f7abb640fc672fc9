"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ConfigFile = Annotated[Path | None, typer.Option("--config", help="A TOML config.")]
Preset = Annotated[str | None, typer.Option(help="A preset beneath the config, such as rodent.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override one setting; repeatable."),
]
MarkerFile = Annotated[
    Path | None, typer.Option("--markers", help="A TSV or CSV table of markers to add.")
]
ArrayRate = Annotated[
    float | None, typer.Option("--rate", help="Sampling rate in Hz, for a NumPy or MATLAB array.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
WhichRun = Annotated[
    str | None,
    typer.Option("--run", help="A control address or run folder. Default: the only live run."),
]
KeysFolder = Annotated[
    Path | None, typer.Option("--keys", help="CURVE keys, for a run on another machine.")
]
WithMonitor = Annotated[bool, typer.Option("--monitor", help="Also open the monitor window.")]
