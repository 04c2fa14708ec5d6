"""Addresses as users write them, and what they stand for on this machine."""

import ipaddress
import re
import socket
from typing import NamedTuple

from tac_agents.common.errors import InputError

LOOPBACK = "127.0.0.1"
_FORM = re.compile(r"(?:\[(?P<v6>[^\]]+)\]|(?P<host>[\w.*-]{0,253}))(?::(?P<port>[0-9]{1,5}))?")


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def endpoint(self) -> str:
        return f"tcp://{self}"


def parse_address(text: str, option: str, need_port: bool = True) -> Address:
    """HOST:PORT, with an IPv6 host in brackets. A part that is left out is empty, or 0."""
    bare = text.strip().removeprefix("tcp://").removeprefix("http://").rstrip("/")
    if bare.isascii() and bare.isdigit():
        bare = f":{bare}"
    elif not need_port and ":" in bare and _ip(bare):
        bare = f"[{bare}]"
    found = _FORM.fullmatch(bare)
    if (
        found is None
        or not bare
        or (need_port and found["port"] is None)
        or int(found["port"] or 0) > 65_535
        or (found["v6"] and not _ip(found["v6"]))
    ):
        raise InputError(
            f"{option}: '{text[:80]}' is not an address. Write HOST:PORT, such as "
            "127.0.0.1:5555, lab-1:5555 or [::1]:5555."
        )
    host = found["v6"] or found["host"]
    return Address("0.0.0.0" if host == "*" else host, int(found["port"] or 0))


def resolve(host: str) -> list[str]:
    """The host's IP addresses, IPv4 first so that all processes choose alike. May be empty."""
    if _ip(host):
        return [host]
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return []
    return sorted(dict.fromkeys(str(entry[4][0]) for entry in found), key=lambda ip: ":" in ip)


def local_address(address: Address, option: str) -> Address:
    """What to bind for an address that a user gave. libzmq cannot bind every name."""
    for ip in resolve(address.host or LOOPBACK):
        if is_local(ip):
            return Address(ip, address.port)
    raise InputError(
        f"{option}: '{address.host}' is not an address of this machine. Give one of its own, or "
        "0.0.0.0 for all of them."
    )


def is_local(ip: str) -> bool:
    try:
        with socket.socket(family_of(ip), socket.SOCK_DGRAM) as probe:
            probe.bind((ip, 0))
    except OSError:
        return False
    return True


def own_ip_towards(address: Address) -> str:
    """The address from which this machine reaches another. Connecting UDP sends nothing."""
    with socket.socket(family_of(address.host), socket.SOCK_DGRAM) as probe:
        probe.connect(address)
        return str(probe.getsockname()[0])


def family_of(ip: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in ip else socket.AF_INET


def is_ip(host: str) -> bool:
    return _ip(host) is not None


def is_loopback(host: str) -> bool:
    ip = _ip(host)
    return ip is not None and ip.is_loopback


def is_wildcard(host: str) -> bool:
    ip = _ip(host)
    return ip is not None and ip.is_unspecified


def _ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def own_ip(world: Address) -> str:
    try:
        return own_ip_towards(world)
    except OSError as error:
        raise InputError(
            f"cannot tell this machine's address ({error.strerror}). Give it with --advertise."
        ) from None
