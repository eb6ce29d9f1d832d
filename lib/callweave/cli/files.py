"""Write the output file of a command, on any file system that a run can write to."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from callweave.errors import explain_os_errors

UNWRITABLE_REMEDY = "Choose an --out that you can write to."


def exists(path: str) -> bool:
    """Return whether an output path exists, or raise `InputError` if it cannot be reached."""
    from callweave.engines.places import files_at

    with explain_os_errors(path, UNWRITABLE_REMEDY):
        return files_at(path).exists(path)


@contextmanager
def write_atomically(path: str) -> Iterator[BinaryIO]:
    """Open a file for writing, so that it appears complete or not at all.

    The data goes to a hidden file in the same folder, which is moved to `path` if the block ends
    without an error.

    Raises:
        InputError: The path is a folder, or cannot be written.
    """
    from callweave.engines.places import files_at

    with explain_os_errors(path, UNWRITABLE_REMEDY):
        files = files_at(path)
        if files.is_folder(target := files.absolute(path)):
            raise OSError("it is a folder")
        folder, _, name = target.rpartition("/")
        draft = f"{folder}/.{name}.{os.getpid()}"
        try:
            with files.open_for_writing(draft) as file:
                yield file
            files.move(draft, target)
        finally:
            with suppress(OSError):
                files.delete(draft)
