"""The network scope is applied here only on top of settings that keep to loopback."""

import os
import subprocess
import sys

import pytest

from rtripple import RtrippleError
from rtripple.config.connections import LslConfig
from rtripple.wire.lsl import settings_text
from support import stream_name
from support.wire import lsl_outlet


def test_the_default_names_no_address_but_loopback_whatever_the_environment(monkeypatch):
    monkeypatch.setenv("LSLAPICFG", "absent.cfg")
    lines = set(settings_text(LslConfig()).splitlines())
    assert {"ResolveScope = machine", "IPv6 = disable", "ListenAddress = 127.0.0.1"} <= lines
    assert {
        f"{k} = {{127.0.0.1}}" for k in ("KnownPeers", "Interfaces", "MachineAddresses")
    } < lines


def test_the_network_scope_honours_the_users_file_if_it_exists(monkeypatch):
    assert settings_text(LslConfig(scope="network")) is None
    text = settings_text(LslConfig(scope="network", known_peers=["amplifier"]))
    assert "KnownPeers = {127.0.0.1, amplifier}" in text and "ResolveScope = machine" in text
    monkeypatch.setenv("LSLAPICFG", "absent.cfg")
    with pytest.raises(RtrippleError, match="not a file"):
        settings_text(LslConfig(scope="network"))


def test_known_peers_are_passed_on(monkeypatch):
    monkeypatch.delenv("LSLAPICFG")
    text = settings_text(LslConfig(scope="network", known_peers=["amplifier"]))
    assert "KnownPeers = {127.0.0.1, amplifier}" in text


# liblsl's own timing, and a discovery port that nobody answers on: only a known peer can be found.
_DEFAULT_TIMING = """
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
Interfaces = {127.0.0.1}
[ports]
IPv6 = disable
MulticastPort = 16570
"""
_FIND = """
import sys
from rtripple import Config
from rtripple.sources import open_source
lsl = {"scope": "network", "known_peers": ["127.0.0.1"]}
source = open_source(Config(lsl=lsl, source={"kind": "lsl", "name": sys.argv[1], "timeout_s": 20}))
print(*source.layout.channels)
"""


def test_a_known_peer_is_found_with_liblsls_own_timing(tmp_path):
    (tmp_path / "lsl.cfg").write_text(_DEFAULT_TIMING)
    outlet = lsl_outlet(name := stream_name())
    environment = os.environ | {"LSLAPICFG": str(tmp_path / "lsl.cfg")}
    said = subprocess.check_output([sys.executable, "-c", _FIND, name], env=environment, text=True)
    assert said.split() == ["A1", "A2"] and outlet.get_info().name() == name
