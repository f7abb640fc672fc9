"""The network scope is only ever spelled out here, never applied."""

import pytest

from rtripple import RtrippleError
from rtripple.config.connections import LslConfig
from rtripple.wire.lsl import settings_text


def test_the_default_names_no_address_but_loopback_whatever_the_environment(monkeypatch):
    monkeypatch.setenv("LSLAPICFG", "absent.cfg")
    lines = set(settings_text(LslConfig()).splitlines())
    assert {"ResolveScope = machine", "IPv6 = disable", "ListenAddress = 127.0.0.1"} <= lines
    assert {
        f"{k} = {{127.0.0.1}}" for k in ("KnownPeers", "Interfaces", "MachineAddresses")
    } < lines


def test_the_network_scope_honours_the_users_file_if_it_exists(monkeypatch):
    assert settings_text(LslConfig(scope="network")) is None
    with pytest.raises(RtrippleError, match="both set"):
        settings_text(LslConfig(scope="network", known_peers=["amplifier"]))
    monkeypatch.setenv("LSLAPICFG", "absent.cfg")
    with pytest.raises(RtrippleError, match="not a file"):
        settings_text(LslConfig(scope="network"))


def test_known_peers_are_passed_on(monkeypatch):
    monkeypatch.delenv("LSLAPICFG")
    text = settings_text(LslConfig(scope="network", known_peers=["amplifier"]))
    assert "KnownPeers = {127.0.0.1, amplifier}" in text
