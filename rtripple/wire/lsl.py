"""Sets liblsl up, and finds streams. Everything that uses LSL gets the library from here."""

import os
import time
from functools import cache
from pathlib import Path
from typing import Any

from rtripple.config.connections import LslConfig
from rtripple.errors import RtrippleError, listing, suggestion

SEARCH_S = 0.25
_BUFFER_BYTES = 2**29

_QUIET = "[log]\nlevel = -3\n"  # its errors reach users as notices instead
# One round of queries to a search: each round takes ports from the 32 that streams also use, and a
# stream that finds none free cannot be seen.
_THIS_MACHINE = f"""\
[lab]
KnownPeers = {{127.0.0.1}}
[multicast]
Interfaces = {{127.0.0.1}}
ListenAddress = 127.0.0.1
MachineAddresses = {{127.0.0.1}}
ResolveScope = machine
[ports]
IPv6 = disable
[tuning]
MulticastMinRTT = 0.02
UnicastMinRTT = {SEARCH_S}
{_QUIET}"""

_applied: list[LslConfig] = []


def settings_text(config: LslConfig) -> str | None:
    """Return the settings for liblsl, or None to let it read the user's own file."""
    if config.scope == "machine":
        return _THIS_MACHINE
    own_file = os.environ.get("LSLAPICFG")
    if own_file and not Path(own_file).is_file():
        raise RtrippleError(
            f"LSLAPICFG names {own_file!r}, which is not a file. Correct it or unset it."
        )
    if own_file and config.known_peers:
        raise RtrippleError(
            "lsl.known_peers and LSLAPICFG are both set, and LSL reads only one of them. "
            f"Put the peers under KnownPeers in {own_file}, or unset LSLAPICFG."
        )
    if not config.known_peers:
        return None
    return f"[lab]\nKnownPeers = {{{', '.join(('127.0.0.1', *config.known_peers))}}}\n{_QUIET}"


def load_lsl(config: LslConfig) -> Any:
    """Return the pylsl module, set up as `config` asks."""
    try:
        import pylsl
    except (RuntimeError, OSError) as error:
        raise RtrippleError(
            "pylsl could not load liblsl. Install liblsl 1.17.7 or later, and set PYLSL_LIB to "
            "the library's path."
        ) from error
    if not _applied:
        if (text := settings_text(config)) is not None:
            try:
                pylsl.set_config_content(text)
            except NotImplementedError as error:
                raise RtrippleError(
                    "This liblsl is too old to take the [lsl] settings. Install 1.17.7 or later."
                ) from error
        _applied.append(config)
    if config != _applied[0]:
        raise RtrippleError(
            "The [lsl] settings differ from those that this process first used, and LSL reads "
            "them only once. Start a new process."
        )
    return pylsl


@cache
def lsl_clock_lead(pylsl: Any) -> float:
    """How far LSL's clock is ahead of `time.monotonic()`: exactly 0 where they are one clock."""
    readings = [(time.monotonic(), pylsl.local_clock(), time.monotonic()) for _ in range(20)]
    if all(before <= lsl <= after for before, lsl, after in readings):
        return 0.0
    before, lsl, after = min(readings, key=lambda reading: reading[2] - reading[0])
    return float(lsl - (before + after) / 2)


def buffer_seconds(rate: float, channel_count: int) -> int:
    """As long a buffer as memory allows, since LSL discards silently what overflows it."""
    return int(min(360, max(5, _BUFFER_BYTES / (rate * (4 * channel_count + 256)))))


def only_stream(visible: list[Any], name: str) -> Any | None:
    """Return the stream called `name`, if there is one."""
    found = {info.uid(): info for info in visible if info.name() == name}
    if len(found) > 1:
        hosts = listing(sorted({info.hostname() for info in found.values()}))
        raise RtrippleError(
            f"{len(found)} LSL streams are named {name!r} (on {hosts}), so it is unclear which "
            "is meant. Stop or rename all but one."
        )
    return next(iter(found.values()), None)


def scope_advice(config: LslConfig) -> str:
    if config.scope == "machine":
        return 'LSL looks on this machine only; for another computer set lsl.scope = "network".'
    return 'lsl.scope is "network"; if multicast is blocked, list the host in lsl.known_peers.'


def find_stream(config: LslConfig, name: str, timeout_s: float) -> Any:
    """Wait for the one stream called `name`."""
    pylsl = load_lsl(config)
    deadline = time.monotonic() + timeout_s
    while True:
        visible = pylsl.resolve_streams(SEARCH_S)
        if (info := only_stream(visible, name)) is not None:
            return info
        if time.monotonic() >= deadline:
            names = sorted({info.name() for info in visible})
            raise RtrippleError(
                f"No stream found: no LSL stream named {name!r} appeared in {timeout_s:g} s."
                f"{suggestion(name, names)} Visible: {listing(map(repr, names)) or 'none'}. "
                f"{scope_advice(config)}"
            )


def marker_outlet(pylsl: Any, name: str, most_queued: int) -> Any:
    """Open a stream of single strings, which keeps `most_queued` for a slow consumer."""
    info = pylsl.StreamInfo(name, "Markers", 1, pylsl.IRREGULAR_RATE, "string", f"rtripple-{name}")
    return open_outlet(pylsl, info, most_queued // 100)  # liblsl counts these in hundreds


def open_outlet(pylsl: Any, info: Any, buffered: int) -> Any:
    try:
        return pylsl.StreamOutlet(info, max_buffered=buffered)
    except RuntimeError as error:
        raise RtrippleError(
            f"Cannot open the LSL stream {info.name()!r}: {error} Check that its ports are free."
        ) from error
