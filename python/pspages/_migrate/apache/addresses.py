"""The addresses that `Require ip` and `Allow from` name."""

import re
from collections.abc import Iterable
from ipaddress import IPv4Network, IPv6Network, ip_network

Network = IPv4Network | IPv6Network
# None stands for every address.
Networks = tuple[Network, ...] | None

LOOPBACK = (ip_network("127.0.0.0/8"), ip_network("::1"))


def networks_in(word: str) -> tuple[Network, ...]:
    """None for a host's name or a variable."""
    if word == "localhost":
        return LOOPBACK
    if re.fullmatch(r"\d+(\.\d+){0,2}\.?", word, re.ASCII):
        parts = word.rstrip(".").split(".")
        word = ".".join([*parts, "0", "0", "0"][:4]) + f"/{8 * len(parts)}"
    try:
        return () if "%" in word else (ip_network(word, strict=False),)
    except ValueError:
        return ()


def listed(words: Iterable[str]) -> tuple[Network, ...]:
    return tuple(dict.fromkeys(network for word in words for network in networks_in(word)))


def in_either(one: Networks, other: Networks) -> Networks:
    return None if one is None or other is None else tuple(dict.fromkeys(one + other))


def in_both(one: Networks, other: Networks) -> Networks:
    if one is None or other is None:
        return other if one is None else one
    # Of two networks that overlap, one holds the other.
    return tuple(
        max(mine, theirs, key=lambda network: network.prefixlen)
        for mine in one
        for theirs in other
        if mine.version == theirs.version and mine.overlaps(theirs)
    )


def as_setting(network: Network) -> str:
    return str(network.network_address if network.num_addresses == 1 else network)
