"""How much is sampled, and how large an input may be. docs/inputs.md states these to users."""

from callweave.errors import InputError
from callweave.storage.paths import File

MIB, GIB = 2**20, 2**30
SAMPLE_BYTES = 256 * 1024
PARTITION_SCANS = 500  # values of the partition columns that have a role
DELETED_WORDS = 20_000_000  # runs of 64 rows that hold a deleted one; the driver lists them
SAMPLE_ROWS = 1000
TITLE_LINES = 30
LINE_BYTES = SAMPLE_BYTES
COLUMNS = 2000
WORKBOOK_BYTES = 200 * MIB
UNPACKED_WORKBOOK_BYTES = 2 * GIB
DOCUMENT_BYTES = 256 * MIB  # a file that one task holds whole
UNSPLITTABLE_BYTES = 20 * GIB  # a file that one task streams


def check_size(file: File, size: int, limit: int, what: str, remedy: str) -> None:
    if size > limit:
        raise InputError(
            f"{file.name}: {what} may hold {limit // MIB:,} MiB, and this one holds "
            f"{size / MIB:,.0f}. {remedy}"
        )
