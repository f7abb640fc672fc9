"""Sets liblsl up, and finds streams. Everything that uses LSL gets the library from here."""

import configparser
import io
import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from rtripple.config.connections import LslConfig
from rtripple.errors import RtrippleError, listing, suggestion
from rtripple.limits import MAX_CONFIG_BYTES
from rtripple.system import monotonic
from rtripple.text import read_text

_SEARCH_S = 0.25
_NETWORK_SEARCH_S = 1.0  # with liblsl's own timing, known peers are asked only after half a second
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
UnicastMinRTT = {_SEARCH_S}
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
    if not config.known_peers:
        return None
    own_settings = read_text(Path(own_file), MAX_CONFIG_BYTES) if own_file else _QUIET
    return _with_peers(own_settings, config.known_peers)


def _with_peers(settings: str, peers: Sequence[str]) -> str:
    """Add to the KnownPeers of the user's own settings, as liblsl takes only one set of them."""
    parser = configparser.ConfigParser(interpolation=None, inline_comment_prefixes=";")
    parser.optionxform = str  # type: ignore[assignment, method-assign]
    try:
        parser.read_string(settings)
    except configparser.Error as error:
        raise RtrippleError(
            "lsl.known_peers cannot be added to the file that LSLAPICFG names, as that cannot be "
            "read. Mend it, or unset LSLAPICFG."
        ) from error
    own = parser.get("lab", "KnownPeers", fallback="").strip("{} ").split(",")
    hosts = dict.fromkeys(filter(None, (host.strip() for host in ("127.0.0.1", *own, *peers))))
    parser.read_dict({"lab": {"KnownPeers": f"{{{', '.join(hosts)}}}"}})
    parser.write(text := io.StringIO())
    return text.getvalue()


def search_seconds(config: LslConfig) -> float:
    """How long one search must last to ask everyone."""
    return _SEARCH_S if config.scope == "machine" else _NETWORK_SEARCH_S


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
    readings = [(monotonic(), pylsl.local_clock(), monotonic()) for _ in range(20)]
    if all(before <= lsl <= after for before, lsl, after in readings):
        return 0.0
    # The reading that took the least time is the most exact.
    _, lead = min((after - before, lsl - (before + after) / 2) for before, lsl, after in readings)
    return float(lead)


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
    deadline = monotonic() + timeout_s
    while True:
        visible = pylsl.resolve_streams(search_seconds(config))
        if (info := only_stream(visible, name)) is not None:
            return info
        if monotonic() >= deadline:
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
