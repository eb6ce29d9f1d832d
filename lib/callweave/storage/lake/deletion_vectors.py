"""Deletion vectors: bitmaps of a file's deleted rows. Delta and Iceberg store them alike."""

import zlib

from pyroaring import BitMap64

MAGIC = (1681511377).to_bytes(4, "little")  # precedes a 64-bit Roaring bitmap in portable form


def vector_at(data: bytes, offset: int) -> BitMap64:
    """Read a vector that a file frames with its length and its checksum."""
    start = offset + 4
    end = start + int.from_bytes(data[offset:start], "big")
    if zlib.crc32(data[start:end]).to_bytes(4, "big") != data[end : end + 4]:
        raise OSError("a deletion vector does not match its checksum")
    return vector_of(data[start:end])


def vector_of(data: bytes) -> BitMap64:
    if not data.startswith(MAGIC):
        raise OSError("a deletion vector is not a portable Roaring bitmap")
    return BitMap64.deserialize(data[len(MAGIC) :])
