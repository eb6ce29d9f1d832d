"""Unpack the members of a zip archive on the driver, because the engines cannot."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator

from callweave.errors import InputError
from callweave.ingest.containers import limits
from callweave.storage.paths import File

# Members that are packed with a log and are none: hidden files, folders, and notes for people.
NO_LOG = re.compile(
    r"(?i)(^|/)([._]|readme|licen[cs]e|thumbs\.db)|(/|\.(md|pdf|docx?|md5|sha\d*))$"
)
# A workbook is a zip archive too, with one of these members.
WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}


def is_archive(file: File, content: bytes) -> bool:
    """Tell whether a file that begins like a zip archive is a plain one, and no workbook."""
    if file.path.lower().endswith((".xlsx", ".xlsm", ".xlsb", ".ods")):
        return False
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return file.path.lower().endswith(".zip")
    return WORKBOOK_MEMBERS.isdisjoint(zipfile.ZipFile(io.BytesIO(content)).namelist())


def members_of(file: File, content: bytes) -> Iterator[tuple[File, bytes]]:
    """Yield each member that may be a log, with a path below the archive's, and its content.

    Raises:
        InputError: The archive is damaged or locked, or unpacks to more than the limit.
    """
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = [member for member in archive.infolist() if not NO_LOG.search(member.filename)]
        size = sum(member.file_size for member in members)
        what = "an unpacked zip archive"
        limits.check_size(file, size, limits.DOCUMENT_BYTES, what, "Unpack it.")
        for member in sorted(members, key=lambda member: member.filename):
            yield File(f"{file.path}/{member.filename}", member.file_size, 0), archive.read(member)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, NotImplementedError, EOFError):
        raise InputError(
            f"{file.name}: the zip archive is damaged or has a password. Restore or unpack it."
        ) from None
