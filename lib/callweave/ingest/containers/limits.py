"""How much is sampled, and how large an input may be.

docs/reference/inputs.md states these limits to users.
"""

from callweave.errors import InputError
from callweave.storage.long_lines import MAX_DOCUMENT_BYTES
from callweave.storage.paths import File

MIB, GIB = 2**20, 2**30
# Detection looks at no more than this many bytes of a text file, and this many rows of any file.
SAMPLE_BYTES = 256 * 1024
SAMPLE_ROWS = 1000
# The number of lines searched for a header at the top of a file, and for remarks at its end.
HEADER_SEARCH_LINES = 30
# The most distinct values of the partition columns that have a purpose. Each needs its own scan.
PARTITION_SCANS = 500
# The most non-zero 64-bit words in the bitmaps of a table's deleted rows, which the driver lists.
DELETED_WORDS = 20_000_000
# The longest line, and the most columns, of delimited text.
LINE_BYTES = SAMPLE_BYTES
COLUMNS = 2000
# The most arrays and objects in a line of JSON, which bounds how deeply they can be nested.
JSON_BRACKETS = 1000
JSON_DEPTH = 6  # Values that are nested deeper are no columns.
# The largest workbook, as stored and as unpacked. The driver reads it whole.
WORKBOOK_BYTES = 200 * MIB
UNPACKED_WORKBOOK_BYTES = 2 * GIB
# The largest file that one task must hold in memory: GML, or text with line breaks in its fields.
DOCUMENT_BYTES = MAX_DOCUMENT_BYTES
# The largest compressed file that cannot be split, so that one task must stream all of it.
UNSPLITTABLE_BYTES = 20 * GIB


def check_size(file: File, size: int, limit: int, what: str, remedy: str) -> None:
    """Raise an `InputError` if a file is larger than its limit.

    Args:
        file: The file to name in the message.
        size: Its size in bytes, as stored or as unpacked.
        limit: The largest size allowed, in bytes.
        what: The kind of file, for the message, such as "a workbook".
        remedy: A sentence that tells the user what to do.
    """
    if size > limit:
        raise InputError(
            f"{file.name}: {what} may hold {limit // MIB:,} MiB, and this one holds "
            f"{size / MIB:,.0f}. {remedy}"
        )
