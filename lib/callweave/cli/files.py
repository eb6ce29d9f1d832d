"""Write a file whole, or not at all, in any place that a run can write to."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from callweave.errors import explained

UNWRITABLE = "Choose an --out that you can write to."


def exists(path: str) -> bool:
    from callweave.engines.places import files_at

    with explained(path, UNWRITABLE):
        return files_at(path).exists(path)


@contextmanager
def whole_file(path: str) -> Iterator[BinaryIO]:
    from callweave.engines.places import files_at

    with explained(path, UNWRITABLE):
        files = files_at(path)
        if files.is_folder(target := files.absolute(path)):
            raise OSError("it is a folder")
        folder, _, name = target.rpartition("/")
        draft = f"{folder}/.{name}.{os.getpid()}"
        try:
            with files.created(draft) as file:
                yield file
            files.move(draft, target)
        finally:
            with suppress(OSError):
                files.delete(draft)
