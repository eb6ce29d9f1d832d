"""Detect the encoding of a text file from its first bytes, and decode it."""

import codecs

DEFAULT_CODE_PAGE = "cp1252"
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",  # must be tried before UTF-16's, which it starts with
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def detect_encoding(head: bytes, code_page: str | None = None) -> str:
    """Return the encoding of a text file, judged by its first bytes.

    A byte-order mark decides if there is one. Without one, many zero bytes mean UTF-16, and mostly
    valid multi-byte sequences mean UTF-8. Anything else is taken for a code page.

    Args:
        head: The first bytes of the file.
        code_page: The code page to assume, since nothing in a file tells one from another. It is
            also returned for plain ASCII. By default, ASCII is UTF-8 and other code pages `cp1252`.

    Returns:
        The name of a Python codec.

    Examples:
        >>> [detect_encoding("José,1".encode(name)) for name in ("utf-8", "utf-16-be", "latin-1")]
        ['utf-8', 'utf-16-be', 'cp1252']
    """
    for mark, name in BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return name
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 4:
            return name
    if head.isascii():
        return code_page or "utf-8"
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    invalid = text.count("\ufffd")
    valid = len(text) - len(text.encode("ascii", "ignore")) - invalid
    # A few stray bytes do not make UTF-8 text into a code page.
    return "utf-8" if valid > invalid else code_page or DEFAULT_CODE_PAGE


def decode_text(data: bytes, encoding: str) -> str:
    """Decode bytes, replacing the invalid ones with U+FFFD and dropping a byte-order mark."""
    return data.decode(encoding, "replace").removeprefix("\ufeff")


def is_wide_encoding(encoding: str) -> bool:
    """Return whether an encoding is UTF-16 or UTF-32, where even a line end takes several bytes."""
    return encoding.startswith(("utf-16", "utf-32"))
