"""What every connection's rules rest on: whether an address stays on this machine, and secrets in files."""

import ipaddress
from pathlib import Path

from gridcarve.errors import InputError


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def read_credential(path: Path) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError.at(path, f"cannot be read: {error.strerror}") from None
    if not content.strip():
        raise InputError.at(path, "is empty")
    return content


def read_secret(path: Path) -> str:
    """A token or password, which must be fit to travel in a header."""
    secret = read_credential(path).decode("utf-8-sig", "replace").strip()
    if not (secret.isascii() and secret.isprintable()):
        raise InputError.at(path, "must hold one line of printable ASCII")
    return secret
