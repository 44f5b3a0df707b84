"""A frame's FCS, which is CRC-CCITT with the bits of each octet in the opposite order."""

from binascii import crc_hqx

from schedloc.radio.air_time import FCS_OCTETS

_MIRRORED = bytes(int(f"{octet:08b}"[::-1], 2) for octet in range(256))


def with_fcs(data: bytes) -> bytes:
    return data + crc_hqx(data.translate(_MIRRORED), 0).to_bytes(FCS_OCTETS).translate(_MIRRORED)


def has_good_fcs(octets: bytes) -> bool:
    return len(octets) >= FCS_OCTETS and not crc_hqx(octets.translate(_MIRRORED), 0)
