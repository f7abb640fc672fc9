"""`rtripple streams`."""

import json
from typing import Annotated

import typer

from rtripple.addresses import SIGNAL_ADDRESS
from rtripple.cli.options import AsJson, ConfigFile, Settings
from rtripple.cli.terminal import say, show_table


def streams(
    address: Annotated[
        list[str] | None,
        typer.Option(help=f"A ZMQ address to try; repeatable. The default is {SIGNAL_ADDRESS}"),
    ] = None,
    wait: Annotated[float, typer.Option(min=0.1, max=60, help="Seconds to look for.")] = 1.5,
    config: ConfigFile = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """List the LSL and ZMQ streams that can be seen."""
    from rtripple.config import load_config
    from rtripple.wire.lsl import scope_advice
    from rtripple.wire.survey import Seen, survey

    loaded = load_config(config, settings=settings or ())
    source = loaded.source
    addresses = address or [source.address if source and source.kind == "zmq" else SIGNAL_ADDRESS]
    seen = survey(loaded.lsl, addresses, wait)
    if as_json:
        print(json.dumps([stream._asdict() for stream in seen], indent=2))
    elif seen:
        rows = ([*s[:4], f"{s.rate:g} Hz" if s.rate else "irregular", *s[5:]] for s in seen)
        show_table(Seen._fields, rows)
    else:
        say(f"No stream found on LSL or at {', '.join(addresses)}. {scope_advice(loaded.lsl)}")
