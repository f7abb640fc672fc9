"""The default ZMQ addresses, and telling this machine's addresses from all others."""

from ipaddress import ip_address

SIGNAL_ADDRESS = "tcp://127.0.0.1:5760"
MARKER_ADDRESS = "tcp://127.0.0.1:5761"
TRIGGER_ADDRESS = "tcp://127.0.0.1:5762"


def is_loopback(address: str) -> bool:
    """Whether a host name or a ZMQ address stays on this machine. No name is looked up."""
    if address.startswith(("ipc://", "inproc://")):
        return True
    host = address
    if "://" in address:
        host = address.partition("://")[2].rpartition(":")[0].strip("[]")
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
