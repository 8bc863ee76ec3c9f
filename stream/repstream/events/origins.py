"""Groups the origins of ratings into networks."""

import ipaddress
from functools import lru_cache


@lru_cache(maxsize=65_536)
def network_of(origin: str) -> str:
    """The /24 of an IPv4 address, the /48 of an IPv6 one, and any other text as it is."""
    try:
        address = ipaddress.ip_address(origin)
    except ValueError:
        return origin
    if isinstance(address, ipaddress.IPv6Address) and address.ipv4_mapped:
        address = address.ipv4_mapped
    return address.packed[: 3 if address.version == 4 else 6].hex() + "/"
