"""CURVE keys for a control socket that other machines may reach."""

from pathlib import Path

import zmq
import zmq.auth

from rtripple.errors import RtrippleError

_NAMES = ("server", "client")


def make_keys(folder: Path) -> None:
    if any(folder.glob("*.key*")):
        raise RtrippleError(f"{folder} already holds keys. Choose another folder.")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for name in _NAMES:
        _, secret = zmq.auth.create_certificates(folder, name)
        Path(secret).chmod(0o600)


def public_key(folder: Path, name: str) -> bytes:
    return _load(folder / f"{name}.key")[0]


def own_keys(folder: Path, name: str) -> dict[int, int | bytes]:
    """Socket options with the key pair of the server or the client."""
    public, secret = _load(folder / f"{name}.key_secret")
    return {zmq.CURVE_PUBLICKEY: public, zmq.CURVE_SECRETKEY: secret or b""}


def _load(path: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = zmq.auth.load_certificate(path)
    except (OSError, ValueError):
        public, secret = b"", None
    if len(public) != 40 or (path.suffix == ".key_secret" and len(secret or b"") != 40):
        raise RtrippleError(
            f"{path} is missing or is no CURVE key. Make keys with `rtripple control keys DIR`."
        )
    return public, secret
