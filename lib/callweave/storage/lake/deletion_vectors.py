"""Read deletion vectors, the bitmaps of a file's deleted rows, in Delta's and Iceberg's format."""

import zlib

from pyroaring import BitMap64

MAGIC = (1681511377).to_bytes(4, "little")  # precedes a 64-bit Roaring bitmap in portable form


def read_framed_vector(data: bytes, offset: int) -> BitMap64:
    """Read a deletion vector that is stored between its length and its CRC-32 checksum.

    Args:
        data: The content of the file that holds the vector.
        offset: The position of the vector's 4-byte length.

    Returns:
        The positions of the deleted rows.

    Raises:
        OSError: The vector is damaged.
    """
    start = offset + 4
    end = start + int.from_bytes(data[offset:start], "big")
    if zlib.crc32(data[start:end]).to_bytes(4, "big") != data[end : end + 4]:
        raise OSError("a deletion vector does not match its checksum")
    return parse_vector(data[start:end])


def parse_vector(data: bytes) -> BitMap64:
    """Return the deleted row positions in a serialised deletion vector, or raise `OSError`."""
    if not data.startswith(MAGIC):
        raise OSError("a deletion vector is not a portable Roaring bitmap")
    return BitMap64.deserialize(data[len(MAGIC) :])
